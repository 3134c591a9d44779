"""The best mixture of the members found so far: the master program of column generation.

The members at hand may admit no equilibrium, so verdicts can be broken, at a penalty.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import matrix_of

_PRIMAL_SIMPLEX = 4  # New columns and new costs leave the last basis feasible.
_BLOCK_FLOATS = 2**21
_SPARE_MEMBERS = 400
_LEAST_WEIGHT = 1e-13


class MasterSolution(NamedTuple):
    """The members that an optimum of the master program uses, and its prices."""

    weights: Floats
    profiles: Floats
    value: float  # Of the scaled objective, without the penalty.
    violation: float  # The sum over broken verdicts.
    multipliers: Floats  # By row of the constraints.
    threshold: float  # A new member helps if its Lagrangian is above this.


class Master:
    """Columns: the free variables, the violations, then members, whose weights a last row sums."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        rows = constraints.num_rows
        verdicts = np.arange(constraints.num_verdicts)
        violations = matrix_of(rows - 1 - verdicts, verdicts, (rows, len(verdicts)), -1.0)

        self._program = program = LinearProgram(simplex_strategy=_PRIMAL_SIMPLEX)
        program.add_rows(sparse.csr_array((rows, 0)), -math.inf, 0.0)
        program.add_columns(
            constraints.on_variables, constraints.variable_costs, -math.inf, math.inf
        )
        program.add_columns(violations, 0.0, 0.0, math.inf)
        program.add_rows(sparse.csr_array((1, 0)), 1.0, 1.0)
        self._first_violation = len(constraints.variable_costs)
        self._first_member = self._first_violation + len(verdicts)

        self._profiles: dict[bytes, Floats] = {}
        self._figures = np.empty((0, constraints.figures.shape[0]))
        self._last_used = np.empty(0)  # By member: the number of the solve.
        self._solves = 0

    def add(self, profiles: Floats, deadline: Deadline, limit: int | None = None) -> int:
        """Adds the members that are new, up to `limit`, and returns how many."""
        before = len(self._profiles)
        distinct = dict.fromkeys(profile.tobytes() for profile in profiles)
        new = [key for key in distinct if key not in self._profiles][:limit]
        length = max(_BLOCK_FLOATS // self._constraints.num_terms, 1)
        for start in range(0, len(new), length):
            if deadline.has_passed:
                break
            self._add_block({key: np.frombuffer(key) for key in new[start : start + length]})
        return len(self._profiles) - before

    def maximize(self, goal: Goal, penalty: float, deadline: Deadline) -> MasterSolution | None:
        """Solves for a scaled goal. None if time runs out, or HiGHS fails."""
        program = self._program
        constraints = self._constraints
        costs = self._figures @ constraints.figure_costs(goal)
        penalties = np.full(constraints.num_verdicts, -penalty)
        program.set_costs(self._first_violation, np.append(penalties, costs))
        is_solved = len(costs) > 0 and program.solve(deadline.remaining)
        if not is_solved or program.solution is None or program.duals is None:
            return None

        ends = [self._first_violation, self._first_member]
        variables, violations, weights = np.split(program.solution, ends)
        used = np.flatnonzero(weights > _LEAST_WEIGHT)
        profiles = list(self._profiles.values())
        solution = MasterSolution(
            weights=weights[used],
            profiles=np.array([profiles[member] for member in used]),
            value=float(weights @ costs + variables @ constraints.variable_costs),
            violation=float(violations.sum()),
            multipliers=constraints.balanced(program.duals[:-1]),
            threshold=float(program.duals[-1]),
        )

        self._solves += 1
        self._last_used[used] = self._solves
        if len(weights) > 3 * len(used) + _SPARE_MEMBERS:
            self._keep_latest(2 * len(used) + _SPARE_MEMBERS // 2)
        return solution

    def _add_block(self, profiles: dict[bytes, Floats]) -> None:
        constraints = self._constraints
        terms = constraints.terms_of(np.array(list(profiles.values())))
        ones = sparse.csr_array(np.ones((1, len(profiles))))
        columns = sparse.vstack([constraints.on_terms @ terms, ones])
        self._program.add_columns(columns, 0.0, 0.0, math.inf)
        self._profiles |= profiles
        self._figures = np.vstack([self._figures, (constraints.figures @ terms).T.toarray()])
        self._last_used = np.append(self._last_used, np.full(len(profiles), self._solves))

    def _keep_latest(self, count: int) -> None:
        is_kept = np.zeros(len(self._figures), bool)
        is_kept[self._last_used.argsort(kind="stable")[-count:]] = True
        self._program.delete_columns(self._first_member + np.flatnonzero(~is_kept))
        self._profiles = dict(itertools.compress(self._profiles.items(), is_kept))
        self._figures = self._figures[is_kept]
        self._last_used = self._last_used[is_kept]
