"""Solves a linear program within a search: folded, and a share of work at a time."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.folding import Colouring, Folded, Program
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs.constraints import Constraints
from efce_spiel.search.schedule import Request, Search, Steps

LARGEST_ENTRY = 1e12  # HiGHS refuses far larger ones. Whatever it returns is checked in any case.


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
    highs = load(folded.program)

    def offer(solution: Floats, duals: Floats, noise: float = tuning.LEAST_FLOW) -> Steps:
        point = folded.solution(np.where(solution > noise, solution, 0.0))
        own_duals, row_duals = np.split(folded.duals(duals), [num_equalities])
        return on_solution(point[:num_columns], own_duals, constraints.balanced(row_duals))

    shortfall = int(folded.column_colour[-1])
    for penalty in tuning.FLOOR_PENALTIES:
        if constraints.has_floors:
            highs.set_costs(shortfall, np.array([-penalty]))
        if (solved := (yield from solve(search, highs, folded.program))) is None:
            return
        solution, duals = solved
        yield from offer(solution, duals)
        if not constraints.has_floors or solution[shortfall] <= 0:
            break

    # The search goes on, so the solution may be too rough to be exact.
    for factor in tuning.MAGNIFICATIONS:
        _magnify_around(highs, folded.program, solution, factor)
        if (solved := (yield from solve(search, highs, folded.program))) is None:
            return
        solution = (factor * solution + solved[0]) / factor
        # Tiny entries may be rounding, or the rungs of a ladder that the equilibrium needs.
        yield from offer(solution, solved[1])
        yield from offer(solution, solved[1], noise=tuning.LEAST_FLOW / factor)


def _magnify_around(
    highs: LinearProgram, program: Program, solution: Floats, factor: float
) -> None:
    """Makes the variables the magnified change in `solution`, so that HiGHS can see its errors."""
    rows = program.matrix @ solution
    highs.set_bounds(
        columns=factor * (program.lower - solution),
        row_lower=factor * (program.row_lower - rows),
        row_upper=factor * (program.row_upper - rows),
    )


def fold(program: Program) -> Generator[Request, None, Folded]:
    """Folds a program, a round of colouring at a time."""
    request = Request(tuning.WORK_PER_COLOURING * program.matrix.nnz)
    yield request
    colouring = Colouring(program)
    while colouring.refine():
        yield request
    return colouring.fold()


def load(program: Program) -> LinearProgram:
    """Hands a program to HiGHS."""
    highs = LinearProgram()
    matrix = program.matrix.copy()
    matrix.data = matrix.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
    costs = program.costs.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
    highs.add_columns(sparse.csc_array((0, len(costs))), costs, program.lower, np.inf)
    highs.add_rows(matrix, program.row_lower, program.row_upper)
    return highs


def solve(
    search: Search, highs: LinearProgram, program: Program
) -> Generator[Request, None, tuple[Floats, Floats] | None]:
    """Returns the solution and the duals of a loaded program; or None if HiGHS fails on it.

    HiGHS cannot go on from a presolved program that was cut short, and is far slower without
    presolving. So each try starts afresh, with more pivots. Pivots grow dear on a small, dense
    program, and there the interior point method takes over.
    """
    rows, columns = program.matrix.shape
    work_per_pivot = tuning.WORK_PER_PIVOT + 2 * (rows + columns) + program.matrix.nnz
    presolving = tuning.WORK_PER_PRESOLVED_ROW * rows
    loading = tuning.WORK_PER_PROGRAM + tuning.WORK_PER_LOADED_ENTRY * program.matrix.nnz
    interior = tuning.WORK_PER_INTERIOR_ENTRY * rows * columns
    pivots = tuning.FIRST_PIVOTS
    is_gaining = presolving < tuning.SLIGHT_WORK
    while True:
        simplex = pivots * work_per_pivot
        is_interior = pivots > tuning.FIRST_PIVOTS and interior < tuning.DEAR_PIVOTS * simplex
        work = loading + presolving + (interior if is_interior else simplex)
        yield Request(work, is_gaining or search.problem.game.is_normal_form)
        highs.set_options(solver="ipm" if is_interior else "simplex")
        highs.limit_work(pivots)
        is_solved = highs.solve(search.budget.deadline.remaining)
        search.budget.spend()
        search.budget.check()
        if is_solved and highs.solution is not None and highs.duals is not None:
            return highs.solution, highs.duals
        if not highs.is_cut_short:
            return None
        is_gaining = pivots < rows and rows * work_per_pivot < tuning.HOPEFUL_PROGRAM
        pivots *= tuning.PIVOT_GROWTH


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
