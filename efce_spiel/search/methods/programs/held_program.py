"""A program in the hands of HiGHS, and two ways to solve it a share of work at a time."""

import math
from collections.abc import Generator
from typing import TypeAlias

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.folding import Program
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.search import tuning
from efce_spiel.search.schedule import Request, Search

LARGEST_ENTRY = 1e12  # HiGHS refuses far larger ones. Whatever it returns is checked in any case.
_ROUNDING = 1e-15  # A few times the precision of a float.

Solved: TypeAlias = tuple[Floats, Floats] | None  # The solution and the duals, unless HiGHS failed.


class HeldProgram:
    """If `rows` is given, HiGHS starts with only those, and gets others as they are broken."""

    def __init__(self, program: Program, rows: Ints | None = None) -> None:
        self._original = self._program = program
        self._rows: Ints = np.empty(0, np.int64)
        self._highs = LinearProgram()
        costs = program.costs.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
        self._highs.add_columns(sparse.csc_array((0, len(costs))), costs, program.lower, np.inf)
        self._add_rows(np.arange(len(program.row_upper)) if rows is None else rows)
        self._is_lazy = rows is not None

    def set_cost(self, column: int, cost: float) -> None:
        """Changes one coefficient of the objective."""
        self._highs.set_costs(column, np.array([cost]))

    def magnify_around(self, solution: Floats, factor: float) -> float:
        """Makes the variables the magnified change in `solution`, so that HiGHS sees its errors.

        Returns the most by which it breaks a bound, beyond rounding, once magnified.
        """
        original = self._original
        totals = original.matrix @ solution
        # Magnified, the rounding of a large row would drown the true errors of small ones.
        rounding = _ROUNDING * (abs(original.matrix) @ abs(solution))

        def magnified_slack(bounds: Floats) -> Floats:
            slack = bounds - totals
            return factor * np.where(abs(slack) > rounding, slack, 0.0)

        self._program = program = original._replace(
            lower=factor * (original.lower - solution),
            row_lower=magnified_slack(original.row_lower),
            row_upper=magnified_slack(original.row_upper),
        )
        rows = self._rows
        self._highs.set_bounds(program.lower, program.row_lower[rows], program.row_upper[rows])
        return max(program.lower.max(), program.row_lower.max(), -program.row_upper.min())

    def solve(self, search: Search) -> Generator[Request, None, Solved]:
        """Maximises the objective."""
        return self._solve_lazily(search) if self._is_lazy else self._solve_whole(search)

    def _solve_whole(self, search: Search) -> Generator[Request, None, Solved]:
        """HiGHS cannot go on from a presolved program that was cut short, and is far slower without
        presolving. So each try starts afresh, with more pivots. Pivots grow dear on a small, dense
        program, and there the interior point method takes over.
        """
        rows, columns = self._program.matrix.shape
        entries = self._program.matrix.nnz
        work_per_pivot = _work_per_pivot(rows, columns, entries)
        presolving = tuning.WORK_PER_PRESOLVED_ROW * rows
        loading = tuning.WORK_PER_PROGRAM + tuning.WORK_PER_LOADED_ENTRY * entries
        interior = tuning.WORK_PER_INTERIOR_ENTRY * rows * columns
        pivots = tuning.FIRST_PIVOTS
        is_gaining = presolving < tuning.SLIGHT_WORK
        while True:
            simplex = pivots * work_per_pivot
            is_interior = pivots > tuning.FIRST_PIVOTS and interior < tuning.DEAR_PIVOTS * simplex
            work = loading + presolving + (interior if is_interior else simplex)
            yield Request(work, is_gaining or search.problem.game.is_normal_form)
            self._highs.set_options(solver="ipm" if is_interior else "simplex")
            solved = self._try(search, pivots)
            if not self._highs.is_cut_short:
                return solved
            is_gaining = pivots < rows and rows * work_per_pivot < tuning.HOPEFUL_PROGRAM
            pivots *= tuning.PIVOT_GROWTH

    def _solve_lazily(self, search: Search) -> Generator[Request, None, Solved]:
        """Gives up once it has done the work of a few first tries on the whole program."""
        matrix = self._program.matrix
        rows, columns = matrix.shape
        first_try = tuning.WORK_PER_LOADED_ENTRY * matrix.nnz
        first_try += tuning.FIRST_PIVOTS * _work_per_pivot(rows, columns, matrix.nnz)
        work_left = tuning.LAZY_TRIES * first_try
        work = tuning.WORK_PER_PROGRAM
        while work_left > 0:
            yield Request(work)
            entries = np.diff(matrix.indptr)[self._rows].sum()
            work_per_pivot = _work_per_pivot(len(self._rows), columns, entries)
            if (solved := self._try(search, math.ceil(work_left / work_per_pivot))) is None:
                return None
            solution, duals = solved

            excess = matrix @ solution - self._program.row_upper
            excess[self._rows] = 0.0
            broken = np.flatnonzero(excess > tuning.LEAST_FLOW)
            if not len(broken):
                return solution, np.bincount(self._rows, duals, rows).astype(np.float64)
            worst_first = broken[np.argsort(-excess[broken], kind="stable")]
            self._add_rows(worst_first[: tuning.ROWS_PER_ROUND])

            # A round's pivots are known only afterwards, so the next request pays for them.
            work = tuning.WORK_PER_PROGRAM + matrix.nnz + self._highs.iterations * work_per_pivot
            work_left -= work
        return None

    def _try(self, search: Search, pivots: int) -> Solved:
        """One step of the search, of at most so many pivots."""
        highs = self._highs
        highs.limit_work(pivots)
        is_solved = highs.solve(search.budget.deadline.remaining)
        search.budget.spend()
        search.budget.check()
        if is_solved and highs.solution is not None and highs.duals is not None:
            return highs.solution, highs.duals
        return None

    def _add_rows(self, rows: Ints) -> None:
        program = self._program
        matrix = program.matrix[rows]
        matrix.data = matrix.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
        self._highs.add_rows(matrix, program.row_lower[rows], program.row_upper[rows])
        self._rows = np.append(self._rows, rows)


def _work_per_pivot(rows: int, columns: int, entries: int) -> float:
    return tuning.WORK_PER_PIVOT + 2 * (rows + columns) + entries
