"""The judge, who measures every candidate, and alone says what has been found and what is proved.

A device is *accepted* if it is within the tolerance. It is *optimal* only if the best exact
equilibrium is proved to be worth as much: no more, by an upper bound; and no less, by a lower one.
The lower bound comes from a device that is itself exact, or from what every equilibrium is worth.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.compressing.averaging import Block
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.incentives import Incentives, find_incentives
from efce_spiel.equilibrium.measuring.report import Report, efce_gap, make_report
from efce_spiel.equilibrium.measuring.scales import ROUNDING, rounding_errors
from efce_spiel.equilibrium.measuring.targets import own_excess
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.exactness import is_exact
from efce_spiel.search.problem import Problem
from efce_spiel.search.tolerance import Tolerance


class Verdict(NamedTuple):
    """How a device does.

    Attributes:
        value: its objective.
        distance: the concept's distance.
        excess: the greatest ratio of a distance, or a shortfall from a floor, to what is allowed.
        violation: the sum of the players' distances and shortfalls, each in its own scales.
        merit: how promising it is. That is its scaled objective less a price on its violation; or,
            without an objective, minus its excess.
    """

    value: float
    distance: float
    excess: float
    violation: float
    merit: float
    meets_floors: bool
    incentives: Incentives

    @property
    def is_accepted(self) -> bool:
        return self.excess <= 1


class Checked(NamedTuple):
    """A device that has been built, and measured in the game itself.

    Attributes:
        method: what made it.
        part: which part of that method's play it is, if any.
        tolerance: what it was held to.
        rounding: how far rounding may have moved its objective.
        is_confirmed: False if rounding hides so much that its distance means little.
    """

    device: CorrelationDevice
    method: str
    part: str
    verdict: Verdict
    tolerance: Tolerance
    rounding: float
    is_confirmed: bool

    @property
    def report(self) -> Report:
        return make_report(self.device.tree, self.verdict.incentives)


class Miss(NamedTuple):
    """A candidate that was beyond the tolerance."""

    candidate: Candidate
    method: str
    verdict: Verdict


class Judge:
    """Keeps the best device, the nearest miss and the best bounds, all in the game's units.

    Attributes:
        upper_bound: no exact equilibrium that meets the floors has a greater objective.
        lower_bound: some exact equilibrium that meets the floors has at least this.
        multipliers: those that gave the best upper bound, if any did.
        miss: the most promising of the misses that meet the floors.
        uncorrected: by method, its most promising small miss since that was last taken away.
        on_offer: is told the method and the verdict of the best candidate of each offer.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.upper_bound = math.inf
        self.lower_bound = -math.inf
        self.multipliers: Floats | None = None
        self.miss: Miss | None = None
        self.uncorrected: dict[str, tuple[Block, Verdict]] = {}
        self.on_offer: list[Callable[[str, Verdict], object]] = []
        self._least = -math.inf  # No equilibrium is worth less.
        self._unit = problem.unit
        self._exact: Checked | None = None
        self._inexact: Checked | None = None
        self._has_floors = len(problem.scaled.floored) > 0

        game = problem.game
        self.offer_range(*problem.objective.range_over(game.lowest, game.highest))
        if (problem.objective.floors > game.highest + ROUNDING * abs(game.highest)).any():
            self.upper_bound = -math.inf

    @property
    def best(self) -> Checked | None:
        """The accepted device whose value is nearest the upper bound; of equals, an exact one."""
        if self.is_infeasible:
            return None
        if self._exact is None or self._inexact is None:
            return self._exact or self._inexact
        is_nearer = self._would_improve(self._inexact.verdict.value, self._exact)
        return self._inexact if is_nearer else self._exact

    @property
    def value(self) -> float:
        """That of the best device; -inf without one."""
        return -math.inf if self.best is None else self.best.verdict.value

    @property
    def margin(self) -> float:
        """Objectives that differ by no more than this count as equal."""
        rounding = max((held.rounding for held in (self._exact, self._inexact) if held), default=0)
        return defaults.OPTIMIZE_TOLERANCE * self._unit + rounding

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no equilibrium meets the floors."""
        is_below_all = self._has_floors and self.upper_bound < self._least - self.margin
        return is_below_all or self.upper_bound == -math.inf

    @property
    def is_above_bound(self) -> bool:
        """Whether the best device owes some of its value to its distance."""
        return self.value > self.upper_bound + self.margin

    @property
    def shown_bound(self) -> float:
        """The upper bound, raised to the best value if that passes it only by the margin."""
        if self.is_infeasible:
            return -math.inf
        return self.upper_bound if self.is_above_bound else max(self.upper_bound, self.value)

    @property
    def is_settled(self) -> bool:
        """Whether there is nothing left to search for."""
        if self.best is None:
            return self.is_infeasible
        apart = max(self.upper_bound - self.value, self.value - self.lower_bound)
        return apart <= self.margin and not self.is_above_bound

    @property
    def is_optimal(self) -> bool:
        """Whether the best device is proved to be as good as the best exact equilibrium."""
        return self.best is not None and self.best.is_confirmed and self.is_settled

    @property
    def is_converged(self) -> bool:
        """Whether a device is accepted, and not only because rounding has widened a default."""
        best = self.best
        return best is not None and (best.is_confirmed or not best.tolerance.is_default)

    @property
    def near_miss(self) -> Miss | None:
        """The nearest miss, if it is better than the best device by more than it could buy."""
        if self.miss is None or self.is_settled:
            return None
        if self.best is None:
            return self.miss
        is_far_better = self._worth_of_miss(self.miss.verdict) > self.problem.to_scaled(self.value)
        return self.miss if is_far_better else None

    def meets_bound(self, verdict: Verdict) -> bool:
        """Whether a device's value equals the upper bound."""
        return abs(verdict.value - self.upper_bound) <= self.margin

    def hope(self, verdict: Verdict) -> float:
        """The scaled objective that a device may keep, at best, once it is within the tolerance."""
        return self.problem.to_scaled(verdict.value) - tuning.LEAST_BOUGHT * verdict.violation

    def offer_range(self, least: float, most: float) -> None:
        """Takes bounds on the objective of every equilibrium, whatever the floors."""
        self.upper_bound = min(self.upper_bound, float(most))
        self._least = max(self._least, float(least))
        if not self._has_floors:  # Every game has an equilibrium.
            self.lower_bound = max(self.lower_bound, self._least)

    def offer_size(self, size: float) -> None:
        """Takes a bound on the size of the objective's terms, in any equilibrium.

        The top of a long ladder can make the scale dwarf all that an equilibrium could pay.
        """
        if self.problem.has_objective:
            self._unit = min(self._unit, float(size))

    def offer_bound(self, scaled_bound: float, multipliers: Floats | None = None) -> None:
        """Takes an upper bound on the scaled objective, if it is the best yet."""
        bound = float(self.problem.from_scaled(scaled_bound))
        if bound < self.upper_bound:
            self.upper_bound = bound
            self.multipliers = multipliers

    def offer(self, candidates: Iterable[Candidate], method: str) -> list[Verdict]:
        """Measures candidates of the rescaled game, until one of them settles the search."""
        verdicts = []
        for candidate in candidates:
            verdicts.append(self._consider(candidate, method))
            if self.is_settled:
                break
        if verdicts:
            best = max(verdicts, key=lambda verdict: (verdict.is_accepted, verdict.merit))
            for notify in self.on_offer:
                notify(method, best)
        return verdicts

    def check(self, device: CorrelationDevice, method: str, part: str) -> Checked:
        """Measures a device of the game itself, without keeping it."""
        game = self.problem.game
        sums = device.sums()
        incentives = find_incentives(game.original.forest, sums)
        values = np.append(incentives.values, game.mediator_value(lambda: device))
        rounding = np.append(
            rounding_errors(game.original.forest, sums), ROUNDING * abs(values[-1])
        )
        is_confirmed = own_excess(rounding, defaults.OPTIMIZE_OWN_TOLERANCE * game.scales) <= 1
        # Chance's probabilities may be rounded too, which moves even a constant.
        rounding += abs(values - game.lowest) * (game.scales == 0)

        tolerance = self.problem.tolerance.widened(rounding)
        verdict = self._verdict(incentives, values, tolerance)
        moved = float((abs(self.problem.objective.weights) @ rounding).max())
        return Checked(device, method, part, verdict, tolerance, moved, is_confirmed)

    def check_miss(self, miss: Miss) -> Checked:
        """Builds a miss, and measures it in the game itself."""
        device = miss.candidate.device(self.problem.game.original, tuning.FEW_PLANS)
        return self.check(device, miss.method, miss.candidate.name)

    def _consider(self, candidate: Candidate, method: str) -> Verdict:
        """Judges by the candidate's sums, and builds it only if it promises to be kept."""
        verdict = self.screen(candidate)
        if not verdict.is_accepted:
            self._note_miss(Miss(candidate, method, verdict))
            return verdict

        may_raise_bound = verdict.value > self.lower_bound + self.margin / 2
        is_proof = may_raise_bound and self._is_exact(candidate, verdict)
        if not is_proof and self.meets_bound(verdict):
            self._note_uncorrected(Miss(candidate, method, verdict))  # Exactness would prove it.
        if not is_proof and not self._would_improve(verdict.value, self.best):
            return verdict
        checked = self.check_miss(Miss(candidate, method, verdict))
        if not checked.verdict.is_accepted:
            self._note_miss(Miss(candidate, method, checked.verdict))
        elif is_proof:
            self._exact = checked
            self.lower_bound = max(self.lower_bound, checked.verdict.value)
        elif self._would_improve(checked.verdict.value, self.best):
            self._inexact = checked
        return checked.verdict

    def screen(self, candidate: Candidate) -> Verdict:
        """Measures a candidate of the rescaled game by its sums, without keeping it."""
        game = self.problem.game
        incentives = find_incentives(game.tree.forest, candidate.sums)
        mediators = game.mediator_value(lambda: candidate.device(game.tree))
        values = np.append(incentives.values + game.shifts[:-1], mediators)
        if self.problem.has_objective and game.is_duel:
            self._bound_duel(values, float(incentives.cce.sum()))
        tolerance = self.problem.tolerance
        if self.problem.game.is_rescaled or self._has_floors:
            tolerance = tolerance.widened(ROUNDING * abs(values))
        return self._verdict(incentives, values, tolerance)

    def _verdict(self, incentives: Incentives, values: Floats, tolerance: Tolerance) -> Verdict:
        problem = self.problem
        distances = problem.concept.distances(incentives)
        excess = tolerance.excess(distances, efce_gap(incentives))
        violation = float(distances @ problem.game.inverse_scales[:-1])
        floor_excess = 0.0
        if self._has_floors:
            shortfalls = (problem.objective.floors - values).clip(0.0)
            floor_excess = tolerance.floor_excess(shortfalls)
            violation += float(shortfalls @ problem.game.inverse_scales)
        excess = max(excess, floor_excess)
        value = problem.objective.of(values)
        merit = problem.to_scaled(value) - tuning.PRICE_OF_VIOLATION * violation
        return Verdict(
            value=value,
            distance=float(distances.sum()),
            excess=excess,
            violation=violation,
            merit=merit if problem.has_objective else -excess,
            meets_floors=floor_excess <= 1,
            incentives=incentives,
        )

    def _would_improve(self, value: float, held: Checked | None) -> bool:
        if held is None:
            return True
        bound = self.upper_bound
        if max(value, held.verdict.value) <= bound:  # A distant bound would round the gain away.
            return value - held.verdict.value > self.margin / 2
        return abs(bound - held.verdict.value) - abs(bound - value) > self.margin / 2

    def _is_exact(self, candidate: Candidate, verdict: Verdict) -> bool:
        """The candidate itself is tried: peeling a flow would round the chances of rare plans."""
        game = self.problem.game
        if verdict.violation > tuning.MAYBE_EXACT:
            return False
        concept = self.problem.concept
        floors = self.problem.objective.floors[:-1]
        rescaled = candidate.device(game.tree)
        if not is_exact(rescaled, candidate.sums, concept, floors - game.shifts[:-1]):
            return False
        if not game.is_rescaled:
            return True
        original = candidate.device(game.original)
        return is_exact(original, original.sums(), concept, floors)

    def _note_miss(self, miss: Miss) -> None:
        verdict = miss.verdict
        if verdict.meets_floors and (
            self.miss is None
            or self._worth_of_miss(verdict) > self._worth_of_miss(self.miss.verdict)
        ):
            self.miss = miss
        self._note_uncorrected(miss)

    def _note_uncorrected(self, miss: Miss) -> None:
        verdict = miss.verdict
        earlier = self.uncorrected.get(miss.method)
        if miss.candidate.only_block and (earlier is None or verdict.merit > earlier[1].merit):
            self.uncorrected[miss.method] = (miss.candidate.only_block, verdict)

    def _worth_of_miss(self, verdict: Verdict) -> float:
        """Its scaled objective, less the most that its violation is likely to have bought."""
        if not self.problem.has_objective:
            return verdict.merit
        credible = self.problem.to_scaled(min(verdict.value, self.upper_bound))
        return credible - tuning.MOST_BOUGHT * verdict.violation

    def _bound_duel(self, values: Floats, cce_dist: float) -> None:
        """Every equilibrium pays the minimax value, and any device comes within cce_dist of it."""
        objective = self.problem.objective
        margins = abs(objective.weights[:, 0] - objective.weights[:, 1]) * cce_dist
        parts = objective.weights @ values + objective.offsets
        self.offer_range((parts - margins).min(), (parts + margins).min())
        if (values + cce_dist + ROUNDING * abs(values) < objective.floors - self.margin).any():
            self.upper_bound = -math.inf
        elif (values - cce_dist >= objective.floors).all():
            self.lower_bound = max(self.lower_bound, self._least)
