"""The best equilibrium and the best bound of a search. Nothing gets in unmeasured."""

import math

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.incentives import Incentives
from efce_spiel.equilibrium.report import Report, make_report
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.units import (
    OWN_TOLERANCE,
    ROUNDING,
    TOLERANCE,
    payoff_magnitudes,
    payoff_ranges,
)


class Incumbent:
    """Holds figures in the game's units. The programs' `objective` has a range of at most 1.

    Attributes:
        objective: weighs the players' values, each in units of its payoff range.
    """

    def __init__(self, tree: GameTree, concept: str, weights: Floats) -> None:
        self._concept, self._weights = concept, weights
        low, high = tree.lowest_payoffs, tree.highest_payoffs
        largest, ranges = payoff_magnitudes(tree), payoff_ranges(tree)
        with np.errstate(over="ignore"):
            if not np.isfinite(2 * abs(weights) @ largest):
                raise InvalidInputError("The weights times the payoffs overflow. Scale them down.")
        self._unit = float(abs(weights) @ ranges)
        self._constant = float(weights @ (low * (ranges == 0)))
        self.objective = weights * ranges / (self._unit or 1.0)
        self._max_distance = TOLERANCE * tree.payoff_range + ROUNDING * largest.max()
        # Or else a player with small stakes could be made to play anything at all.
        self._max_own_distances = OWN_TOLERANCE * ranges + 10 * ROUNDING * largest
        self._max_own_distances[ranges == 0] = math.inf
        self._max_gap = TOLERANCE * self._unit + ROUNDING * float(abs(weights) @ largest)
        self.device: CorrelationDevice | None = None
        self.report: Report | None = None
        self.value = -math.inf
        payoffs = tree.payoffs.table().payoffs
        self._is_zero_sum_duel = tree.num_players == 2 and not payoffs.sum(axis=1).any()
        # Each player gets its favourite payoff; or play reaches every terminal that helps.
        self.upper_bound = min(
            float(np.maximum(weights * low, weights * high).sum()),
            float((payoffs @ weights).clip(0.0).sum()),
        )

    @property
    def is_optimal(self) -> bool:
        return self.upper_bound - self.value <= self._max_gap

    def is_improved_by(self, objective_value: float) -> bool:
        return self._constant + self._unit * objective_value > self.value + self._max_gap / 1000

    def offer(self, device: CorrelationDevice, report: Report | None = None) -> None:
        """Keeps the device if it is the best equilibrium yet. A `report` vouches that it is one."""
        is_equilibrium = True
        if report is None:
            incentives = device.incentives()
            report = make_report(device.tree, incentives)
            is_equilibrium = self._is_equilibrium(incentives)
        value = float(self._weights @ report.values)
        if self._is_zero_sum_duel:
            # Every equilibrium pays the minimax value, and any device comes within cce_dist of it.
            margin = float(np.ptp(self._weights)) * report.cce_dist
            self.upper_bound = min(self.upper_bound, value + margin)
        if is_equilibrium and value > self.value:
            self.device, self.report, self.value = device, report, value

    def _is_equilibrium(self, incentives: Incentives) -> bool:
        distances = getattr(incentives, self._concept)
        is_each_content = (distances <= self._max_own_distances).all()
        return bool(is_each_content and distances.sum() <= self._max_distance)

    def offer_bound(self, objective_bound: float) -> None:
        if math.isfinite(objective_bound):
            self.upper_bound = min(self.upper_bound, self._constant + self._unit * objective_bound)
