"""Histories: the actions from the root of a sequential game to one of its states."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from efce_spiel.errors import FileFormatError
from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.treeplex import bounds_of

History = tuple[int, ...]


class Histories(NamedTuple):
    """Many histories in two arrays."""

    bounds: Ints
    actions: Ints

    @classmethod
    def packed(cls, histories: Sequence[History]) -> "Histories":
        actions = np.fromiter(itertools.chain.from_iterable(histories), np.int64)
        return cls(bounds_of([len(history) for history in histories]), actions)

    def at(self, number: int) -> list[int]:
        return self.actions[self.bounds[number] : self.bounds[number + 1]].tolist()


def replay(game: pyspiel.Game, history: Iterable[int]) -> pyspiel.State:
    state = game.new_initial_state()
    for action in history:
        # A history may come from a file, and many games crash on an illegal action.
        if action not in successors(state):
            raise FileFormatError(
                f"A saved history does not fit the game: action {action} is illegal after "
                f"{state.history()}. The file is damaged or the game has changed; solve it again."
            )
        state.apply_action(action)
    return state


def action_names(game: pyspiel.Game, history: Iterable[int]) -> list[str]:
    """A history in the game's own words."""
    state, names = game.new_initial_state(), []
    for action in history:
        names.append(state.action_to_string(state.current_player(), action))
        state.apply_action(action)
    return names


def describe(game: pyspiel.Game, history: Sequence[int]) -> str:
    """A history for an error message, by name and by id: names can be empty or repeat."""
    if not history:
        return "the root"
    try:
        names = action_names(game, history)
    except Exception:  # The message is about another fault of this game.
        return f"history {list(history)}"
    return f"history {names} (actions {list(history)})"


def successors(state: pyspiel.State) -> list[int]:
    """The actions that lead on from `state`, in the order in which a walk takes them."""
    if state.is_terminal():
        return []
    if state.is_chance_node():
        return [action for action, _ in state.chance_outcomes()]
    return sorted(state.legal_actions())
