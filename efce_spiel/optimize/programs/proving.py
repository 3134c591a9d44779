"""Which of the programs runs when.

If the von Stengel-Forges program is exact, it is all that is needed. Otherwise quick pricing adds
to the members at hand, that program gives a bound, and exact pricing closes the gap.
"""

import functools
import itertools

import numpy as np

from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.decomposition import decompose
from efce_spiel.optimize.programs.generation import ColumnGeneration
from efce_spiel.optimize.programs.joint_sequences import JointSequences, affordable_size
from efce_spiel.optimize.programs.relaxation import Relaxation
from efce_spiel.runtime.budget import Budget
from efce_spiel.sequence_form.strategies import (
    to_behaviour,
    to_sequence_form,
)

METHOD = "linear program"

_FIRST_ROUNDS = 20  # Of quick pricing, so that there is an equilibrium before there is a bound.


class Programs:
    """The programs for an incumbent's goal, and for later ones that differ only in weights."""

    def __init__(self, best: Incumbent, rng: np.random.Generator) -> None:
        self._constraints = Constraints(best.model, best.concept, best.scaled.goal)
        self._rng = rng
        self._relaxation: Relaxation | None = None
        self._guide: Floats | None = None
        self._peeled: list[Floats] = []

    def relax(self, joint: JointSequences, best: Incumbent, budget: Budget) -> None:
        """Takes a bound from the von Stengel-Forges program, and devices if it gives any."""
        self._guide = None
        if budget.is_spent or len(joint) > affordable_size(budget.deadline):
            return
        budget.spend()
        self._relaxation = self._relaxation or Relaxation(self._constraints, joint)
        relaxed = self._relaxation.maximize(best.scaled.goal, budget.deadline.share(0.9))
        if relaxed is None:
            return
        best.offer_bound(relaxed.bound)
        self._guide = relaxed.multipliers

        game = best.model.game
        if not joint.is_exact:
            # With two players and opposed interests, the marginals are an equilibrium.
            behaviour = to_behaviour(joint.forest, relaxed.correlation_plan[joint.alone])
            marginals = to_sequence_form(joint.forest, behaviour)
            best.offer(CorrelationDevice.from_profiles(game, [(1.0, marginals)]), METHOD)
        if not best.is_settled:
            plans = decompose(joint, relaxed.correlation_plan)
            members = list(itertools.takewhile(lambda _: not budget.deadline.has_passed, plans))
            self._peeled = [plan for _, plan in members]
            if members:
                best.offer(CorrelationDevice.from_profiles(game, members), METHOD)

    def generate_columns(
        self, joint: JointSequences, best: Incumbent, budget: Budget, members: list[Floats]
    ) -> None:
        """Column generation, which starts from `members` and ends with exact pricing."""
        generation = self._generation
        generation.master.add(np.array(members), budget.deadline)
        if not joint.is_exact:
            generation.run(best, budget.share(0.2), max_rounds=_FIRST_ROUNDS)
            if not best.is_settled:
                self.relax(joint, best, budget.share(0.6))
        lacks_solutions = self._relaxation is not None and self._relaxation.is_infeasible
        if not best.is_settled and not lacks_solutions:
            generation.master.add(np.array(self._peeled), budget.deadline)
            generation.run(best, budget, joint=joint, guide=self._guide)

    @functools.cached_property
    def _generation(self) -> ColumnGeneration:
        return ColumnGeneration(self._constraints, self._rng)
