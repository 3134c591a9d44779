"""`optimal_efce`, and what it returns."""

import dataclasses
import math
import sys
from collections.abc import Iterable

import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.errors import check_count, check_number
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.numerics.linear_program import start_early
from efce_spiel.optimize.arguments import check_choice, check_objective, pose
from efce_spiel.optimize.history import History, SearchPoint
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.steering import STEERING
from efce_spiel.optimize.terminals import TerminalFunction
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.runtime.salvage import leaving_best_on_error

_MOST_BOUGHT = 100.0  # The value that a unit of distance buys is seldom more.


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """What `optimal_efce` found.

    Attributes:
        device: the best equilibrium found; None if none was found within the tolerance.
        value: its objective; -inf without a device.
        upper_bound: no equilibrium of the concept that meets the floors has a greater objective.
            It is never below `value`, and is -inf if there is proved to be none.
        optimal: whether the value is proved to meet the bound, to 1e-7 of the objective's scale.
        report: `evaluate(device)`; None without a device.
        concept: "efce", "efcce" or "cce".
        seconds: the time that the call took, leaving out any compiling.
        method: what found the device: "linear program", "column generation", "steering" or
            "dynamics". None without a device.
        tolerance: the concept's distance that the device was held to, in the game's units.
        infeasible: whether it is proved that no equilibrium meets the floors of `at_least`.
        steps: the iterations of learning, and the rounds of the programs, that were taken.
        stopped_by: "proof", "no progress", "max_seconds", "max_steps" or "interrupt"; or
            "rounding" if value and bound meet, but floating point cannot confirm the device.
        history: a `SearchPoint` for the best device of each round.
    """

    device: CorrelationDevice | None
    value: float
    upper_bound: float
    optimal: bool
    report: Report | None
    concept: str
    seconds: float
    method: str | None = None
    tolerance: float = math.nan
    infeasible: bool = False
    steps: int = 0
    stopped_by: str = ""
    history: tuple[SearchPoint, ...] = ()

    @property
    def near_miss(self) -> SearchPoint | None:
        """The steered device of least distance that was beyond the tolerance, but far better.

        "Far" is by more than its distance could buy. A `tolerance` above that distance would
        accept it. None if there was no such device.
        """
        misses = [
            point
            for point in self.history
            if point.method == STEERING
            and point.distance > self.tolerance
            and point.value > self.value + _MOST_BOUGHT * point.distance
        ]
        return min(misses, key=lambda point: point.distance, default=None)

    def __repr__(self) -> str:
        if self.device is None:
            found = f"device=None, infeasible={self.infeasible}"
        else:
            found = f"members={len(self.device)}, method={self.method!r}"
        return (
            f"Optimum(concept={self.concept!r}, value={self.value:.8g}, "
            f"upper_bound={self.upper_bound:.8g}, optimal={self.optimal}, {found}, "
            f"seconds={self.seconds:.3g})"
        )

    def _repr_html_(self) -> str:
        names = ["value", "upper_bound", "optimal", "method", "tolerance", "stopped_by", "seconds"]
        if self.device is None:
            names.insert(0, "infeasible")
        rows = [(name, getattr(self, name)) for name in names]
        summary = html_table(rows, caption=f"The best {self.concept.upper()} found")
        return summary if self.report is None else summary + self.report._repr_html_()


def optimal_efce(
    game: pyspiel.Game | GameTree,
    weights: Iterable[float] | None = None,
    concept: str = "efce",
    max_seconds: float | None = None,
    *,
    tolerance: float | None = None,
    objective: str | TerminalFunction | None = None,
    at_least: Iterable[float | None] | None = None,
    seed: int = 0,
    progress: bool | None = None,
    method: str = "auto",
    max_steps: int | None = None,
) -> Optimum:
    """Finds the equilibrium with the greatest weighted sum of values, or another objective.

    Small games are solved by linear programs, with a proof. Larger ones are *steered*: a mediator
    learns against a deviator, which finds good equilibria but proves nothing. Either way, the
    device is measured exactly before it is returned. docs/optimize.md describes the methods.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        weights: one for each player, all 1 by default. Negative ones find the worst equilibrium.
        concept: "efce", "efcce" or "cce".
        max_seconds: when to return the best found so far. Walking the game and compiling count
            towards it, but are not cut short. Without it, the search ends when it stops improving.
        tolerance: the concept's distance that is allowed, in the game's units, and how far a value
            may be below its floor. By default it is 1e-7 of the largest of the `payoff_scales`,
            and no player's part of it may exceed 1e-6 of that player's own scale.
        objective: in place of `weights`, "maxmin" for the lowest of the players' values; or a
            function that takes a terminal state and returns a number, whose mean is maximised.
        at_least: a floor for each player's value, or None to leave that player free.
        seed: fixes the random choices. The same seed and number of steps give the same result.
        progress: whether to show a bar; by default, on a terminal.
        method: "auto" chooses by the game's size. "programs" or "steering" uses only that.
        max_steps: a budget in steps. Unlike one in seconds, it is repeatable.

    Returns:
        The best equilibrium found, and a bound on all others.

    Raises:
        InvalidInputError: an argument makes no sense, or the payoffs are on a cluster.
        KeyboardInterrupt: on Ctrl-C. Its attribute `best` is the `Optimum` so far.

    Example:
        >>> from efce_spiel import game_from_arrays, optimal_efce
        >>> chicken = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])
        >>> best = optimal_efce(chicken)
        >>> round(best.value, 6), best.optimal
        (10.5, True)
        >>> optimal_efce(chicken, at_least=[6, 6]).infeasible
        True
    """
    budget = Budget(max_seconds, max_steps)
    stopwatch = Stopwatch()
    check_choice("concept", concept, defaults.CONCEPTS)
    check_choice("method", method, defaults.SEARCH_METHODS)
    check_objective(objective, weights)
    seed = check_count("seed", seed)
    if tolerance is not None:
        tolerance = check_number("tolerance", tolerance, sys.float_info.max)
    if method != "steering":
        start_early()

    tree = GameTree.from_game(game, progress=progress)
    model, goal = pose(tree, concept, weights, objective, at_least)
    best = Incumbent(model, concept, goal, tolerance)
    from efce_spiel.optimize.search import Search  # It loads SciPy, which takes a while.

    hidden = None if progress is None else not progress
    with ProgressBar(desc="Searching", unit=" steps", leave=False, disable=hidden) as bar:
        history = History(best, budget, stopwatch, bar)
        best.on_measure = history.note

        def result(stopped_by: str) -> Optimum:
            return _summary(best, stopwatch.elapsed, budget.steps, stopped_by, history.points)

        with leaving_best_on_error(lambda: result("interrupt")):
            Search(model, method, seed).improve(best, budget)
    if best.is_settled:
        return result("proof" if best.held is None or best.is_optimal else "rounding")
    return result(budget.spent_limit or "no progress")


def _summary(
    best: Incumbent, seconds: float, steps: int, stopped_by: str, history: list[SearchPoint]
) -> Optimum:
    held = best.held
    return Optimum(
        device=None if held is None else held.device,
        value=best.value,
        # A device within the tolerance of equilibrium can pass the bound by about as much.
        upper_bound=max(best.upper_bound, best.value),
        optimal=best.is_optimal,
        report=None if held is None else held.report,
        concept=best.concept,
        seconds=seconds,
        method=None if held is None else held.method,
        tolerance=best.tolerance if held is None else held.tolerance,
        infeasible=held is None and best.is_settled,
        steps=steps,
        stopped_by=stopped_by,
        history=tuple(history),
    )
