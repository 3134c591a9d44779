"""Notices rules, or a game class, that draw random numbers of their own."""

import inspect
import pickle
import random
import threading
import time
from collections.abc import Callable

import numpy as np
import pyspiel

from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.checking.consistency import is_users_game
from efce_spiel.games.histories import all_states

_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
_SHORTEST_PAUSE = 0.1  # Seconds, in which another thread would show that it draws.


class DrawWatch:
    """Watches Python's and NumPy's generators, and those that a function or an object names."""

    def __init__(self, owner: object) -> None:
        nearby = [*getattr(owner, "__dict__", {}).values()]
        if inspect.isfunction(owner):
            nearby += [*owner.__globals__.values(), *(owner.__defaults__ or ())]
            nearby += inspect.getclosurevars(owner).nonlocals.values()
        elif module := inspect.getmodule(type(owner)):
            nearby += vars(module).values()
        self._generators = [each for each in nearby if type(each) in _GENERATORS]
        self._at_start = self._states()

    def check(self, play_all: Callable[[], object], remedy: str) -> None:
        """If anything has been drawn since the start, plays the game again to see who draws."""
        states = [self._at_start, self._states()]
        started = time.monotonic()
        # A game that seeds itself, or that keeps what it drew, comes back to the same state.
        while states[-1] != states[-2] and len(states) < 4:
            play_all()
            states.append(self._states())
        if states[-1] == states[-2]:
            return
        if threading.active_count() > 1:
            time.sleep(max(time.monotonic() - started, _SHORTEST_PAUSE))
        if self._states() == states[-1]:
            raise UnsupportedGameError(
                "The game draws random numbers of its own, so it is not the same each time that it "
                f"is played. All randomness must come from {remedy}."
            )

    def check_class(self, game: pyspiel.Game) -> None:
        """The same check for a sequential game, if its user has written it."""
        if is_users_game(game.new_initial_state()):
            self.check(lambda: _visit_all(game), "its chance nodes")

    def _states(self) -> bytes:
        states = [random.getstate(), np.random.get_state(legacy=False), *self._generators]
        return b"".join(map(pickle.dumps, states))


def _visit_all(game: pyspiel.Game) -> None:
    for state in all_states(game):
        if state.is_terminal():
            state.returns()
