"""Runs the dynamics until a target is met or a budget is spent."""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.labels import label
from efce_spiel.equilibrium.measuring.report import Report, efce_gap, make_report
from efce_spiel.equilibrium.measuring.scales import payoff_scales, rounding_errors
from efce_spiel.equilibrium.measuring.targets import (
    Target,
    excess,
    fitted,
    gap_target,
    given_target,
    own_excess,
)
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.errors import InvalidInputError, check_count
from efce_spiel.numerics.compiled import Floats, Stopwatch
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.sequence_form.incentives import Incentives, find_incentives
from efce_spiel.solver.dynamics import Dynamics


class Measurement(NamedTuple):
    """How far from equilibrium play was at one moment.

    Attributes:
        iterations: how many had been played.
        seconds: how long the call had taken, leaving out any compiling.
        efce_gap: as in a `Report`.
        efce_dist: as in a `Report`.
    """

    iterations: int
    seconds: float
    efce_gap: float
    efce_dist: float


@dataclasses.dataclass(frozen=True)
class SolveResult:
    """How a call of `solve` ended.

    Attributes:
        report: the incentives of everything that the solver has played.
        converged: whether there was a target, and it was met.
        iterations: the solver's total, earlier calls included.
        seconds: the time that this call took, leaving out any compiling.
        history: the measurements that this call made, the last one included.
        target: what the result was held to; None if the call had only a budget.
        rounding_limited: whether the default target is finer than the rounding in the report,
            so that it cannot be confirmed. That happens if the payoffs share a huge constant.
        concept: whose gap and distance the target is on.
    """

    report: Report
    converged: bool
    iterations: int
    seconds: float
    history: list[Measurement] = dataclasses.field(repr=False)
    target: Target | None = None
    rounding_limited: bool = False
    concept: str = "efce"

    def __str__(self) -> str:
        report = self.report
        target = str(self.target).replace("efce", self.concept)
        verdict = "Stopped"
        if self.target:
            verdict = f"{'Reached' if self.converged else 'Did NOT reach'} the target, {target},"
        lines = [f"{verdict} after {self.iterations:,} iterations and {self.seconds:.3g} s."]
        if self.rounding_limited:
            lines.append("Rounding hides the gap. Subtract the payoffs' common constant.")
        lines += ["", "Values"]
        lines += [f"  player {player:<4}{value:.6g}" for player, value in enumerate(report.values)]
        lines += [f"  {'welfare':11}{report.welfare:.6g}", "", "Distance from equilibrium"]
        for name in ("efce_gap", "efce_dist", "efcce_gap", "efcce_dist", "cce_dist"):
            if (figure := getattr(report, name)) is not None:
                lines.append(f"  {name:11}{figure:.3g}")
        if (worst := report.worst_trigger) is not None and report.efce_gap > 0:
            who, told, where = map(label, (worst.player_name, worst.action_name, worst.infoset))
            lines += ["", f'{who} gains most by disobeying "{told}" at "{where}".']
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        names = ("converged", "target", "iterations", "seconds")
        rows = [(name, getattr(self, name)) for name in names]
        return html_table(rows, caption="How the solve ended") + self.report._repr_html_()


def solve(
    dynamics: Dynamics,
    target_gap: float | Literal["default"] | None,
    target_dist: float | None,
    max_iterations: int | None,
    max_seconds: float | None,
    progress: bool | None,
    callback: Callable[[], object] | None,
) -> SolveResult:
    """The body of `EFCESolver.solve`, which describes the arguments."""
    deadline = Deadline(max_seconds)
    stopwatch = Stopwatch()
    if all(limit is None for limit in (target_gap, target_dist, max_iterations, max_seconds)):
        target_gap = "default"
        max_iterations = defaults.MAX_ITERATIONS
    budget = None if max_iterations is None else check_count("max_iterations", max_iterations)
    if callback is not None and not callable(callback):
        raise InvalidInputError(f"callback must be a function of no arguments; got {callback!r}.")
    tree = dynamics.tree
    target = _chosen_target(tree, target_gap, target_dist)

    first_iteration = dynamics.iterations
    last_iteration = math.inf if budget is None else first_iteration + budget
    history: list[Measurement] = []
    hidden = None if progress is None else not progress
    # With a target, the budget says nothing of when the run will end.
    total = budget if target is None else None
    concept = dynamics.concept
    with ProgressBar(desc="Solving", total=total, unit="it", leave=False, disable=hidden) as bar:

        def should_stop() -> bool:
            bar.update(dynamics.iterations - first_iteration - bar.n)
            if callback is not None:
                callback()
            return deadline.has_passed

        if first_iteration == 0:
            dynamics.advance(1)  # Nothing can be measured before it.
        while True:
            sums = dynamics.settled_ledger().sums()
            incentives = find_incentives(tree.forest, sums)
            now = measurement(dynamics.iterations, stopwatch.elapsed, incentives)
            history.append(now)
            gap = concept.gaps(tree.forest, incentives).max()
            distance = concept.distances(incentives).sum()
            bar.set_postfix_str(f"gap {gap:.2e}, dist {distance:.2e}", refresh=False)

            limits = target and fitted(target, tree, sums)
            is_met = limits is not None and excess(limits, tree.forest, incentives, concept) <= 1
            if is_met or now.iterations >= last_iteration or deadline.has_passed:
                break
            until = min(_next_measurement(now.iterations), last_iteration)
            dynamics.advance(int(until) - now.iterations, should_stop)

    rounding_limited = _is_lost_in_rounding(limits, rounding_errors(tree.forest, sums))
    return SolveResult(
        report=make_report(tree, incentives),
        converged=is_met and not rounding_limited,
        iterations=now.iterations,
        seconds=stopwatch.elapsed,
        history=history,
        target=limits,
        rounding_limited=rounding_limited,
        concept=concept.value,
    )


def measurement(iterations: int, seconds: float, incentives: Incentives) -> Measurement:
    """An entry for a history."""
    return Measurement(iterations, seconds, efce_gap(incentives), float(incentives.efce.sum()))


def _chosen_target(tree: GameTree, target_gap: object, target_dist: object) -> Target | None:
    if not (isinstance(target_gap, str) and target_gap == "default"):
        return given_target(target_gap, target_dist)
    given = given_target(None, target_dist) or Target()
    default = gap_target(defaults.SOLVE_GAP * payoff_scales(tree))
    return dataclasses.replace(default, efce_dist=given.efce_dist)


def _is_lost_in_rounding(target: Target | None, rounding: Floats) -> bool:
    """Only a default target can be. One that the caller gave is compared as it stands."""
    if target is None or target.efce_gaps is None:
        return False
    return own_excess(rounding, np.array(target.efce_gaps)) > 1


def _next_measurement(iterations: int) -> int:
    """At most an eighth further on, at marks that do not depend on where a run resumed."""
    spacing = max(16, 1 << max(iterations.bit_length() - 4, 0))
    return (iterations // spacing + 1) * spacing
