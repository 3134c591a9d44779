"""Column generation: the master program and pricing take turns."""

import itertools
import math

import numpy as np

from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.joint_sequences import JointSequences, affordable_size
from efce_spiel.optimize.programs.master import Master, MasterSolution
from efce_spiel.optimize.programs.pricing import BestResponses, best_joint_plan, lagrangian
from efce_spiel.optimize.units import NEGLIGIBLE
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import gradients_of
from efce_spiel.sequence_form.payoffs import PayoffTable

_STARTS = 32
_MEMBERS_PER_ROUND = 24
_FIRST_PENALTY, _MAX_PENALTY = 1e2, 1e8
# The master's multipliers swing widely from round to round. Those of the relaxation are often
# nearly right, so quick pricing leans on them, by these fractions in turn, while that helps.
_LEANINGS = (0.9, 0.5, 0.0, 0.0, 0.0)


class ColumnGeneration:
    def __init__(self, constraints: Constraints) -> None:
        self.master = Master(constraints)
        self._constraints = constraints
        self._responses = BestResponses(constraints.tree.forest)
        self._penalty = _FIRST_PENALTY

    def run(
        self,
        best: Incumbent,
        deadline: Deadline,
        *,
        joint: JointSequences | None = None,
        guide: Floats | None = None,
        max_rounds: float = math.inf,
    ) -> None:
        """Improves `best` until it is optimal, pricing finds nothing, or a budget is spent.

        Args:
            joint: if given, exact pricing takes over whenever quick pricing fails.
            guide: the multipliers of the relaxation.
        """
        for _ in itertools.takewhile(lambda number: number < max_rounds, itertools.count()):
            mixture = self.master.maximize(best.objective, self._penalty, deadline)
            if mixture is None:
                return
            if mixture.violation <= NEGLIGIBLE and best.is_improved_by(mixture.value):
                members = zip(mixture.weights.tolist(), mixture.profiles, strict=True)
                best.offer(CorrelationDevice.from_profiles(self._constraints.tree, members))
            if best.is_optimal or deadline.has_passed:
                return
            game = lagrangian(self._constraints, best.objective, mixture.multipliers)
            if self._price_quickly(best, mixture, game, guide, deadline):
                continue
            if joint is not None and self._price_exactly(best, mixture, game, joint, deadline):
                continue
            if mixture.violation <= NEGLIGIBLE or self._penalty >= _MAX_PENALTY:
                return
            self._penalty *= 10

    def _price_quickly(
        self,
        best: Incumbent,
        mixture: MasterSolution,
        game: PayoffTable,
        guide: Floats | None,
        deadline: Deadline,
    ) -> bool:
        heaviest = mixture.profiles[np.argsort(-mixture.weights)[:_STARTS]]
        for leaning in _LEANINGS:
            if deadline.has_passed:
                break
            steadied = game
            if guide is not None and leaning:
                multipliers = leaning * guide + (1 - leaning) * mixture.multipliers
                steadied = lagrangian(self._constraints, best.objective, multipliers)
            starts = np.vstack([heaviest, self._responses.random_plans(_STARTS)])
            plans = self._responses.climb(steadied, starts, deadline)
            if self._add_helpful(plans, mixture, game, deadline):
                return True
        return False

    def _price_exactly(
        self,
        best: Incumbent,
        mixture: MasterSolution,
        game: PayoffTable,
        joint: JointSequences,
        deadline: Deadline,
    ) -> bool:
        if len(joint) > affordable_size(deadline):
            return False
        profile, bound = best_joint_plan(joint, game, deadline)
        best.offer_bound(bound + self._constraints.leftover(mixture.multipliers))
        if profile is None or best.is_optimal:
            return False
        # One player's plan may be mixed, and the others' are pure only up to a tolerance.
        plans = self._responses.climb(game, np.array([profile]), deadline)
        return self._add_helpful(plans, mixture, game, deadline)

    def _add_helpful(
        self, plans: Floats, mixture: MasterSolution, game: PayoffTable, deadline: Deadline
    ) -> bool:
        """Whether any of `plans` was new to the master and would improve its mixture."""
        payoffs = (plans * gradients_of(game, plans))[:, : game.sequence_bounds[1]].sum(axis=1)
        ranked = np.argsort(-payoffs)
        helpful = plans[ranked[payoffs[ranked] > mixture.threshold + NEGLIGIBLE]]
        return self.master.add(helpful, deadline, _MEMBERS_PER_ROUND) > 0
