"""Other people's solvers, behind one interface: play an iteration, and show the current policy.

Each is imported only when it is used, so that a process's memory is that of its own solver.
"""

import contextlib
import importlib
import importlib.util
import io
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol
from unittest import mock

import numpy as np
import pyspiel

if TYPE_CHECKING:
    from efce_spiel import GameTree

# Gives the probability of each action: by player, then infoset in the tree's order, then action.
Reader = Callable[[], np.ndarray]


class Rival(Protocol):
    """What a benchmark needs of a solver."""

    def iterate(self) -> None:
        """Plays one iteration."""

    def reader(self, tree: "GameTree") -> Reader:
        """A function that reads the current policy, as `PlayRecord.add_arrays` takes it."""


class CppRival:
    """One of OpenSpiel's solvers in C++."""

    def __init__(self, solver_class: Any, game: pyspiel.Game) -> None:
        self.solver = solver_class(game)

    def iterate(self) -> None:
        self.solver.evaluate_and_update_policy()

    def reader(self, tree: "GameTree") -> Reader:
        keys = _infosets(tree)

        def read() -> np.ndarray:
            policy = self.solver.current_policy()
            pairs = chain.from_iterable(map(policy.get_state_policy, keys))
            return np.array([probability for _, probability in pairs])

        return read


class PythonRival:
    """One of OpenSpiel's solvers in Python."""

    def __init__(self, module: str, class_name: str, game: pyspiel.Game, **options: str) -> None:
        algorithm = importlib.import_module(f"open_spiel.python.algorithms.{module}")
        self.solver = getattr(algorithm, class_name)(game, **options)

    def iterate(self) -> None:
        self.solver.evaluate_and_update_policy()

    def reader(self, tree: "GameTree") -> Reader:
        policy = self.solver.current_policy()  # It is updated in place.
        rows = [policy.state_lookup[key] for key in _infosets(tree)]
        is_legal = policy.legal_actions_mask[rows] > 0
        return lambda: policy.action_probability_array[rows][is_legal]


class LiteRival:
    """One of LiteEFG's baselines. Its set-up converts the game, as on first use."""

    def __init__(self, baseline: str, game: pyspiel.Game, keep_average: bool = False) -> None:
        import LiteEFG

        # It would keep converted games in the home folder, under names that two games can share.
        with (
            tempfile.TemporaryDirectory() as home,
            mock.patch.dict(os.environ, HOME=home),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            self.environment = LiteEFG.OpenSpielEnv(game)
            self._graph = importlib.import_module(f"LiteEFG.baselines.{baseline}").graph()
        self.environment.set_graph(self._graph)
        self.strategy = self._graph.current_strategy()
        self._keep_average = keep_average
        self._players = range(1, game.num_players() + 1)
        # Its alternating baselines name players 1 and 2 only, so the turns are taken here.
        self._turns = [-1] if baseline == "CFR" else list(self._players)
        self._raw_values = partial(LiteEFG.Environment.get_value, self.environment)

    def iterate(self) -> None:
        if self._keep_average:
            self.environment.update_strategy(self.strategy)
        for player in self._turns:
            self.environment.update(self.strategy, upd_player=player)

    def reader(self, tree: "GameTree") -> Reader:
        # LiteEFG lists the infosets in an order of its own.
        places = {}
        size = 0
        for player in self._players:
            for key, shares in self.environment.get_value(player, self.strategy):
                places[key] = range(size, size + len(shares))
                size += len(shares)
        order = np.array([place for key in _infosets(tree) for place in places[key]])

        def read() -> np.ndarray:
            tables = [self._raw_values(player, self.strategy) for player in self._players]
            rows = (row for _, row in chain.from_iterable(tables))
            return np.fromiter(chain.from_iterable(rows), float, size)[order]

        return read


class Entry(NamedTuple):
    """How to start a rival on a game, and its colour in plots."""

    start: Callable[[pyspiel.Game], Rival]
    colour: str
    max_nodes: float = math.inf  # Beyond this, its set-up or one iteration outlasts a default run.


RIVALS = {
    "CFR": Entry(partial(CppRival, pyspiel.CFRSolver), "tab:orange"),
    "CFR+": Entry(partial(CppRival, pyspiel.CFRPlusSolver), "tab:red"),
    "Python CFR": Entry(partial(PythonRival, "cfr", "CFRSolver"), "tab:brown", 30_000),
    # Causal partial sequences: the smallest of its deviation sets that covers an EFCE's triggers.
    "EFR": Entry(
        partial(PythonRival, "efr", "EFRSolver", deviations_name="csps"), "tab:green", 1_000
    ),
    "LiteEFG CFR": Entry(partial(LiteRival, "CFR", keep_average=True), "tab:olive", 500_000),
    "LiteEFG CFR+": Entry(partial(LiteRival, "CFRplus"), "tab:pink", 500_000),
    "LiteEFG PCFR+": Entry(partial(LiteRival, "PCFR"), "tab:purple", 500_000),
    "LiteEFG DCFR": Entry(partial(LiteRival, "DCFR"), "tab:cyan", 500_000),
}
OURS = "efce_spiel"
OUR_COLOUR = "tab:blue"


def colour(name: str) -> str:
    """The colour of a rival, or of ours, in every plot."""
    return RIVALS[name].colour if name in RIVALS else OUR_COLOUR


def installed(names: Iterable[str]) -> list[str]:
    """The rivals of `names` that can run here. It says which cannot."""
    has_lite = importlib.util.find_spec("LiteEFG") is not None
    usable = []
    for name in names:
        if name not in RIVALS:
            raise ValueError(f"There is no rival {name!r}. Choose from {list(RIVALS)}.")
        if has_lite or not name.startswith("LiteEFG"):
            usable.append(name)
        else:
            print(f"Skipping {name}: LiteEFG is not installed.", file=sys.stderr)
    return usable


def fit_for(tree: "GameTree", names: Iterable[str], any_size: bool) -> list[str]:
    """The rivals of `names` that are quick enough for a game of this size; all, if `any_size`."""
    return [name for name in names if any_size or tree.num_nodes <= RIVALS[name].max_nodes]


def warm_up(names: Iterable[str]) -> None:
    """Runs each rival on a tiny game, so that no later clock includes its imports."""
    for name in names:
        RIVALS[name].start(pyspiel.load_game("kuhn_poker")).iterate()


def _infosets(tree: "GameTree") -> list[str]:
    return [key for player in tree.players for key in player.infosets]
