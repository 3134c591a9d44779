"""`find_efce`: a search with no objective, for which any equilibrium will do."""

import dataclasses
from typing import cast

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.averaging import averaged_runs
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.measuring.targets import Target, given_target
from efce_spiel.equilibrium.notebook import html_paragraph, html_table
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.errors import check_count
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.runtime.salvage import leaving_best_on_error
from efce_spiel.search import schedule, tuning
from efce_spiel.search.concepts import EFCE
from efce_spiel.search.judge import Checked, Judge
from efce_spiel.search.methods.presets import methods_for
from efce_spiel.search.objective import Objective
from efce_spiel.search.problem import Problem
from efce_spiel.search.rescaled import RescaledGame
from efce_spiel.search.tolerance import Tolerance
from efce_spiel.sequence_form.strategies import uniform_profile
from efce_spiel.solver.solving import Measurement, measurement


@dataclasses.dataclass(frozen=True, eq=False)
class Found:
    """What `find_efce` found.

    Attributes:
        device: the equilibrium; or, if the target was missed, the device that came closest.
        report: `evaluate(device)`.
        converged: whether the report meets the target.
        seconds: the time that the call took, leaving out any compiling.
        history: a `Measurement` of the closest device so far, after each round.
        method: what gave the device, as in "dynamics (last iterate)", "steering (corrected)"
            or "linear program".
        target: what the device was held to.
        stopped_by: "target", "no progress", "default budget", "max_seconds" or "interrupt"; or
            "rounding" if the payoffs share so large a constant that floating point cannot confirm
            the default target.
    """

    device: CorrelationDevice
    report: Report
    converged: bool
    seconds: float
    history: list[Measurement] = dataclasses.field(repr=False)
    method: str
    target: Target
    stopped_by: str

    @property
    def caveat(self) -> str:
        """Two sentences if the target was missed: that it was, and why. Otherwise empty."""
        if self.converged:
            return ""
        missed = (
            f"The target, {self.target}, is not met: this is the nearest device that was found."
        )
        return f"{missed} {schedule.ADVICE[self.stopped_by]}"

    def __repr__(self) -> str:
        shown = (field.name for field in dataclasses.fields(self) if field.repr)
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"Found({fields})\n{self.caveat}".strip()

    def _repr_html_(self) -> str:
        names = ("converged", "target", "method", "seconds")
        rows = [*((name, getattr(self, name)) for name in names), ("members", self.device.summary)]
        summary = html_table(rows, caption="What find_efce found")
        if self.caveat:
            summary += html_paragraph(self.caveat)
        return summary + self.report._repr_html_()


def find_efce(
    game: pyspiel.Game | GameTree,
    *,
    target_gap: float | None = None,
    target_dist: float | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Found:
    """Finds a device that is within a target of being an EFCE, for those who do not mind how.

    A small distance is all that it promises. Its values may be far from those of every exact
    equilibrium (see docs/method.md).

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        target_gap: the `efce_gap` to reach, in the game's units.
        target_dist: the same for `efce_dist`. With neither target, each player's part of
            `efce_dist` must reach 1e-10 of that player's own `payoff_scales`.
        max_seconds: when to return the closest device so far. Walking the game and compiling count
            towards it, but are not cut short. Without it, the search ends after about a minute's
            work, or sooner if it stops improving.
        seed: fixes the random start, and with it which equilibrium is found.
        progress: whether to show a bar; by default, on a terminal.

    Returns:
        The device, its exact report, and which method gave it.

    Raises:
        InvalidInputError: an argument makes no sense.
        KeyboardInterrupt: on Ctrl-C. Its attribute `best` is the `Found` so far, or None.

    Example:
        >>> from efce_spiel import find_efce, load_game
        >>> found = find_efce(load_game("lewis_signaling"))
        >>> found.converged, found.report.values.round(6).tolist()
        (True, [1.0, 1.0])
    """
    budget = Budget(max_seconds)
    stopwatch = Stopwatch()
    target = given_target(target_gap, target_dist)
    seed = check_count("seed", seed)
    tree = GameTree.from_game(game, progress=progress)

    rescaled = RescaledGame(tree)
    no_objective = Objective.weighted_sum(np.zeros(tree.num_players))
    problem = Problem(rescaled, EFCE, no_objective, Tolerance.for_finding(rescaled, target))
    judge = Judge(problem)
    budget.set_default_work(schedule.default_work(tree))
    history: list[Measurement] = []

    def note(*_: object) -> None:
        nearest = judge.best or judge.miss
        if nearest is not None:
            now = measurement(budget.iterations, stopwatch.elapsed, nearest.verdict.incentives)
            history.append(now)
            bar.set_postfix_str(f"gap {now.efce_gap:.2e}, dist {now.efce_dist:.2e}", refresh=False)
            bar.update(now.iterations - bar.n)

    def result(stopped_by: str) -> Found | None:
        nearest = judge.best or (judge.check_miss(judge.miss) if judge.miss else None)
        if nearest is None:
            return None
        if judge.is_settled:
            stopped_by = "target" if judge.is_converged else "rounding"
        smallest = _shrunk(judge, nearest)
        return Found(
            device=smallest.device,
            report=smallest.report,
            converged=judge.is_converged,
            seconds=stopwatch.elapsed,
            history=history,
            method=f"{nearest.method} ({nearest.part})" if nearest.part else nearest.method,
            target=smallest.tolerance.as_target,
            stopped_by=stopped_by,
        )

    judge.on_offer.append(note)
    hidden = None if progress is None else not progress
    with (
        ProgressBar(desc="Finding", unit="it", leave=False, disable=hidden) as bar,
        leaving_best_on_error(lambda: result("interrupt")),
    ):
        search = schedule.Search(problem, judge, budget, schedule.Workspace(), seed)
        stopped_by = schedule.run(search, methods_for(problem))
        if not history:  # Even without any time, there must be a device.
            uniform = (np.ones(1), uniform_profile(tree.forest)[None])
            judge.offer([Candidate.of("", rescaled.tree, uniform)], "uniform play")
        return cast(Found, result(stopped_by))


def _shrunk(judge: Judge, checked: Checked) -> Checked:
    """Averages runs of members into as few as leave the device about as near."""
    device = checked.device
    if device.holds_flow or len(device) <= tuning.FEW_MEMBERS:
        return checked
    # A device that misses the target may be twice as far off, if that makes it smaller.
    allowed = 1.0 if checked.verdict.is_accepted else 2 * checked.verdict.excess
    runs = 1
    while runs < len(device):
        averaged = CorrelationDevice(device.tree, averaged_runs(device, runs).members)
        smaller = judge.check(averaged, checked.method, checked.part)
        if smaller.verdict.excess <= allowed:
            return smaller
        runs *= 4
    return checked
