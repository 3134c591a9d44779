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
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import matrix_of

_PRIMAL_SIMPLEX = 4  # New columns and new costs leave the last basis feasible.
_BLOCK_FLOATS = 2**21
_SPARE_MEMBERS = 400


class MasterSolution(NamedTuple):
    weights: Floats
    profiles: Floats
    value: float  # Of the objective, without the penalty.
    violation: float  # The sum over broken verdicts.
    multipliers: Floats  # By row of the constraints.
    threshold: float  # A new member helps if its Lagrangian is above this.


class Master:
    """Columns: the continuation values, the violations, then members."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        rows, verdicts = constraints.num_rows, np.arange(constraints.num_verdicts)
        self._program = program = LinearProgram(simplex_strategy=_PRIMAL_SIMPLEX)
        program.add_rows(sparse.csr_array((rows, 0)), -math.inf, 0.0)
        program.add_columns(constraints.on_continuations, 0.0, -math.inf, math.inf)
        violations = matrix_of(rows - 1 - verdicts, verdicts, (rows, len(verdicts)), -1.0)
        program.add_columns(violations, 0.0, 0.0, math.inf)
        program.add_rows(sparse.csr_array((1, 0)), 1.0, 1.0)
        self._first_violation = constraints.on_continuations.shape[1]
        self._profiles: dict[bytes, Floats] = {}
        self._values = np.empty((0, constraints.tree.num_players))
        self._last_used, self._solves = np.empty(0), 0

    def add(self, profiles: Floats, deadline: Deadline, limit: int | None = None) -> int:
        """Adds the members that are new, up to `limit`, and returns how many."""
        constraints, before = self._constraints, len(self._profiles)
        distinct = {profile.tobytes(): profile for profile in profiles}
        new = [key for key in distinct if key not in self._profiles][:limit]
        length = max(_BLOCK_FLOATS // constraints.on_terms.shape[1], 1)
        for keys in (new[start : start + length] for start in range(0, len(new), length)):
            if deadline.has_passed:
                break
            terms = constraints.terms_of(np.array([distinct[key] for key in keys]))
            ones = sparse.csr_array(np.ones((1, len(keys))))
            columns = sparse.vstack([constraints.on_terms @ terms, ones])
            self._program.add_columns(columns, 0.0, 0.0, math.inf)
            self._profiles |= {key: np.frombuffer(key) for key in keys}
            self._values = np.vstack([self._values, (constraints.values @ terms).T.toarray()])
            self._last_used = np.append(self._last_used, np.full(len(keys), self._solves))
        return len(self._profiles) - before

    def maximize(
        self, objective: Floats, penalty: float, deadline: Deadline
    ) -> MasterSolution | None:
        """None if time runs out, or HiGHS fails."""
        program, verdicts = self._program, self._constraints.num_verdicts
        costs = self._values @ objective
        program.set_costs(self._first_violation, np.append(np.full(verdicts, -penalty), costs))
        is_solved = len(costs) > 0 and program.solve(deadline.remaining)
        if not is_solved or program.solution is None or program.duals is None:
            return None
        violations, weights = np.split(program.solution[self._first_violation :], [verdicts])
        used, profiles = np.flatnonzero(weights > 1e-13), list(self._profiles.values())
        mixture = MasterSolution(
            weights[used],
            np.array([profiles[member] for member in used]),
            float(weights @ costs),
            float(violations.sum()),
            program.duals[:-1].clip(0.0),
            float(program.duals[-1]),
        )
        self._solves += 1
        self._last_used[used] = self._solves
        if len(weights) > 3 * len(used) + _SPARE_MEMBERS:
            self._keep_latest(2 * len(used) + _SPARE_MEMBERS // 2)
        return mixture

    def _keep_latest(self, count: int) -> None:
        is_kept = np.zeros(len(self._values), bool)
        is_kept[self._last_used.argsort(kind="stable")[-count:]] = True
        first_member = self._first_violation + self._constraints.num_verdicts
        self._program.delete_columns(first_member + np.flatnonzero(~is_kept))
        self._profiles = dict(itertools.compress(self._profiles.items(), is_kept))
        self._values, self._last_used = self._values[is_kept], self._last_used[is_kept]
