"""The best equilibrium and the best bound of a search. Nothing gets in unmeasured."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.incentives import Incentives, find_incentives
from efce_spiel.equilibrium.measuring.report import Report, make_report
from efce_spiel.equilibrium.measuring.scales import ROUNDING, payoff_scales, rounding_errors
from efce_spiel.equilibrium.measuring.targets import own_excess, ratio
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.goal import Goal, ScaledGoal
from efce_spiel.optimize.model import Model

# By default, a player's part of the distance may be this many tolerances of its own scale.
_OWN_TOLERANCES = 10


class Standing(NamedTuple):
    """How a device does.

    Attributes:
        value: its objective.
        distance: the concept's distance.
        excess: the greatest ratio of a distance, or a shortfall from a floor, to what is allowed.
        violation: the sum of the players' distances and shortfalls, each in its own scales.
    """

    value: float
    distance: float
    excess: float
    violation: float

    @property
    def is_acceptable(self) -> bool:
        return self.excess <= 1


class Held(NamedTuple):
    """An equilibrium that a search has found and checked.

    Attributes:
        tolerance: the distance that it was allowed.
        rounding: how far rounding may have moved its objective.
        is_confirmed: whether rounding in its report is less than the default tolerance.
    """

    device: CorrelationDevice
    report: Report
    method: str
    value: float
    tolerance: float
    rounding: float
    is_confirmed: bool


class Incumbent:
    """Keeps the best of the devices and bounds that it is offered, all in the game's units.

    Attributes:
        scaled: the goal as programs and steering see it.
        held: the best equilibrium so far, if any.
        upper_bound: no equilibrium that meets the floors has a greater value.
        tolerance: the concept's distance that is allowed, apart from rounding.
        max_gap: a value this close to the bound is optimal.
        on_measure: is told the method and the standing of each round's best device.
    """

    def __init__(self, model: Model, concept: str, goal: Goal, tolerance: float | None) -> None:
        self.model = model
        self.concept = concept
        self.goal = goal
        self.scaled = ScaledGoal.of(goal, model)
        self.held: Held | None = None
        self.on_measure: Callable[[str, Standing], object] = lambda method, standing: None

        scales = payoff_scales(model.game)
        self._is_default = tolerance is None
        self.tolerance = defaults.OPTIMIZE_TOLERANCE * float(scales.max())
        self._own_limits = _OWN_TOLERANCES * defaults.OPTIMIZE_TOLERANCE * scales
        self._floor_slack = defaults.OPTIMIZE_TOLERANCE * model.scales
        if tolerance is not None:
            self.tolerance = tolerance
            self._floor_slack = np.full(len(model.scales), tolerance)
        self.max_gap = defaults.OPTIMIZE_TOLERANCE * self.scaled.unit

        # Each figure at its most helpful.
        extremes = np.maximum(goal.weights * model.lowest, goal.weights * model.highest)
        self.upper_bound = float((extremes.sum(axis=1) + goal.offsets).min())
        if (goal.floors > model.highest + self._floor_slack).any():
            self.upper_bound = -math.inf

    @property
    def value(self) -> float:
        """That of the best equilibrium; -inf without one."""
        return -math.inf if self.held is None else self.held.value

    @property
    def is_settled(self) -> bool:
        """Whether the value meets the bound as closely as rounding lets it, or none can exist."""
        if self.held is None:
            return self.upper_bound == -math.inf
        return self.upper_bound - self.value <= self.max_gap + self.held.rounding

    @property
    def is_optimal(self) -> bool:
        """Whether the best equilibrium is proved to be the best there is."""
        return self.held is not None and self.held.is_confirmed and self.is_settled

    def to_scaled(self, value: float) -> float:
        """An objective in the game's units, as the scaled goal has it."""
        return (value - self.scaled.base) / (self.scaled.unit or 1.0)

    def is_improved_by(self, scaled_value: float) -> bool:
        """Whether a device of this scaled objective would be worth measuring."""
        return self.scaled.base + self.scaled.unit * scaled_value > self.value + self.max_gap / 1000

    def offer_bound(self, scaled_bound: float) -> None:
        """Takes a bound on the scaled objective, if it is the best yet."""
        if math.isfinite(scaled_bound):
            bound = self.scaled.base + self.scaled.unit * scaled_bound
            self.upper_bound = min(self.upper_bound, bound)

    def bound_with_foresight(self) -> None:
        """Bounds the objective by what obedient players could reach if they saw everything."""
        terminals = self.model.terminals
        parts = terminals.figures @ self.goal.weights.T + self.goal.offsets
        # The least of several parts is at most each of them, and at most their mean.
        for worth in [*parts.T, parts.mean(axis=1)]:
            self.upper_bound = min(self.upper_bound, terminals.best_with_foresight(worth))

    def offer(self, device: CorrelationDevice, method: str) -> None:
        """Measures a device of the game itself, and keeps it if it is the best equilibrium yet."""
        self.on_measure(method, self._check(device, method))

    def screen(self, candidates: list[Candidate], method: str) -> list[Standing]:
        """Judges candidates in the model, and offers the most promising, if any is.

        Of those that are about equally good, the first is preferred.
        """
        standings = [self._judge_in_model(candidate) for candidate in candidates]
        nearest = min(standings, key=lambda standing: standing.excess)
        if nearest.is_acceptable:
            top = max(standing.value for standing in standings if standing.is_acceptable)
            for candidate, standing in zip(candidates, standings, strict=True):
                if standing.is_acceptable and standing.value >= top - self.max_gap:
                    nearest = standing
                    if standing.value > self.value + self.max_gap / 2 or self.held is None:
                        nearest = self._check(candidate.device(self.model.game), method)
                    break
        self.on_measure(method, nearest)
        return standings

    def _judge_in_model(self, candidate: Candidate) -> Standing:
        model = self.model
        incentives = find_incentives(model.tree.forest, candidate.sums)
        shifts = model.shifts[:-1] * (model.tree is not model.game)
        figures = np.append(incentives.values + shifts, model.bonus_of(candidate))
        self._bound_duel(incentives, figures)
        return self._standing(incentives, figures, np.zeros(len(figures)))

    def _check(self, device: CorrelationDevice, method: str) -> Standing:
        game = self.model.game
        sums = device.sums()
        incentives = find_incentives(game.forest, sums)
        bonus = self.model.bonus_of(Candidate(method, sums, device.blocks))
        figures = np.append(incentives.values, bonus)
        rounding = np.append(rounding_errors(game.forest, sums), ROUNDING * abs(bonus))
        if self.model.tree is game:
            self._bound_duel(incentives, figures)

        standing = self._standing(incentives, figures, rounding)
        if standing.is_acceptable and standing.value > self.value:
            is_blurred = own_excess(rounding[:-1], self._own_limits) > 1
            self.held = Held(
                device=device,
                report=make_report(game, incentives),
                method=method,
                value=standing.value,
                tolerance=float(self.tolerance + self._is_default * rounding[:-1].sum()),
                rounding=float((abs(self.goal.weights) @ rounding).max()),
                is_confirmed=not is_blurred,
            )
        return standing

    def _standing(self, incentives: Incentives, figures: Floats, rounding: Floats) -> Standing:
        distances = getattr(incentives, self.concept)
        shortfalls = (self.goal.floors - figures).clip(0.0)
        inverse_scales = self.model.inverse_scales
        if self._is_default:
            # Rounding is forgiven here. A result that needs much of that is not called optimal.
            beyond_rounding = (distances - rounding[:-1]).clip(0.0) * (inverse_scales[:-1] > 0)
            excess = ratio(beyond_rounding.sum(), self.tolerance)
            excess = max(excess, own_excess(beyond_rounding, self._own_limits))
        else:
            excess = ratio(float(distances.sum()), self.tolerance)
        for figure in self.goal.floored:
            shortfall = float(shortfalls[figure] - rounding[figure])
            excess = max(excess, ratio(shortfall, float(self._floor_slack[figure])))
        return Standing(
            value=self.goal.value(figures),
            distance=float(distances.sum()),
            excess=float(excess),
            violation=float(distances @ inverse_scales[:-1] + shortfalls @ inverse_scales),
        )

    def _bound_duel(self, incentives: Incentives, figures: Floats) -> None:
        """Every equilibrium pays the minimax value, and any device comes within cce_dist of it."""
        if self.model.is_zero_sum_duel:
            weights = self.goal.weights
            margins = abs(weights[:, 0] - weights[:, 1]) * incentives.cce.sum()
            bound = (weights @ figures + self.goal.offsets + margins).min()
            self.upper_bound = min(self.upper_bound, float(bound))
