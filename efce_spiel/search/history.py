"""The record of a search for an equilibrium, as it goes."""

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import Report, find_figures, make_report
from efce_spiel.equilibrium.result import SearchPoint, make_point
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import USUALLY_BOUGHT, Candidate
from efce_spiel.search.findings import Findings
from efce_spiel.search.running import Search
from efce_spiel.sequence_form.incentives import find_incentives


def search_point(candidate: Candidate, budget: Budget, stopwatch: Stopwatch) -> SearchPoint:
    """An entry for a history, as yet without a bound."""
    return make_point(
        seconds=stopwatch.elapsed,
        steps=budget.steps,
        method=candidate.method,
        value=candidate.value,
        distance=candidate.distance,
        accepted=candidate.is_accepted,
        iterations=budget.iterations,
        **find_figures(candidate.problem.tree.forest, candidate.incentives),
    )


class NearMiss(SearchPoint):
    """A `SearchPoint` that was beyond the tolerance, with the device itself.

    Its time, counts and bound are those of the end of the search.

    Attributes:
        device: the device.
        report: `evaluate(device)`, without the gains of any committed player.
    """

    device: CorrelationDevice
    report: Report


class History:
    """Notes the most promising device of each round.

    Attributes:
        points: the notes so far.
        stopwatch: as given.
    """

    def __init__(self, search: Search, stopwatch: Stopwatch, given_tree: GameTree) -> None:
        self.points: list[SearchPoint] = []
        self._search = search
        self.stopwatch = stopwatch
        self._given_tree = given_tree

    def note(self, findings: Findings) -> None:
        """Call this once the incumbent has considered them."""
        incumbent = self._search.incumbent
        self._search.figures = f"; value {incumbent.value:.6g}, bound {incumbent.shown_bound:.6g}"
        if not findings.candidates:
            return
        best = max(findings.candidates, key=lambda c: (c.is_accepted, c.penalised(USUALLY_BOUGHT)))
        point = search_point(best, self._search.budget, self.stopwatch)
        self.points.append(
            point._replace(method=findings.method, upper_bound=incumbent.shown_bound)
        )

    def near_miss(self) -> NearMiss | None:
        """The search's near miss, with its device."""
        incumbent = self._search.incumbent
        if (miss := incumbent.near_miss) is None:
            return None
        fields = search_point(miss, self._search.budget, self.stopwatch)
        point = NearMiss._make(fields[: len(NearMiss._fields)])  # Its report has the rest.
        point = point._replace(upper_bound=incumbent.shown_bound, accepted=False)
        point.device, point.report = self.on_given_tree(miss)
        return point

    def on_given_tree(self, candidate: Candidate) -> tuple[CorrelationDevice, Report]:
        """Its device and report, for the caller's own tree. The search may have had a copy."""
        if candidate.problem.tree is self._given_tree:
            return candidate.device, candidate.report
        device = CorrelationDevice(self._given_tree, candidate.device.members)
        incentives = find_incentives(device.tree.forest, device.sums(), candidate.problem.committed)
        return device, make_report(device.tree, incentives)
