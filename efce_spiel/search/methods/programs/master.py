"""The best mixture of the members found so far: the master program of column generation.

The members at hand may admit no equilibrium, so incentives can be violated, at a penalty.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.runtime.budget import Budget
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs.constraints import Constraints
from efce_spiel.search.methods.programs.held_program import LARGEST_ENTRY
from efce_spiel.search.objective import Objective
from efce_spiel.sequence_form.matrices import matrix_of

_PRIMAL_SIMPLEX = 4  # New columns and new costs leave the last basis feasible.
_BLOCK_FLOATS = 2**21


class MasterSolution(NamedTuple):
    """The members that an optimum of the master program uses, and its prices."""

    weights: Floats
    profiles: Floats
    value: float  # Of the scaled objective, without the penalty.
    violation: float  # The sum over incentives and floors.
    multipliers: Floats  # By row of the constraints.
    threshold: float  # A new member helps if its Lagrangian is above this.


class Master:
    """Columns: the free variables, the violations, then members, whose weights a last row sums.

    Attributes:
        last_work: about what the last solve has cost, with the members that were added for it.
    """

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        rows = constraints.num_rows
        count = len(constraints.incentive_rows)
        violations = matrix_of(constraints.incentive_rows, np.arange(count), (rows, count), -1.0)

        self._program = program = LinearProgram(simplex_strategy=_PRIMAL_SIMPLEX)
        program.add_rows(sparse.csr_array((rows, 0)), -math.inf, 0.0)
        program.add_columns(
            constraints.on_variables,
            constraints.variable_costs,
            constraints.variable_lower,
            math.inf,
        )
        program.add_columns(violations, 0.0, 0.0, math.inf)
        program.add_rows(sparse.csr_array((1, 0)), 1.0, 1.0)
        self._first_violation = len(constraints.variable_costs) - constraints.has_floors
        self._first_member = len(constraints.variable_costs) + count

        self._profiles: dict[bytes, Floats] = {}
        self._values = np.empty((0, constraints.values.shape[0]))
        self._last_used = np.empty(0)  # By member: the number of the solve.
        self._solves = 0
        self._entries_per_member = 0.0
        self.last_work = 0.0

    def add(self, profiles: Floats, limit: int | None = None) -> int:
        """Adds the members that are new, up to `limit`, and returns how many."""
        before = len(self._profiles)
        distinct = dict.fromkeys(profile.tobytes() for profile in profiles)
        new = [key for key in distinct if key not in self._profiles][:limit]
        length = max(_BLOCK_FLOATS // self._constraints.num_terms, 1)
        for start in range(0, len(new), length):
            self._add_block({key: np.frombuffer(key) for key in new[start : start + length]})
        return len(self._profiles) - before

    def maximize(
        self, objective: Objective, penalty: float, budget: Budget
    ) -> MasterSolution | None:
        """Takes a step: solves for a scaled objective. Returns None if HiGHS fails."""
        program = self._program
        constraints = self._constraints
        costs = (self._values @ constraints.value_costs(objective)).clip(
            -LARGEST_ENTRY, LARGEST_ENTRY
        )
        penalties = np.full(self._first_member - self._first_violation, -penalty)
        program.set_costs(self._first_violation, np.append(penalties, costs))
        entries = self._entries_per_member * len(costs) + constraints.num_rows
        work_per_pivot = tuning.WORK_PER_PIVOT + 2 * entries + 20 * constraints.num_rows
        program.limit_work(int(tuning.MAX_MASTER_WORK / work_per_pivot) + 100)
        is_solved = program.solve(budget.deadline.remaining)
        budget.spend()
        budget.check()
        adding = tuning.MEMBERS_PER_ROUND * constraints.num_terms
        self.last_work = program.iterations * work_per_pivot + tuning.WORK_PER_ENTRY * (
            entries + adding
        )
        if not is_solved or program.solution is None or program.duals is None:
            return None

        ends = [self._first_violation, self._first_member]
        variables, violations, weights = np.split(program.solution, ends)
        used = np.flatnonzero(weights > tuning.LEAST_FLOW)
        profiles = list(self._profiles.values())
        solution = MasterSolution(
            weights=weights[used],
            profiles=np.array([profiles[member] for member in used]),
            value=float(weights @ costs + variables @ constraints.variable_costs[: ends[0]]),
            violation=float(violations.sum()),
            multipliers=constraints.balanced(program.duals[:-1]),
            threshold=float(program.duals[-1]),
        )

        self._solves += 1
        self._last_used[used] = self._solves
        if len(weights) > 3 * len(used) + tuning.SPARE_MEMBERS:
            self._keep_latest(2 * len(used) + tuning.SPARE_MEMBERS // 2)
        return solution

    def _add_block(self, profiles: dict[bytes, Floats]) -> None:
        constraints = self._constraints
        terms = constraints.terms_of(np.array(list(profiles.values())))
        ones = sparse.csr_array(np.ones((1, len(profiles))))
        columns = sparse.vstack([constraints.on_terms @ terms, ones])
        columns.data = columns.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
        self._program.add_columns(columns, 0.0, 0.0, math.inf)
        self._entries_per_member = columns.nnz / len(profiles)
        self._profiles |= profiles
        self._values = np.vstack([self._values, (constraints.values @ terms).T.toarray()])
        self._last_used = np.append(self._last_used, np.full(len(profiles), self._solves))

    def _keep_latest(self, count: int) -> None:
        is_kept = np.zeros(len(self._values), bool)
        is_kept[self._last_used.argsort(kind="stable")[-count:]] = True
        self._program.delete_columns(self._first_member + np.flatnonzero(~is_kept))
        self._profiles = dict(itertools.compress(self._profiles.items(), is_kept))
        self._values = self._values[is_kept]
        self._last_used = self._last_used[is_kept]
