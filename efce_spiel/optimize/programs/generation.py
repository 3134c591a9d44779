"""Column generation: the master program and pricing take turns."""

import itertools
import math

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.scales import random_plans
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.joint_sequences import JointSequences, affordable_size
from efce_spiel.optimize.programs.master import Master, MasterSolution
from efce_spiel.optimize.programs.pricing import best_joint_plan, climb, lagrangian
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.payoffs import PayoffTable, gradients_of

METHOD = "column generation"

_NEGLIGIBLE = defaults.OPTIMIZE_TOLERANCE / 50
_STARTS = 32
_MEMBERS_PER_ROUND = 24
_FIRST_PENALTY = 1e2
_MAX_PENALTY = 1e8
# The master's multipliers swing widely from round to round. Those of the relaxation are often
# nearly right, so quick pricing leans on them, by these fractions in turn, while that helps.
_LEANINGS = (0.9, 0.5, 0.0, 0.0, 0.0)
_PATIENCE = 150  # Rounds in which neither the master's optimum nor the bound moves.


class ColumnGeneration:
    """Improves an incumbent. The master keeps its members from one goal to the next."""

    def __init__(self, constraints: Constraints, rng: np.random.Generator) -> None:
        self.master = Master(constraints)
        self._constraints = constraints
        self._forest = constraints.model.tree.forest
        self._rng = rng
        self._penalty = _FIRST_PENALTY

    def run(
        self,
        best: Incumbent,
        budget: Budget,
        *,
        joint: JointSequences | None = None,
        guide: Floats | None = None,
        max_rounds: float = math.inf,
    ) -> None:
        """Goes on until `best` is settled, pricing finds nothing, or the budget is spent.

        Args:
            best: is offered every device and bound that is found.
            budget: a round is one of its steps.
            joint: if given, exact pricing takes over whenever quick pricing fails.
            guide: the multipliers of the relaxation.
            max_rounds: a further limit.
        """
        goal = best.scaled.goal
        deadline = budget.deadline
        narrowest = math.inf
        last_progress = 0
        for number in itertools.count():
            if number >= min(max_rounds, last_progress + _PATIENCE):
                return
            solution = self._solve_master(best, budget)
            if solution is None or best.is_settled or deadline.has_passed:
                return

            # The master's dual for the sum of the weights is its optimum, penalty included.
            gap = best.to_scaled(best.upper_bound) - solution.threshold
            if gap < narrowest - _NEGLIGIBLE:
                narrowest = gap
                last_progress = number

            game = lagrangian(self._constraints, goal, solution.multipliers)
            if self._price_quickly(best, solution, game, guide, deadline):
                continue
            if joint is not None and self._price_exactly(best, solution, game, joint, deadline):
                continue
            if solution.violation <= _NEGLIGIBLE or self._penalty >= _MAX_PENALTY:
                return
            self._penalty *= 10
            narrowest = math.inf

    def _solve_master(self, best: Incumbent, budget: Budget) -> MasterSolution | None:
        """Takes a step: finds the best mixture of the members at hand, and offers it."""
        if budget.is_spent:
            return None
        budget.spend()
        solution = self.master.maximize(best.scaled.goal, self._penalty, budget.deadline)
        if solution and solution.violation <= _NEGLIGIBLE and best.is_improved_by(solution.value):
            members = zip(solution.weights.tolist(), solution.profiles, strict=True)
            best.offer(CorrelationDevice.from_profiles(best.model.game, members), METHOD)
        return solution

    def _price_quickly(
        self,
        best: Incumbent,
        solution: MasterSolution,
        game: PayoffTable,
        guide: Floats | None,
        deadline: Deadline,
    ) -> bool:
        heaviest = solution.profiles[np.argsort(-solution.weights)[:_STARTS]]
        for leaning in _LEANINGS:
            if deadline.has_passed:
                break
            steadied = game
            if guide is not None and leaning:
                multipliers = leaning * guide + (1 - leaning) * solution.multipliers
                steadied = lagrangian(self._constraints, best.scaled.goal, multipliers)
            starts = np.vstack([heaviest, random_plans(self._forest, self._rng, _STARTS)])
            plans = climb(self._forest, steadied, starts, self._rng, deadline)
            if self._add_helpful(plans, solution, game, deadline):
                return True
        return False

    def _price_exactly(
        self,
        best: Incumbent,
        solution: MasterSolution,
        game: PayoffTable,
        joint: JointSequences,
        deadline: Deadline,
    ) -> bool:
        if len(joint) > affordable_size(deadline):
            return False
        profile, bound = best_joint_plan(joint, game, deadline)
        best.offer_bound(bound)
        if profile is None or best.is_settled:
            return False
        # One player's plan may be mixed, and the others' are pure only up to a tolerance.
        plans = climb(self._forest, game, np.array([profile]), self._rng, deadline)
        return self._add_helpful(plans, solution, game, deadline)

    def _add_helpful(
        self, plans: Floats, solution: MasterSolution, game: PayoffTable, deadline: Deadline
    ) -> bool:
        """Whether any of `plans` was new to the master and would improve its solution."""
        earned = plans * gradients_of(game, plans)
        payoffs = earned[:, : game.sequence_bounds[1]].sum(axis=1)
        ranked = np.argsort(-payoffs)
        helpful = plans[ranked[payoffs[ranked] > solution.threshold + _NEGLIGIBLE]]
        return self.master.add(helpful, deadline, _MEMBERS_PER_ROUND) > 0
