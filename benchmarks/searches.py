"""The runs behind `optima`: searches for the best equilibrium, and what they find when."""

import math
from typing import NamedTuple

import numpy as np
import pyspiel

from benchmarks import costs
from benchmarks.games import make_game
from benchmarks.measuring import in_fresh_process, timed
from efce_spiel import EFCESolver, GameTree, Optimum, evaluate, optimal_efce
from efce_spiel.defaults import CONCEPTS

DYNAMICS = "dynamics"
METHODS = (DYNAMICS, "steering", "auto")

NEARLY = 1e-4  # A value is nearly reached within this share of the payoff range.

_CONSTANT_SUM = (pyspiel.GameType.Utility.ZERO_SUM, pyspiel.GameType.Utility.CONSTANT_SUM)
_GROWTH = 1.25  # The dynamics are measured each time that their iterations have grown by this.


class Point(NamedTuple):
    """A device that a search measured. It is `accepted` if its distance is within the tolerance."""

    seconds: float
    value: float
    distance: float
    accepted: bool
    upper_bound: float = math.inf


class Best(NamedTuple):
    """How a call of `optimal_efce` ended. `value` is None if it found no equilibrium."""

    value: float | None
    upper_bound: float
    converged: bool
    optimal: bool
    method: str | None
    seconds: float

    @classmethod
    def of(cls, optimum: Optimum) -> "Best":
        """The figures of `optimum`, without its device."""
        value = None if optimum.device is None else optimum.value
        return cls(
            value,
            optimum.upper_bound,
            optimum.converged,
            optimum.optimal,
            optimum.method,
            optimum.seconds,
        )


class Concepts(NamedTuple):
    """The dynamics' device before and after compression, and the best of each concept."""

    game: str
    weights: list[float]
    dynamics_value: float
    dynamics_seconds: float
    optima: dict[str, Best]
    members: int
    efce_dist: float
    compressed_members: int
    compressed_efce_dist: float
    compression_seconds: float


class Curve(NamedTuple):
    """One method's devices, in order of time. The dynamics give no `upper_bound`."""

    game: str
    method: str
    weights: list[float]
    points: list[Point]
    upper_bound: float | None


class LargeRun(NamedTuple):
    """A call of `optimal_efce` with default settings but for the tolerance, in a fresh process."""

    game: str
    weights: list[float]
    relative_tolerance: float | None
    best: Best
    relative_distance: float | None
    nearly_seconds: float | None
    megabytes: float = math.nan


def weights_for(name: str, game: pyspiel.Game) -> list[float]:
    """Those of the welfare; or of player 0's value, if the name says so or welfare is constant."""
    others = 0.0 if name.endswith("_first") or game.get_type().utility in _CONSTANT_SUM else 1.0
    return [1.0] + [others] * (game.num_players() - 1)


def compare_concepts(name: str, iterations: int, tolerance: float, max_seconds: float) -> Concepts:
    """Runs and compresses the dynamics, and gives each concept's search `max_seconds`."""
    costs.warm_up_searches()
    tree = GameTree.from_game(make_game(name))
    weights = weights_for(name, tree.game)
    solver = EFCESolver(tree)
    _, dynamics_seconds = timed(solver.run, iterations)
    device = solver.correlation_device()
    report = solver.report()
    small, compression_seconds = timed(device.compress, tolerance)
    optima = {
        concept: Best.of(optimal_efce(tree, weights, concept, max_seconds, progress=False))
        for concept in CONCEPTS
    }
    return Concepts(
        game=name,
        weights=weights,
        dynamics_value=float(report.values @ weights),
        dynamics_seconds=dynamics_seconds,
        optima=optima,
        members=len(device),
        efce_dist=report.efce_dist,
        compressed_members=len(small),
        compressed_efce_dist=evaluate(small).efce_dist,
        compression_seconds=compression_seconds,
    )


def trace(name: str, method: str, relative_tolerance: float, max_seconds: float) -> Curve:
    """Runs one of `METHODS` alone. Its clock starts after the walk."""
    costs.warm_up_searches()
    tree = GameTree.from_game(make_game(name))
    weights = weights_for(name, tree.game)
    tolerance = relative_tolerance * tree.payoff_range
    if method == DYNAMICS:
        points = _trace_dynamics(tree, weights, tolerance, max_seconds)
        return Curve(name, method, weights, points, upper_bound=None)
    optimum = optimal_efce(
        tree, weights, max_seconds=max_seconds, tolerance=tolerance, method=method, progress=False
    )
    return Curve(name, method, weights, _points_of(optimum), optimum.upper_bound)


def _trace_dynamics(
    tree: GameTree, weights: list[float], tolerance: float, max_seconds: float
) -> list[Point]:
    solver, seconds = timed(EFCESolver, tree, keep_device=False)
    points: list[Point] = []
    while True:
        iterations = math.ceil((_GROWTH - 1) * solver.iterations) + 1
        remaining = max(max_seconds - seconds, 0)
        result = solver.solve(max_iterations=iterations, max_seconds=remaining, progress=False)
        seconds += result.seconds
        value = float(np.dot(result.report.values, weights))
        distance = result.report.efce_dist
        points.append(Point(seconds, value, distance, accepted=distance <= tolerance))
        if seconds >= max_seconds:
            return points


def _points_of(optimum: Optimum) -> list[Point]:
    return [
        Point(point.seconds, point.value, point.distance, point.accepted, point.upper_bound)
        for point in optimum.history
    ]


def seconds_to_reach(points: list[Point], value: float) -> float | None:
    """When an equilibrium of at least `value` was first in hand; None if never."""
    times = [point.seconds for point in points if point.accepted and point.value >= value]
    return min(times, default=None)


def run_large(name: str, relative_tolerance: float | None, max_seconds: float | None) -> LargeRun:
    """Time includes the walk and the loading of kernels, and memory includes child processes."""
    costs.warm_up_searches()  # Fills the cache on disk, so that the fresh process need not compile.
    payoff_range = GameTree.from_game(make_game(name)).payoff_range
    arguments = (name, relative_tolerance, payoff_range, max_seconds)
    run, megabytes = in_fresh_process(_search, *arguments, with_children=True)
    return run._replace(megabytes=megabytes)


def _search(
    name: str, relative_tolerance: float | None, payoff_range: float, max_seconds: float | None
) -> LargeRun:
    game = make_game(name)
    weights = weights_for(name, game)
    tolerance = None if relative_tolerance is None else relative_tolerance * payoff_range
    optimum, seconds = timed(
        optimal_efce, game, weights, max_seconds=max_seconds, tolerance=tolerance, progress=False
    )
    distance = None
    if optimum.device is not None:
        distance = evaluate(optimum.device).efce_dist / payoff_range
    nearly = seconds_to_reach(_points_of(optimum), optimum.value - NEARLY * payoff_range)
    if nearly is not None:
        nearly += seconds - optimum.seconds  # Its own clock leaves out the loading of kernels.
    best = Best.of(optimum)._replace(seconds=seconds)
    return LargeRun(name, weights, relative_tolerance, best, distance, nearly)
