"""The strings that tell infosets apart, and a game that shows them to OpenSpiel's tools.

An infoset's *key* is the string that names it, and a *keying* is a rule for making keys. Where a
game's own infostate strings will not do, another keying supplies the keys, and `KeyedGame` wraps
the game so that `information_state_string` returns them. A state has the same key whether it
belongs to the wrapper, to the sequential game, or to the simultaneous game behind that.
"""

import enum
import json
from collections.abc import Callable

import pyspiel

from efce_spiel.games.histories import action_name, history_of
from efce_spiel.games.saving.pickling import Parcel, Reduction, reduce_state
from efce_spiel.games.sources.declarations import InfostateObserver, type_fields

KeyFunction = Callable[[pyspiel.State, int], str]


class Keying(enum.Enum):
    """What the key of an infoset is made of."""

    STRINGS = "strings"  # The game's own.
    PLAYER_STRINGS = "player_strings"  # The same, marked with the player: two players share some.
    HISTORY = "history"  # For perfect information, where strings are missing or forget.
    MEMORY = "memory"  # Every string that the player has acted on, and what it did there.


def inner_state(state: pyspiel.State) -> pyspiel.State:
    """Returns the state behind a turn-based conversion. It lives only as long as `state` does."""
    if isinstance(state, pyspiel.TurnBasedSimultaneousState):
        return state.simultaneous_game_state()
    return state


def inner_game(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game behind a turn-based conversion, or else the game itself."""
    root = game.new_initial_state()
    return inner_state(root).get_game()


def marked_with_player(string: str, player: int) -> str:
    """Returns a string that no other player has."""
    return f"Player {player}: {string}"


def key_function(keying: Keying, root: pyspiel.State) -> KeyFunction:
    """Returns a function from (state, player) to key, for the sequential game of `root`."""
    if keying is Keying.STRINGS:
        return type(root).information_state_string  # No Python frame: this is the walk's hot path.
    if keying is Keying.PLAYER_STRINGS:
        return _marked_key
    return _history_key if keying is Keying.HISTORY else _memory_key


def infoset_key(keying: Keying, is_converted: bool, state: pyspiel.State, player: int) -> str:
    """Returns the key of a state of the wrapper, of the sequential game or of the original."""
    if isinstance(state, KeyedState):
        state = state.wrapped
    is_original = is_converted and not isinstance(state, pyspiel.TurnBasedSimultaneousState)
    if is_original and keying in (Keying.STRINGS, Keying.PLAYER_STRINGS):
        # This is how OpenSpiel's conversion begins each string.
        string = f"Current player: {player}\n{state.information_state_string(player)}"
        return string if keying is Keying.STRINGS else marked_with_player(string, player)
    return key_function(keying, state)(state, player)


def _marked_key(state: pyspiel.State, player: int) -> str:
    return marked_with_player(state.information_state_string(player), player)


def _history_key(state: pyspiel.State, player: int) -> str:
    # The conversion's own history would show a player the moves made at the same time as its own.
    history = inner_state(state).history_str()
    # For a player who is idle in a simultaneous move, the conversion records 0 and bots record -1.
    history = history.replace(str(pyspiel.INVALID_ACTION), "0")
    return marked_with_player(f"after [{history}]", player)


def _memory_key(state: pyspiel.State, player: int) -> str:
    """Plays the history again, to list each string that `player` acted on and what it did."""
    present = inner_state(state)
    past = present.get_game().new_initial_state()
    history = history_of(present)
    position = len(history_of(past))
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
        """Wraps a game whose payoffs span `utilities`, and whose longest history is `depth`."""
        fields = type_fields(wrapped.get_type())
        fields |= {
            "short_name": f"keyed_{fields['short_name']}",
            "parameter_specification": {},
            "provides_information_state_string": True,
            "provides_information_state_tensor": False,
            "provides_observation_string": False,
            "provides_observation_tensor": False,
        }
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

    def make_py_observer(self, *_: object) -> InfostateObserver:
        key = self.key
        return InfostateObserver(lambda state, player: key(state.wrapped, player))

    def __reduce__(self) -> Reduction:
        utilities = (self.min_utility(), self.max_utility())
        return KeyedGame, (Parcel(self.wrapped), self.keying, utilities, self.max_game_length())


class _Shared:
    """Holds a state that never changes, which OpenSpiel's deep copies may therefore share."""

    def __init__(self, state: pyspiel.State) -> None:
        self.state = state

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self


class KeyedState(pyspiel.State):
    """A state of a `KeyedGame`, which passes each question on to the state that it wraps."""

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
        return action_name(self.wrapped, player, action)

    def __str__(self) -> str:
        return str(self.wrapped)

    def __deepcopy__(self, memo: object) -> "KeyedState":
        return self.clone()

    def __reduce__(self) -> Reduction:
        return reduce_state(self)
