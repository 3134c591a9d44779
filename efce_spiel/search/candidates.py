"""Devices as the stages find them: measured by their sums, but not yet built."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.averaging import Block
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.ledger import Ledger
from efce_spiel.equilibrium.measuring.report import Report, make_report
from efce_spiel.equilibrium.measuring.scales import ROUNDING, rounding_errors
from efce_spiel.equilibrium.measuring.targets import Target, excess, fitted, own_excess, ratio
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.problem import Problem
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.incentives import Incentives, Sums, find_incentives
from efce_spiel.sequence_form.payoffs import PayoffTable

_EXACT = 1e-13  # The share of its terms that a trigger of an exact device may seem to gain.
_MAYBE_EXACT = 1e-10  # A violation, in units.
LEAST_BOUGHT = 1.5  # The least objective that a unit of violation is likely to have bought,
USUALLY_BOUGHT = 10.0  # what it typically has,
MOST_BOUGHT = 100.0  # and the most.

Source = Block | Flow | CorrelationDevice | Callable[[], Iterable[Block]]


class Candidate(NamedTuple):
    """A device, and how it does.

    Attributes:
        problem: what it was measured for.
        source: its members: a block, a flow, the device itself, or a function that yields blocks.
        part: which part of a learner's play it is, in words.
        sums: those of its ledger.
        values: each player's, and the function's mean.
        value: its objective.
        target: what it is held to, once rounding has been allowed for.
        excess: the greatest ratio of a distance, or a shortfall from a floor, to what is allowed.
        method: what made it, once the incumbent has seen it.
    """

    problem: Problem
    source: Source
    part: str
    sums: Sums
    incentives: Incentives
    values: Values
    value: float
    target: Target
    excess: float
    meets_floors: bool
    method: str = ""

    @property
    def device(self) -> CorrelationDevice:
        return build(self.problem.tree, self.source)

    @property
    def report(self) -> Report:
        return make_report(self.problem.tree, self.incentives)

    def built(self) -> "Candidate":
        """The device itself, measured again."""
        if isinstance(self.source, CorrelationDevice):
            return self
        return measure(self.problem, self.device, self.part)._replace(method=self.method)

    @property
    def is_accepted(self) -> bool:
        return bool(self.excess <= 1)

    @property
    def distance(self) -> float:
        """The concept's."""
        return float(self.problem.concept.distances(self.incentives).sum())

    @property
    def violation(self) -> float:
        """The sum of the players' distances and shortfalls, each in its own units."""
        problem = self.problem
        distances = problem.concept.distances(self.incentives) / problem.units.players
        shortfalls = (-problem.objective.floors @ self.values.vector).clip(0.0)
        floor_units = problem.row_units[len(problem.objective.parts) :]
        return float(distances.sum() + (shortfalls / floor_units).sum())

    @property
    def may_be_exact(self) -> bool:
        """Whether `is_exact` is worth asking."""
        rounding = self.rounding / self.problem.units.players
        return self.violation <= _MAYBE_EXACT + float(rounding.sum())

    @property
    def rounding(self) -> Floats:
        """How far rounding may have moved each player's value and gains."""
        return rounding_errors(self.problem.tree.forest, self.sums)

    @property
    def is_confirmed(self) -> bool:
        """False if rounding hides so much that its distance means little."""
        limits = defaults.OPTIMIZE_OWN_TOLERANCE * self.problem.scales.players
        return own_excess(self.rounding, limits) <= 1

    @property
    def margin(self) -> float:
        """The tolerance for comparing its value with a bound: 1e-7 of the size of what it pays.

        That size is at most the objective's unit, and at least the smallest payoff.
        """
        problem = self.problem
        weights = abs(problem.objective.parts).max(axis=0)
        sizes = Values(self.rounding / ROUNDING, abs(self.values.function))
        size = paid = float(weights @ sizes.vector)
        if paid < problem.unit and weights.any():
            is_weighed = weights > 0
            size = max(paid, (weights[is_weighed] * problem.least_payoffs.vector[is_weighed]).min())
        return float(defaults.OPTIMIZE_TOLERANCE * min(problem.unit, size) + 4 * ROUNDING * paid)

    def penalised(self, price: float) -> float:
        """Its value less a price on its violation, which may have bought some of that value."""
        if not self.problem.has_objective:
            return -self.excess
        return self.value - price * self.problem.unit * self.violation


def measure(
    problem: Problem, source: Source, part: str = "", sums: Sums | None = None
) -> Candidate:
    """Measures a device. Its `sums` may be at hand."""
    tree = problem.tree
    if sums is None and isinstance(source, tuple):
        ledger = Ledger(tree.forest, tree.payoffs)
        ledger.add(*source)
        sums = ledger.sums()
    elif sums is None:
        sums = build(tree, source).sums()
    incentives = find_incentives(tree.forest, sums, problem.committed)
    mean = 0.0
    if problem.function is not None:
        table = problem.function.table
        mean = float(build(tree, source).chances(table.sequences) @ table.payoffs[:, 0])
    values = Values(incentives.values, mean)
    value = float((problem.objective.parts @ values.vector).min())
    rounding = rounding_errors(tree.forest, sums)
    target = fitted(problem.target, tree, sums)

    floor_excess = 0.0
    if len(floors := problem.objective.floors):
        allowed = problem.allowed_shortfalls + Values.of(floors).players @ rounding
        allowed += ROUNDING * abs(Values.of(floors).constant)
        floor_excess = max(map(ratio, (-floors @ values.vector).tolist(), allowed.tolist()))
    worst = max(excess(target, tree.forest, incentives, problem.concept), floor_excess)
    meets_floors = floor_excess <= 1
    return Candidate(
        problem, source, part, sums, incentives, values, value, target, worst, meets_floors
    )


def is_exact(candidate: Candidate) -> bool:
    """Whether no trigger, however rare, gains more than rounding could add to its own terms."""
    if not candidate.may_be_exact:
        return False
    problem = candidate.problem
    tree = problem.tree
    device = candidate.device
    table = tree.payoffs.table()
    if isinstance(device.members, Flow):
        sizes = device.members.sizes(table)
    else:
        sizes = device.sums(PayoffTable(table.sequences, abs(table.payoffs), table.sequence_bounds))
    cells, earned, played = candidate.sums
    doubt = _EXACT * played[0] / sizes.played[0]
    lenient = Sums(cells - doubt * sizes.cells, earned + doubt * sizes.earned, played)
    incentives = find_incentives(tree.forest, lenient, problem.committed)
    # What a player with a constant payoff seems to gain comes from chance's rounded probabilities.
    gains = problem.concept.distances(incentives)[tree.highest_payoffs > tree.lowest_payoffs]
    surpluses = problem.objective.floors @ Values(incentives.values).vector
    return bool((gains <= 0).all() and (surpluses >= 0).all())


def alone(profile: Floats) -> Block:
    """The device of one member."""
    return np.ones(1), profile[None]


def build(tree: GameTree, source: Source) -> CorrelationDevice:
    """The device itself."""
    if isinstance(source, CorrelationDevice):
        return source
    if isinstance(source, Flow):
        return CorrelationDevice(tree, source)
    return CorrelationDevice.from_blocks(tree, [source] if isinstance(source, tuple) else source())
