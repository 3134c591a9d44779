"""The record of a search as it goes: a history to plot, and a progress bar."""

import math
from typing import NamedTuple

from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.optimize.incumbent import Incumbent, Standing
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.progress import ProgressBar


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


class History:
    """Notes each device that an incumbent measures.

    Attributes:
        points: the notes so far.
    """

    def __init__(
        self, best: Incumbent, budget: Budget, stopwatch: Stopwatch, bar: ProgressBar
    ) -> None:
        self.points: list[SearchPoint] = []
        self._best = best
        self._budget = budget
        self._stopwatch = stopwatch
        self._bar = bar

    def note(self, method: str, standing: Standing) -> None:
        """Adds a point, and shows it."""
        best = self._best
        point = SearchPoint(
            seconds=self._stopwatch.elapsed,
            steps=self._budget.steps,
            method=method,
            value=standing.value,
            distance=standing.distance,
            upper_bound=max(best.upper_bound, best.value),
            accepted=standing.is_acceptable,
        )
        self.points.append(point)

        kept = "none" if best.value == -math.inf else f"{best.value:.6g}"
        latest = f"{method} at {point.value:.6g}, distance {point.distance:.1e}"
        text = f"value {kept}, bound {point.upper_bound:.6g}; {latest}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(point.steps - self._bar.n)
