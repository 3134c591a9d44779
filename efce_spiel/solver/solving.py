"""Runs the dynamics until a target is met or a budget is spent."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from tqdm import tqdm

from efce_spiel.equilibrium.report import Report, efce_gap, make_report
from efce_spiel.errors import InvalidInputError, check_count, check_number
from efce_spiel.solver.dynamics import Dynamics

DEFAULT_RELATIVE_GAP = 1e-6
DEFAULT_ITERATIONS = 100_000


class Measurement(NamedTuple):
    iterations: int
    seconds: float
    efce_gap: float
    efce_dist: float


@dataclasses.dataclass(frozen=True)
class SolveResult:
    """How a call of `solve` ended.

    Attributes:
        report: the incentives of everything that the solver has played.
        converged: whether there was a target, and every target was met.
        iterations: the solver's total, earlier calls included.
        seconds: the time that this call took.
        history: the measurements that this call made, the last one included.
    """

    report: Report
    converged: bool
    iterations: int
    seconds: float
    history: list[Measurement] = dataclasses.field(repr=False)


def solve(
    dynamics: Dynamics,
    target_gap: float | None,
    target_dist: float | None,
    max_iterations: int | None,
    max_seconds: float | None,
    progress: bool | None,
    callback: Callable[[], object] | None,
) -> SolveResult:
    if all(limit is None for limit in (target_gap, target_dist, max_iterations, max_seconds)):
        target_gap = DEFAULT_RELATIVE_GAP * dynamics.tree.payoff_range
        max_iterations = DEFAULT_ITERATIONS
    has_target = target_gap is not None or target_dist is not None
    gap, dist, seconds = (
        math.inf if value is None else check_number(name, value)
        for name, value in (
            ("target_gap", target_gap), ("target_dist", target_dist), ("max_seconds", max_seconds)
        )
    )  # fmt: skip
    budget = None if max_iterations is None else check_count("max_iterations", max_iterations)
    if callback is not None and not callable(callback):
        raise InvalidInputError(f"callback must be a function of no arguments; got {callback!r}.")
    first, started = dynamics.iterations, time.monotonic()
    last = math.inf if budget is None else first + budget
    history: list[Measurement] = []

    hidden = None if progress is None else not progress
    with tqdm(desc="Solving", total=budget, unit="it", leave=False, disable=hidden) as bar:

        def between_slices() -> bool:
            bar.update(dynamics.iterations - first - bar.n)
            if callback is not None:
                callback()
            return time.monotonic() - started >= seconds

        if first == 0:
            dynamics.advance(1)  # Nothing can be measured before it.
        while True:
            incentives, elapsed = dynamics.incentives(), time.monotonic() - started
            now = Measurement(
                dynamics.iterations, elapsed, efce_gap(incentives), float(incentives.efce.sum())
            )
            history.append(now)
            bar.set_postfix_str(f"gap {now.efce_gap:.2e}, dist {now.efce_dist:.2e}", refresh=False)
            converged = has_target and now.efce_gap <= gap and now.efce_dist <= dist
            if converged or now.iterations >= last or elapsed >= seconds:
                break
            until = min(_next_measurement(now.iterations), last)
            dynamics.advance(int(until) - now.iterations, between_slices)

    report = make_report(dynamics.tree, incentives)
    return SolveResult(report, converged, now.iterations, time.monotonic() - started, history)


def _next_measurement(iterations: int) -> int:
    """At most an eighth further on, at marks that do not depend on where a run resumed."""
    spacing = max(16, 1 << max(iterations.bit_length() - 4, 0))
    return (iterations // spacing + 1) * spacing
