"""The mediator's adversary, which learns the multipliers of a problem's constraints.

Its deviator sets those of the incentives. It also learns to stress the objective's lowest part, and
to enforce each floor that is not met. A *penalty* limits how hard it can press.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.candidates import Candidate
from efce_spiel.search.deviations import Disobedience
from efce_spiel.search.learners.deviator import Deviator
from efce_spiel.search.learners.matching import MOST_REGRET, Choices, widen_choices
from efce_spiel.search.problem import Problem
from efce_spiel.search.trend import FAIR_TRIAL, Trend
from efce_spiel.search.values import Values

_FIRST_PENALTY = 1.5  # A larger penalty than the game needs only slows learning.
_MAX_PENALTY = 1e6
_HIGH_SATURATION = 0.5  # If this share of the penalty is in use, it is doubled;
_FULL_SATURATION = 0.9  # and if this share, quadrupled.
_CLEAR_VIOLATION = 3e-3  # Play that is nearer than this may only be swinging.


class Adversary:
    """Call `choose` and `observe` in turn, and now and then `adapt`.

    Attributes:
        penalty: the price of a violation of one unit, in the objective's unit.
        raised_at: the iteration at which that was last raised.
        violations: those of the mediator's candidates.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._units = problem.units.players
        self._deviator = Deviator(
            problem.tree.forest, problem.deviations, MOST_REGRET * self._units
        )
        self._parts = Choices(1, len(problem.objective.parts))
        self._floors = Choices(len(problem.objective.floors), 2)  # To enforce it, or to let it be.
        self._has_choices = len(problem.objective.rows) > 1
        # By deviation and then by floor, over the steps since `adapt`: its fault, and its pressure.
        self._faults = np.zeros(len(self._deviator.gains) + len(self._floors.play))
        self._pressures = np.zeros(len(self._faults))
        self._steps = 0
        self.penalty = _FIRST_PENALTY
        self.raised_at = 0
        self.violations = Trend()

    @property
    def most_regret(self) -> float:
        """That one step may add for the mediator, in the game's units."""
        return MOST_REGRET * self.penalty * self._problem.unit

    def choose(self) -> tuple[Floats, Disobedience]:
        """Its present multipliers: of the objective's rows, and of the deviations."""
        problem = self._problem
        rows = np.append(self._parts.play[0], self.penalty * self._floors.play[:, 0])
        disobedience = self._deviator.choose(self.penalty * problem.unit / self._units)
        return rows * problem.unit / problem.row_units, disobedience

    def observe(self, earned: Floats, cells: Floats) -> None:
        """A step of learning, against a device with these terms."""
        problem = self._problem
        deviations = len(self._deviator.gains)
        self._deviator.observe(earned, cells)
        self._faults[:deviations] += self._deviator.gains
        self._pressures[:deviations] += 1.0 - self._deviator.left
        self._steps += 1
        if self._has_choices:  # A function is the only part, and so no matter of choice.
            values = np.add.reduceat(earned, problem.tree.forest.sequence_bounds[:-1])
            rows = problem.objective.rows @ Values(values).vector / problem.row_units
            parts, floors = np.split(-rows, [len(problem.objective.parts)])
            self._faults[deviations:] += floors
            self._pressures[deviations:] += self._floors.play[:, 0]
            self._parts.observe(parts, MOST_REGRET)
            self._floors.observe(np.column_stack([floors, 0 * floors]), MOST_REGRET)

    def adapt(self, iterations: int, candidate: Candidate) -> None:
        """Raises the penalty if play has settled where the adversary can press no harder."""
        saturation = self._take_saturation()
        self.violations.note(iterations, candidate.violation)
        if candidate.is_accepted or not self._problem.has_objective or self.penalty > _MAX_PENALTY:
            return
        is_far = self.violations.level() > _CLEAR_VIOLATION
        if not is_far and iterations < FAIR_TRIAL:
            return

        def has_stalled_since(share: float) -> bool:
            return self.raised_at <= share * iterations and not self.violations.has_fallen(share)

        is_saturated = saturation > _HIGH_SATURATION and has_stalled_since(0.7)
        if is_saturated or (is_far and has_stalled_since(1 / 3)):
            factor = 4.0 if saturation > _FULL_SATURATION else 2.0
            self._deviator.widen(factor)
            widen_choices(self._floors.play, self._floors.regrets, 1 / factor, factor)
            self.penalty *= factor
            self.raised_at = iterations

    def _take_saturation(self) -> float:
        """The share of the penalty that was used, where play was at fault, since the last call."""
        faults = self._faults.clip(0.0)
        faults[: len(self._deviator.gains)] /= self._units[self._problem.deviations.player]
        saturation = faults @ self._pressures / (max(self._steps, 1) * (faults.sum() or 1.0))
        self._faults[:] = 0.0
        self._pressures[:] = 0.0
        self._steps = 0
        return float(saturation)
