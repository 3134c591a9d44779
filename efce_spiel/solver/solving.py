"""Runs the dynamics until a target is met or a budget is spent."""

import bisect
import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import find_figures, make_report
from efce_spiel.equilibrium.measuring.scales import payoff_scales, rounding_errors
from efce_spiel.equilibrium.measuring.targets import (
    Target,
    excess,
    fitted,
    gap_target,
    given_target,
    own_excess,
)
from efce_spiel.equilibrium.result import Result, SearchPoint, make_point
from efce_spiel.errors import InvalidInputError, check_count, check_number
from efce_spiel.numerics.compiled import Floats, Stopwatch
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import find_incentives
from efce_spiel.solver.dynamics import Dynamics


def solve(
    dynamics: Dynamics,
    target_gap: float | Literal["default"] | None,
    target_dist: float | None,
    max_iterations: int | None,
    max_seconds: float | None,
    progress: bool | None,
    callback: Callable[[], object] | None,
    measure_at: Iterable[float] | None,
) -> Result:
    """The body of `EFCESolver.solve`, which describes the arguments."""
    deadline = Deadline(max_seconds)
    stopwatch = Stopwatch()
    chosen = [] if measure_at is None else _chosen_iterations(measure_at)
    if all(limit is None for limit in (target_gap, target_dist, max_iterations, max_seconds)):
        if chosen:
            max_iterations = max(chosen[-1] - dynamics.iterations, 0)
        else:
            target_gap = "default"
            max_iterations = defaults.MAX_ITERATIONS
    budget = None if max_iterations is None else check_count("max_iterations", max_iterations)
    if callback is not None and not callable(callback):
        raise InvalidInputError(f"callback must be a function of no arguments; got {callback!r}.")
    tree = dynamics.tree
    target = _chosen_target(tree, target_gap, target_dist)

    first_iteration = dynamics.iterations
    last_iteration = math.inf if budget is None else first_iteration + budget
    history: list[SearchPoint] = []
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
        next_check = 0  # When the target may next end the run. `measure_at` has no say in that.
        while True:
            sums = dynamics.settled_ledger().sums()
            incentives = find_incentives(tree.forest, sums)
            limits = target and fitted(target, tree, sums)
            is_met = limits is not None and excess(limits, tree.forest, incentives, concept) <= 1
            now = make_point(
                seconds=stopwatch.elapsed,
                steps=0,
                method="dynamics",
                value=float(incentives.values.sum()),
                distance=float(concept.distances(incentives).sum()),
                accepted=is_met,
                iterations=dynamics.iterations,
                **find_figures(tree.forest, incentives),
            )
            gap = concept.gaps(tree.forest, incentives).max()
            bar.set_postfix_str(f"gap {gap:.2e}, dist {now.distance:.2e}", refresh=False)
            is_check = now.iterations >= next_check
            is_spent = now.iterations >= last_iteration or deadline.has_passed
            is_last = is_spent or (is_met and is_check)
            passed = bisect.bisect_right(chosen, now.iterations)
            if measure_at is None or is_last or now.iterations in chosen[passed - 1 : passed]:
                history.append(now)
            if is_last:
                break
            next_check = _next_measurement(now.iterations, concept)
            until = min(next_check, last_iteration, *chosen[passed : passed + 1])
            dynamics.advance(int(until) - now.iterations, should_stop)

    if _is_lost_in_rounding(limits, rounding_errors(tree.forest, sums)):
        stopped_by = "rounding"
    elif is_met:
        stopped_by = "target"
    else:
        stopped_by = "max_iterations" if now.iterations >= last_iteration else "max_seconds"
    return Result(
        device=None if dynamics.members is None else CorrelationDevice(tree, dynamics.members),
        report=make_report(tree, incentives),
        converged=stopped_by == "target",
        stopped_by=stopped_by,
        seconds=stopwatch.elapsed,
        history=history,
        method="dynamics",
        iterations=now.iterations,
        target=limits,
        concept=concept.value,
        player_names=tree.player_names,
    )


def _chosen_iterations(measure_at: Iterable[float]) -> list[int]:
    if not np.iterable(measure_at):
        raise InvalidInputError(
            f"measure_at must list iterations, as in [1, 10, 100]; got {measure_at!r}."
        )
    return sorted({round(check_number("Each of measure_at", x, 2**53)) for x in measure_at})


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


def _next_measurement(iterations: int, concept: Concept) -> int:
    """At most an eighth further on, at marks that do not depend on where a run resumed."""
    # A measurement visits all the cells of the EFCE, which costs as much as dozens of CFR's steps.
    least_spacing = 16 if concept.begins_in_play else 64
    spacing = max(least_spacing, 1 << max(iterations.bit_length() - 4, 0))
    return (iterations // spacing + 1) * spacing
