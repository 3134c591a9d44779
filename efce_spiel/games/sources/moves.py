"""`moves` for the games that we make from tables of payoffs, whose states are OpenSpiel's own."""

import itertools
from typing import Any

import pyspiel

from efce_spiel.games.keys import inner_state
from efce_spiel.games.saving.move_values import checked_moves
from efce_spiel.games.sources.explicit_game import ExplicitState
from efce_spiel.games.sources.plain_values import unshared
from efce_spiel.games.sources.repeated import repetition_of
from efce_spiel.games.sources.tensor_game import action_values


def moves_of(state: pyspiel.State) -> list[Any] | None:
    """The values chosen on the way to a terminal, unchecked. None if the game is not of ours."""
    if isinstance(state, ExplicitState):
        return state.unchecked_moves()
    inner = inner_state(state)
    game = inner.get_game()
    values = action_values((repetition_of(game) or [game])[0])
    if values is None:
        return None
    return [unshared(own[action]) for own, action in zip(itertools.cycle(values), inner.history())]


def with_moves(state: pyspiel.State) -> Any:
    """Returns a terminal state that has `moves`, if its game is one of ours."""
    moves = None if isinstance(state, ExplicitState) else moves_of(state)
    return state if moves is None else _StateWithMoves(state, moves)


class _StateWithMoves:
    """Stands for a state in C++, which takes no new attribute."""

    def __init__(self, state: pyspiel.State, moves: list[Any]) -> None:
        self._state = state
        self._moves = moves

    @property
    def moves(self) -> list[Any]:
        return checked_moves(self._moves)

    def __getattribute__(self, name: str) -> Any:
        if name in ("moves", "_moves", "_state"):
            return super().__getattribute__(name)
        return getattr(self._state, name)  # With `__class__`, so that it passes `isinstance`.

    def __str__(self) -> str:
        return str(self._state)
