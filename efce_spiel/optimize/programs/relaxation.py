"""The von Stengel-Forges linear program: the best correlation plan that meets the constraints."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.joint_sequences import JointSequences
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import matrix_of


class Relaxed(NamedTuple):
    bound: float  # On every equilibrium, in the units of the objective given.
    correlation_plan: Floats
    multipliers: Floats  # By row of the constraints.


def polytope_program(joint: JointSequences, **options: object) -> LinearProgram:
    """A program whose columns are a correlation plan, with no objective yet."""
    program = LinearProgram(**options)
    program.add_columns(sparse.csc_array((0, len(joint))), 0.0, np.arange(len(joint)) == 0, 1.0)
    program.add_rows(joint.flow, 0.0, 0.0)
    return program


class Relaxation:
    def __init__(self, constraints: Constraints, joint: JointSequences) -> None:
        self._constraints, self._joint = constraints, joint
        num_terms = constraints.on_terms.shape[1]
        term, sequences, coefficients = constraints.monomials(np.arange(num_terms))
        terms = matrix_of(term, joint.find(sequences), (num_terms, len(joint)), coefficients)
        self._values, self._rows = constraints.values @ terms, constraints.on_terms @ terms
        # These programs are so degenerate that simplex can take minutes where this takes seconds.
        self._program = polytope_program(joint, solver="ipm")
        free = sparse.csc_array((joint.flow.shape[0], constraints.on_continuations.shape[1]))
        self._program.add_columns(free, 0.0, -math.inf, math.inf)
        rows = sparse.hstack([self._rows, constraints.on_continuations])
        self._program.add_rows(rows, -math.inf, 0.0)

    def maximize(self, objective: Floats, deadline: Deadline) -> Relaxed | None:
        """`objective` weighs the players' values, in units of their ranges. None if out of time."""
        program, costs = self._program, objective @ self._values
        program.set_costs(0, costs)
        is_solved = program.solve(deadline.remaining)
        if not is_solved or program.solution is None or program.duals is None:
            return None
        # Weak duality. It holds for any duals, so the bound does not rest on HiGHS's tolerances.
        flow = self._joint.flow
        multipliers = program.duals[flow.shape[0] :].clip(0.0)
        reduced = costs - program.duals[: flow.shape[0]] @ flow - multipliers @ self._rows
        bound = reduced[0] + reduced[1:].clip(0.0).sum() + self._constraints.leftover(multipliers)
        return Relaxed(float(bound), program.solution[: len(self._joint)].clip(0.0), multipliers)
