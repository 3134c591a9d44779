"""The strings that tell infosets apart, and a game that shows them to OpenSpiel's tools.

Where a game's own strings will not do, a `Keying` supplies others and `KeyedGame` wraps the game
so that `information_state_string` returns them. Any state of the wrapper, of the sequential game
or of the simultaneous game behind that has the same key.
"""

import enum
import json
from collections.abc import Callable
from typing import Any

import pyspiel

_TYPE_FIELDS = (
    *("short_name", "long_name", "dynamics", "chance_mode", "information", "utility"),
    *("reward_model", "max_num_players", "min_num_players", "parameter_specification"),
    *("provides_information_state_string", "provides_information_state_tensor"),
    *("provides_observation_string", "provides_observation_tensor"),
)


class Keying(enum.Enum):
    STRINGS = "strings"  # The game's own.
    PLAYER_STRINGS = "player_strings"  # The same, marked with the player: two players share some.
    HISTORY = "history"  # For perfect information, where strings are missing or forget.
    MEMORY = "memory"  # Every string that the player has acted on, and what it did there.


def type_fields(game_type: pyspiel.GameType) -> dict[str, Any]:
    """The arguments that rebuild `game_type`."""
    return {name: getattr(game_type, name) for name in _TYPE_FIELDS}


def inner_state(state: pyspiel.State) -> pyspiel.State:
    """The state of the game behind a turn-based conversion. It lives only as long as `state`."""
    if isinstance(state, pyspiel.TurnBasedSimultaneousState):
        return state.simultaneous_game_state()
    return state


def marked_with_player(string: str, player: int) -> str:
    return f"Player {player}: {string}"


def key_function(keying: Keying, root: pyspiel.State) -> Callable[[pyspiel.State, int], str]:
    """(state, player) -> key, for the states of the sequential game that begins at `root`."""
    if keying is Keying.STRINGS:
        return type(root).information_state_string  # No Python frame: this is the walk's hot path.
    if keying is Keying.PLAYER_STRINGS:
        return lambda state, player: marked_with_player(
            state.information_state_string(player), player
        )
    return _history_key if keying is Keying.HISTORY else _memory_key


def infoset_key(keying: Keying, is_converted: bool, state: pyspiel.State, player: int) -> str:
    """The key of a state of the keyed, the sequential or the original game."""
    if isinstance(state, KeyedState):
        state = state.wrapped
    is_original = is_converted and not isinstance(state, pyspiel.TurnBasedSimultaneousState)
    if is_original and keying in (Keying.STRINGS, Keying.PLAYER_STRINGS):
        string = f"Current player: {player}\n{state.information_state_string(player)}"
        return string if keying is Keying.STRINGS else marked_with_player(string, player)
    return key_function(keying, state)(state, player)


def _history_key(state: pyspiel.State, player: int) -> str:
    # The conversion's own history would show a player the moves made at the same time as its own.
    return marked_with_player(f"after [{inner_state(state).history_str()}]", player)


def _memory_key(state: pyspiel.State, player: int) -> str:
    present = inner_state(state)
    past = present.get_game().new_initial_state()
    history, position = present.history(), len(past.history())
    memory: list[object] = []
    while position < len(history):
        if past.is_simultaneous_node():
            joint = history[position : position + past.num_players()]
            if past.legal_actions(player):
                memory += [past.information_state_string(player), joint[player]]
            past.apply_actions(joint)
            position += len(joint)
        else:
            if past.current_player() == player:
                memory += [past.information_state_string(player), history[position]]
            past.apply_action(history[position])
            position += 1
    memory.append(present.information_state_string(player))
    return marked_with_player(json.dumps(memory, ensure_ascii=False), player)


class KeyedGame(pyspiel.Game):
    """A sequential game, the same in all but its infostate strings."""

    def __init__(
        self, wrapped: pyspiel.Game, keying: Keying, utilities: tuple[float, float], depth: int
    ) -> None:
        fields = type_fields(wrapped.get_type())
        fields |= {
            name: "information_state_string" in name for name in fields if "provides" in name
        }
        fields |= {"short_name": f"keyed_{fields['short_name']}", "parameter_specification": {}}
        info = pyspiel.GameInfo(
            num_distinct_actions=wrapped.num_distinct_actions(),
            max_chance_outcomes=wrapped.max_chance_outcomes(),
            num_players=wrapped.num_players(),
            min_utility=utilities[0],
            max_utility=utilities[1],
            utility_sum=wrapped.utility_sum(),
            max_game_length=depth,
        )
        super().__init__(pyspiel.GameType(**fields), info, {})
        self.wrapped = wrapped
        self.keying = keying
        self._root = wrapped.new_initial_state()
        self.key = key_function(keying, self._root)

    def new_initial_state(self) -> "KeyedState":
        return KeyedState(self, self._root)

    def max_chance_nodes_in_history(self) -> int:
        return self.max_game_length()

    def make_py_observer(self, *_: object) -> "_KeyObserver":
        return _KeyObserver(self.key)

    def __reduce__(self) -> tuple[object, ...]:
        utilities = (self.min_utility(), self.max_utility())
        return KeyedGame, (self.wrapped, self.keying, utilities, self.max_game_length())


class _Shared:
    """Holds a state that never changes, which OpenSpiel's deep copies may therefore share."""

    def __init__(self, state: pyspiel.State) -> None:
        self.state = state

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self


class KeyedState(pyspiel.State):
    def __init__(self, game: KeyedGame, wrapped: pyspiel.State) -> None:
        super().__init__(game)
        self._shared = _Shared(wrapped)

    @property
    def wrapped(self) -> pyspiel.State:
        return self._shared.state

    def current_player(self) -> int:
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else self.wrapped.current_player()

    def is_terminal(self) -> bool:
        return self.wrapped.is_terminal()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return self.wrapped.chance_outcomes()

    def returns(self) -> list[float]:
        return self.wrapped.returns()

    def rewards(self) -> list[float]:
        return self.wrapped.rewards()

    def _legal_actions(self, player: int) -> list[int]:
        return self.wrapped.legal_actions()

    def _apply_action(self, action: int) -> None:
        self._shared = _Shared(self.wrapped.child(action))

    def _action_to_string(self, player: int, action: int) -> str:
        return self.wrapped.action_to_string(player, action)

    def __str__(self) -> str:
        return str(self.wrapped)


class _KeyObserver:
    tensor = None

    def __init__(self, key: Callable[[pyspiel.State, int], str]) -> None:
        self.dict: dict[str, object] = {}
        self._key = key

    def set_from(self, state: KeyedState, player: int) -> None:
        """There is no tensor to fill."""

    def string_from(self, state: KeyedState, player: int) -> str:
        return self._key(state.wrapped, player)
