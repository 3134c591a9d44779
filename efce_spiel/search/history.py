"""The record of a search for the best equilibrium, as it goes."""

import math
from typing import NamedTuple

from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.search.judge import Judge, Verdict


class SearchPoint(NamedTuple):
    """A device that `optimal_efce` measured on its way.

    Attributes:
        seconds: how long the call had taken, leaving out any compiling.
        steps: how many it had taken.
        method: what made the device.
        value: the device's objective.
        distance: its distance from the concept's equilibria.
        upper_bound: the best bound known then.
        accepted: whether it was within the tolerance, and met the floors.
    """

    seconds: float
    steps: int
    method: str
    value: float
    distance: float
    upper_bound: float
    accepted: bool


class NearMiss(SearchPoint):
    """A `SearchPoint` that was beyond the tolerance, with the device itself.

    Attributes:
        device: the device.
        report: `evaluate(device)`.
    """

    device: CorrelationDevice
    report: Report


class History:
    """Notes the best candidate of each offer to a judge, and shows it on a progress bar.

    Attributes:
        points: the notes so far.
    """

    def __init__(
        self, judge: Judge, budget: Budget, stopwatch: Stopwatch, bar: ProgressBar
    ) -> None:
        self.points: list[SearchPoint] = []
        self._judge = judge
        self._budget = budget
        self._stopwatch = stopwatch
        self._bar = bar
        self._point_of_miss: tuple[object, SearchPoint] | None = None
        judge.on_offer.append(self._note)

    def near_miss(self) -> NearMiss | None:
        """The judge's near miss, built and measured in the game itself."""
        miss = self._judge.near_miss
        if miss is None or self._point_of_miss is None:
            return None
        checked = self._judge.check_miss(miss)
        _, then = self._point_of_miss
        verdict = checked.verdict
        point = NearMiss(*then)._replace(
            method=miss.method, value=verdict.value, distance=verdict.distance, accepted=False
        )
        point.device = checked.device
        point.report = checked.report
        return point

    def _note(self, method: str, verdict: Verdict) -> None:
        judge = self._judge
        point = SearchPoint(
            seconds=self._stopwatch.elapsed,
            steps=self._budget.steps,
            method=method,
            value=verdict.value,
            distance=verdict.distance,
            upper_bound=judge.shown_bound,
            accepted=verdict.is_accepted,
        )
        self.points.append(point)
        if self._point_of_miss is None or self._point_of_miss[0] is not judge.miss:
            self._point_of_miss = (judge.miss, point)

        kept = "none" if judge.value == -math.inf else f"{judge.value:.6g}"
        latest = f"{method} at {point.value:.6g}, distance {point.distance:.1e}"
        text = f"value {kept}, bound {point.upper_bound:.6g}; {latest}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(point.steps - self._bar.n)
