"""The deviator and the enforcer together, and the penalty that limits how hard they can press."""

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.judge import Verdict
from efce_spiel.search.methods.opponent.deviator import Deviator
from efce_spiel.search.methods.opponent.enforcer import Enforcer
from efce_spiel.search.problem import Problem
from efce_spiel.search.trend import Trend
from efce_spiel.sequence_form.treeplex import players_of


class Opponent:
    """Learns the multipliers of a problem's constraints.

    Args:
        problem: the problem.
        units: by player, what one of its scales is in the gains that the deviator is shown.

    Attributes:
        deviator, enforcer: its two parts.
        penalty: the price of a violation of one scale, against an objective of scale 1.
        raised_at: the iteration at which that was last raised.
        violations: those of the mediator's candidates.
    """

    def __init__(self, problem: Problem, units: Floats) -> None:
        self._problem = problem
        forest = problem.game.tree.forest
        self.deviator = Deviator(forest, problem.concept, tuning.MOST_REGRET * units)
        self._inverse_units = np.divide(1.0, units, out=np.zeros(len(units)), where=units > 0)
        self.enforcer = Enforcer(problem.scaled)
        self.penalty = tuning.FIRST_PENALTY
        self.raised_at = 0
        self.violations = Trend()
        self._adapted_at = 0
        self._sequence_player = players_of(forest, np.arange(len(forest.infoset_of)))

    @property
    def penalties(self) -> Floats:
        """By player: the price of a gain of 1, as the deviator is shown it."""
        return self.penalty * self._inverse_units

    def multipliers(self) -> Floats:
        """Its present strategy, as multipliers of the rows of `Constraints`."""
        by_cell, by_deviation = self.deviator.multipliers(self.penalty)
        by_part, by_floor = self.enforcer.multipliers(self.penalty)
        return np.concatenate([by_cell, by_part, by_deviation, by_floor])

    def observe_terms(self, terms: Floats) -> None:
        """A step of learning, against a device with these terms of `Constraints`."""
        earned, cells = np.split(terms[:-2], [len(self._sequence_player)])
        self.deviator.observe_terms(earned, cells)
        if self.enforcer.has_choices:
            values = np.append(np.bincount(self._sequence_player, earned), terms[-2])
            self.enforcer.observe(values, tuning.MOST_REGRET)

    def adapt(self, iterations: int, verdict: Verdict) -> None:
        """Raises the penalty if play has settled where the opponent can press no harder."""
        saturation = self._take_saturation(iterations)
        self.violations.note(iterations, verdict.violation)
        if verdict.is_accepted or not self._problem.has_objective:
            return
        is_far = self.violations.level() > tuning.CLEAR_VIOLATION
        if not is_far and iterations < tuning.FAIR_TRIAL:
            return  # It may only be swinging.

        def has_stalled_since(share: float) -> bool:
            has_had_time = self.raised_at <= share * iterations
            return has_had_time and not self.violations.has_fallen(share, tuning.CLEAR_FALL)

        is_saturated = saturation > tuning.HIGH_SATURATION and has_stalled_since(0.7)
        if (
            is_saturated or (is_far and has_stalled_since(1 / 3))
        ) and self.penalty < tuning.MAX_PENALTY:
            factor = 4.0 if saturation > tuning.FULL_SATURATION else 2.0
            self.deviator.widen(self.penalties, factor)
            self.enforcer.widen(factor)
            self.penalty *= factor
            self.raised_at = iterations

    def _take_saturation(self, iterations: int) -> float:
        """The share of the penalty that was used, where play was at fault, since the last call."""
        elapsed = max(iterations - self._adapted_at, 1)
        self._adapted_at = iterations
        deviators = self.deviator.take_pressures(self._inverse_units)
        enforcers = self.enforcer.take_pressures(self.penalty)
        faults = np.append(deviators[0], enforcers[0]).clip(0.0)
        used = np.append(deviators[1], enforcers[1]) / (elapsed * self.penalty)
        return float(faults @ used / (faults.sum() or 1.0))
