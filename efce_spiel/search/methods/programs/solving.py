"""The program over a polytope of devices: it is made, folded, solved and refined."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.folding import Colouring, Folded, Program
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs.constraints import Constraints
from efce_spiel.search.methods.programs.held_program import LARGEST_ENTRY, HeldProgram
from efce_spiel.search.schedule import Request, Search, Steps


class Polytope(NamedTuple):
    """A description of devices: columns x >= 0 with `equalities @ x` = (1, 0, 0, ...)."""

    equalities: sparse.csr_array
    terms: sparse.csr_array  # (terms, columns).


# It is given a point of the polytope, the duals of its equalities, and balanced multipliers.
OnSolution: TypeAlias = Callable[[Floats, Floats, Floats], Steps]


def maximise(
    search: Search, constraints: Constraints, polytope: Polytope, on_solution: OnSolution
) -> Steps:
    """Finds the best point that meets the constraints. A shortfall is fined more and more."""
    yield Request(tuning.WORK_PER_ENTRY * polytope.terms.nnz)
    program = _whole_program(search, constraints, polytope)
    folded = yield from fold(program)
    num_equalities, num_columns = polytope.equalities.shape

    def offer(solution: Floats, duals: Floats, noise: float = tuning.LEAST_FLOW) -> Steps:
        point = folded.solution(np.where(solution > noise, solution, 0.0))
        own_duals, row_duals = np.split(folded.duals(duals), [num_equalities])
        return on_solution(point[:num_columns], own_duals, constraints.balanced(row_duals))

    def solve_and_offer(held: HeldProgram) -> Steps:
        shortfall = int(folded.column_colour[-1])
        for penalty in tuning.FLOOR_PENALTIES:
            if constraints.has_floors:
                held.set_cost(shortfall, -penalty)
            if (solved := (yield from held.solve(search))) is None:
                return
            solution, duals = solved
            yield from offer(solution, duals)
            if not constraints.has_floors or solution[shortfall] <= 0:
                break

        # The search goes on, so the solution may be too rough to be exact.
        for factor in tuning.MAGNIFICATIONS:
            error = held.magnify_around(solution, factor)
            if error > LARGEST_ENTRY:  # The errors have stopped shrinking.
                return
            if (solved := (yield from held.solve(search))) is None:
                return
            solution = (factor * solution + solved[0]) / factor
            # Tiny entries may now be the rungs of a ladder that the equilibrium needs.
            yield from offer(solution, solved[1], noise=tuning.LEAST_FLOW / factor)
            if error <= 0:
                return

    # Where there are many actions, nearly all of the cells' rows are usually slack.
    is_cell = np.zeros(len(folded.program.row_upper), bool)
    is_cell[folded.row_colour[num_equalities + constraints.cell_rows]] = True
    if search.problem.game.is_normal_form and is_cell.sum() > tuning.ROWS_PER_ROUND:
        yield from solve_and_offer(HeldProgram(folded.program, rows=np.flatnonzero(~is_cell)))
    yield from solve_and_offer(HeldProgram(folded.program))


def fold(program: Program) -> Generator[Request, None, Folded]:
    """Folds a program, a round of colouring at a time."""
    request = Request(tuning.WORK_PER_COLOURING * program.matrix.nnz)
    yield request
    colouring = Colouring(program)
    while colouring.refine():
        yield request
    return colouring.fold()


def _whole_program(search: Search, constraints: Constraints, polytope: Polytope) -> Program:
    """Its columns are the polytope's, and then the constraints' variables."""
    num_equalities, num_columns = polytope.equalities.shape
    no_variables = sparse.csr_array((num_equalities, len(constraints.variable_costs)))
    blocks = [
        sparse.hstack([polytope.equalities, no_variables], format="csr"),
        sparse.hstack([constraints.on_terms @ polytope.terms, constraints.on_variables], "csr"),
    ]
    totals = (np.arange(num_equalities) == 0).astype(np.float64)
    costs = constraints.lagrangian(search.problem.scaled) @ polytope.terms
    return Program(
        matrix=sparse.csr_array(sparse.vstack(blocks, format="csr")),
        row_lower=np.append(totals, np.full(constraints.num_rows, -np.inf)),
        row_upper=np.append(totals, np.zeros(constraints.num_rows)),
        costs=np.append(costs, constraints.variable_costs),
        lower=np.append(np.zeros(num_columns), constraints.variable_lower),
    )
