"""The record of a search for the best equilibrium, as it goes."""

from typing import NamedTuple

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.device import CorrelationDevice, evaluate
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.search.candidates import USUALLY_BOUGHT, Candidate
from efce_spiel.search.offers import Offer
from efce_spiel.search.running import Search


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
    """Notes the most promising device of each offer.

    Attributes:
        points: the notes so far.
        stopwatch: as given.
    """

    def __init__(self, search: Search, stopwatch: Stopwatch, given_tree: GameTree) -> None:
        self.points: list[SearchPoint] = []
        self._search = search
        self.stopwatch = stopwatch
        self._given_tree = given_tree
        self._point_of_miss: tuple[object, SearchPoint] | None = None

    def note(self, offer: Offer) -> None:
        """Call this once the judge has considered the offer."""
        judge = self._search.judge
        self._search.figures = f"; value {judge.value:.6g}, bound {judge.shown_bound:.6g}"
        if not offer.candidates:
            return
        best = max(offer.candidates, key=lambda c: (c.is_accepted, c.penalised(USUALLY_BOUGHT)))
        point = SearchPoint(
            seconds=self.stopwatch.elapsed,
            steps=self._search.budget.steps,
            method=offer.method,
            value=best.value,
            distance=best.distance,
            upper_bound=judge.shown_bound,
            accepted=best.is_accepted,
        )
        self.points.append(point)
        if self._point_of_miss is None or self._point_of_miss[0] is not judge.miss:
            self._point_of_miss = (judge.miss, point)

    def near_miss(self) -> NearMiss | None:
        """The judge's near miss, with its device."""
        miss = self._search.judge.near_miss
        if miss is None or self._point_of_miss is None:
            return None
        point = NearMiss(*self._point_of_miss[1])._replace(
            method=miss.method, value=miss.value, distance=miss.distance, accepted=False
        )
        point.device, point.report = self.on_given_tree(miss)
        return point

    def on_given_tree(self, candidate: Candidate) -> tuple[CorrelationDevice, Report]:
        """Its device and report, for the caller's own tree. The search may have had a copy."""
        if candidate.problem.tree is self._given_tree:
            return candidate.device, candidate.report
        device = CorrelationDevice(self._given_tree, candidate.device.members)
        return device, evaluate(device)
