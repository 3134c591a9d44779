"""The von Stengel-Forges linear program: the best correlation plan that meets the constraints."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.joint_sequences import JointSequences
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import matrix_of

_ROUNDING = 4 * np.finfo(float).eps


class Relaxed(NamedTuple):
    """An optimum of the program."""

    bound: float  # On the scaled objective of every equilibrium.
    correlation_plan: Floats
    multipliers: Floats  # By row of the constraints.


def polytope_program(joint: JointSequences, **options: object) -> LinearProgram:
    """A program whose columns are a correlation plan, with no objective yet."""
    program = LinearProgram(**options)
    is_all_empty = np.arange(len(joint)) == 0
    program.add_columns(sparse.csc_array((0, len(joint))), 0.0, is_all_empty, 1.0)
    program.add_rows(joint.flow, 0.0, 0.0)
    return program


class Relaxation:
    """Its columns are a correlation plan, and then the constraints' free variables."""

    def __init__(self, constraints: Constraints, joint: JointSequences) -> None:
        self._constraints = constraints
        self._joint = joint
        term, sequences, coefficient = constraints.monomials(np.arange(constraints.num_terms))
        shape = (constraints.num_terms, len(joint))
        self._terms = matrix_of(term, joint.find(sequences), shape, coefficient)
        self._rows = constraints.on_terms @ self._terms

        # These programs are so degenerate that simplex can take minutes where this takes seconds.
        self._program = polytope_program(joint, solver="ipm")
        absent = sparse.csc_array((joint.flow.shape[0], len(constraints.variable_costs)))
        self._program.add_columns(absent, constraints.variable_costs, -math.inf, math.inf)
        rows = sparse.hstack([self._rows, constraints.on_variables])
        self._program.add_rows(rows, -math.inf, 0.0)

    @property
    def is_infeasible(self) -> bool:
        """Whether HiGHS found no solution at all, as when floors are too high."""
        return self._program.is_infeasible

    def maximize(self, goal: Goal, deadline: Deadline) -> Relaxed | None:
        """Solves for a scaled goal. None if time runs out, or there is no solution."""
        program = self._program
        costs = self._constraints.term_costs(goal) @ self._terms
        program.set_costs(0, costs)
        is_solved = program.solve(deadline.remaining)
        if not is_solved or program.solution is None or program.duals is None:
            return None

        # Weak duality. It holds for any duals, so the bound does not rest on HiGHS's tolerances.
        flow = self._joint.flow
        flow_duals, duals = np.split(program.duals, [flow.shape[0]])
        multipliers = self._constraints.balanced(duals)
        reduced_costs = costs - flow_duals @ flow - multipliers @ self._rows
        reduced_costs += _ROUNDING * (abs(costs) + multipliers @ abs(self._rows))
        # The first entry of a correlation plan is 1, and the others lie between 0 and 1.
        bound = reduced_costs[0] + reduced_costs[1:].clip(0.0).sum()
        return Relaxed(float(bound), program.solution[: len(self._joint)].clip(0.0), multipliers)
