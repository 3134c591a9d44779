"""Histories: the actions from the root of a sequential game to one of its states."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from efce_spiel.errors import FileFormatError
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel
from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.treeplex import bounds_of

History = tuple[int, ...]
_WIDE = 256


class Histories(NamedTuple):
    """Many histories, laid end to end.

    Attributes:
        bounds: History number n is `actions[bounds[n] : bounds[n + 1]]`.
        actions: The actions of all the histories.
    """

    bounds: Ints
    actions: Ints

    @classmethod
    def packed(cls, histories: Sequence[History]) -> "Histories":
        """Packs a list of histories into two arrays."""
        lengths = [len(history) for history in histories]
        actions = np.fromiter(itertools.chain.from_iterable(histories), np.int64)
        return cls(bounds_of(lengths), actions)

    def at(self, number: int) -> list[int]:
        """Returns the history with this number."""
        return self.actions[self.bounds[number] : self.bounds[number + 1]].tolist()


def successors(state: pyspiel.State) -> list[int]:
    """Returns the actions that lead on from `state`, in the order in which a walk takes them."""
    if state.is_terminal():
        return []
    if state.is_chance_node():
        return [action for action, _ in state.chance_outcomes()]
    return sorted(state.legal_actions())


def all_states(game: pyspiel.Game) -> Iterator[pyspiel.State]:
    """Yields every state in the order of a walk. Each is made only when it is due."""
    siblings: list[Iterator[pyspiel.State]] = [iter([game.new_initial_state()])]
    while siblings:
        if (state := next(siblings[-1], None)) is None:
            siblings.pop()
        else:
            yield state
            siblings.append(map(state.child, successors(state)))


def history_of(state: pyspiel.State) -> list[int]:
    """Returns `state.history()`, even if the user's class has taken that name for its own use."""
    return pyspiel.State.history(state)


class Offered:
    """What the nodes of one game offer. Asking a wide one at each replay would be quadratic."""

    def __init__(self) -> None:
        self._wide: dict[History, dict[int, float]] = {}

    def at(self, state: pyspiel.State, history: Sequence[int], depth: int) -> dict[int, float]:
        """Each action after so much of a history, with its chance; 1 if a player chooses."""
        if self._wide and (known := self._wide.get(tuple(history[:depth]))):
            return known
        if not state.is_terminal() and state.is_chance_node():
            offered = dict(state.chance_outcomes())
        else:
            offered = dict.fromkeys(successors(state), 1.0)
        if len(offered) > _WIDE:
            self._wide[tuple(history[:depth])] = offered
        return offered


def replay(
    game: pyspiel.Game, history: Iterable[int], offered: Offered | None = None
) -> pyspiel.State:
    """Returns the state that `history` leads to. Many replays may share what is `offered`.

    Raises:
        FileFormatError: An action is illegal, which happens only to a history from a file.
    """
    offered = offered or Offered()
    history = list(history)
    state = game.new_initial_state()
    for depth, action in enumerate(history):
        # Many games crash the process on an illegal action.
        if action not in offered.at(state, history, depth):
            raise FileFormatError(
                f"A saved history does not fit the game: action {action} is illegal after "
                f"{history[:depth]}. The file is damaged or the game has changed; solve it again."
            )
        state.apply_action(action)
    return state


def action_name(state: pyspiel.State, player: int, action: int) -> str:
    """Returns the game's name for an action, or else its id: a game need not name its actions."""
    try:
        with quiet_openspiel():
            name = state.action_to_string(player, action)
    except GAME_FAULTS:
        return str(action)
    return name if isinstance(name, str) else str(action)


def action_names(game: pyspiel.Game, history: Iterable[int]) -> list[str]:
    """Returns a history in the game's own words."""
    state = game.new_initial_state()
    names = []
    with quiet_openspiel():  # Once for all, which is cheaper than once for each.
        for action in history:
            names.append(action_name(state, state.current_player(), action))
            state.apply_action(action)
    return names


def describe(game: pyspiel.Game, history: Sequence[int]) -> str:
    """Spells out a history for a message, by name and by id, since names can be empty or repeat."""
    if not history:
        return "the root"
    try:
        replay(game, history)
        names = action_names(game, history)
    except Exception:  # The message is about another fault of this game.
        return f"history {list(history)}"
    return f"history {names} (actions {list(history)})"
