"""Notices a game that declares perfect information, yet hides something from a player.

In such a game a player's infoset may be the whole history, so a solver would let the player act on
what it cannot see. The search takes a decision, changes one earlier move of somebody else, and
plays on. If the player observes the same in both plays, though the rest of the game differs
between them, the declaration and the observations contradict each other.
"""

import random
from collections.abc import Callable, Iterator

import pyspiel

from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.checking.comparison import play_out_alike
from efce_spiel.games.checking.consistency import (
    WalkRecord,
    is_users_game,
    shuffled_infosets,
    steps_allowed,
)
from efce_spiel.games.histories import describe, history_of, successors
from efce_spiel.games.keys import inner_state, key_function
from efce_spiel.games.quiet import quiet_openspiel

_ALTERNATIVES_PER_MOVE = 8
_PLAYOUTS = 8
_FEWEST_STEPS = 100  # Enough to try several changes of several histories.

_Observe = Callable[[pyspiel.State, int], object]


class HiddenInformationWarning(UserWarning):
    """Never given: such a game is refused. The name remains for programs that filter it."""


def check_nothing_is_hidden(game: pyspiel.Game, record: WalkRecord) -> None:
    """Raises UnsupportedGameError if a player is given knowledge that its observations deny it.

    Args:
        game: A sequential game that declares perfect information.
        record: What a walk of it saw.
    """
    with quiet_openspiel():
        found = _Search(game, record).run()
    if found is None:
        return
    player, one, other = found
    raise UnsupportedGameError(
        f"The game declares perfect information, so player {player} is allowed to tell "
        f"{describe(game, one)} from {describe(game, other)}. But its own observations are the "
        "same in both, and the rest of the game is not. If the difference is meant to be hidden, "
        "declare IMPERFECT_INFORMATION, and give the game infostate strings that hide it. If not, "
        "show it in the observations."
    )


class _Search:
    """Looks for two histories that a player cannot tell apart, until its steps are spent."""

    def __init__(self, game: pyspiel.Game, record: WalkRecord) -> None:
        root = game.new_initial_state()
        self._game = game
        self._record = record
        self._key_of = key_function(record.keying, root)
        self._observers = _observers(root)
        self._steps_left = max(steps_allowed(root, record.nodes), _FEWEST_STEPS)
        self._random = random.Random(0)

    def run(self) -> tuple[int, list[int], list[int]] | None:
        """Returns a player and two such histories, or None."""
        for player, infoset in shuffled_infosets(self._record.players):
            history = self._record.histories[player].at(infoset)
            if other := self._lookalike(history, player):
                return player, history, other
            if self._steps_left <= 0 or not self._observers:
                break
        return None

    def _lookalike(self, history: list[int], player: int) -> list[int] | None:
        """Returns a history that looks to `player` like this one, and is not as good as it."""
        path = [self._game.new_initial_state()]
        for action in history:
            path.append(path[-1].child(action))
        self._steps_left -= len(path)
        while self._observers and self._observe(path[-1], player) is None:
            del self._observers[0]
        if not self._observers:
            return None

        for position, action in self._changes(path, history, player):
            other = [*history[:position], action, *history[position + 1 :]]
            end = self._follow_unnoticed(path[position:], other[position:], player)
            if end is not None and self._differ_in_substance(path[-1], end, player):
                return other
            if self._steps_left <= 0:
                break
        return None

    def _changes(
        self, path: list[pyspiel.State], history: list[int], player: int
    ) -> Iterator[tuple[int, int]]:
        """Yields a position in the history, and what somebody else might have done there."""
        for position in self._random.sample(range(len(history)), len(history)):
            if path[position].current_player() == player:
                continue
            others = [a for a in successors(path[position]) if a != history[position]]
            for action in self._random.sample(others, min(len(others), _ALTERNATIVES_PER_MOVE)):
                yield position, action

    def _follow_unnoticed(
        self, path: list[pyspiel.State], actions: list[int], player: int
    ) -> pyspiel.State | None:
        """Plays `actions` from the start of `path`. Returns the end, unless the player notices."""
        state = path[0]
        for action, original in zip(actions, path[1:], strict=True):
            if action not in successors(state):
                return None
            state = state.child(action)
            self._steps_left -= 2  # Observations are slow.
            if state.is_terminal() or self._view(state, player) != self._view(original, player):
                return None
        return state

    def _view(self, state: pyspiel.State, player: int) -> object:
        """Returns all that `player` can see of a state that is not terminal."""
        mover = state.current_player()
        if state.is_chance_node():
            return mover  # Many games cannot be observed in the middle of a deal.
        own_actions = successors(state) if mover == player else None
        return mover, self._observe(state, player), own_actions

    def _observe(self, state: pyspiel.State, player: int) -> object:
        """None if it fails, as in games that can be observed only by the player who moves."""
        try:
            with quiet_openspiel():
                return self._observers[0](inner_state(state), player)
        except Exception:  # Games in Python raise whatever they like.
            return None

    def _differ_in_substance(self, one: pyspiel.State, other: pyspiel.State, player: int) -> bool:
        """Whether the solver tells two decisions apart, and there is something to gain by it."""
        if self._key_of(one, player) == self._key_of(other, player):
            return False
        for _ in range(_PLAYOUTS):
            played = one.clone()
            if not play_out_alike(played, other.clone(), self._random):
                return True
            self._steps_left -= 2 * (len(history_of(played)) - len(history_of(one)))
        return False


def _observers(root: pyspiel.State) -> list[_Observe]:
    """Returns the ways in which the game may say what a player sees, the most telling first."""
    inner = inner_state(root)
    game_type = inner.get_game().get_type()
    state_class = type(inner)
    observers = []
    # Games in Python often offer more than they declare.
    if game_type.provides_observation_string or is_users_game(root):
        observers.append(state_class.observation_string)
    if game_type.provides_observation_tensor:
        observers.append(state_class.observation_tensor)
    if is_users_game(root):
        observers.append(state_class.information_state_string)
    return observers
