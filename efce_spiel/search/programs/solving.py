"""Solves a program with HiGHS: folded, once, and then refined if that is asked for."""

import math
from collections.abc import Iterator

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.folding import Folding, Program, find_folding
from efce_spiel.numerics.linear_program import LinearProgram, Solved
from efce_spiel.search.budget import DEFAULT_WORK, Budget, require_memory

# A program's *size* is its rows times its entries, after folding. Each takes about 3 ns.
# Rows of one or two entries do not count, since HiGHS substitutes them away.
_SIMPLEX_SIZE = 3e7  # A larger one goes to the interior point method.
_FEW_ENTRIES = 3000  # Such a program is not folded, so that its solution has few plans.
_BYTES_PER_ENTRY = 40
_PIVOTS_PER_ROW = 5  # The simplex method is lost if it needs more,
_PIVOTS_TO_REFINE = 0.5  # or more than these from a basis that is all but optimal.
_ROWS_PER_ROUND = 200  # Of those that were left out, and that the last solution breaks.
_LAZY_WORK = DEFAULT_WORK / 10  # Adding them is given up after this.
_LEAST_FLOW = 1e-13  # A smaller entry of a solution is rounding.
_ROUNDING = 1e-15  # A few times the precision of a float.
# The best equilibrium of a random matrix game can need recommendations as rare as 1e-30. Exact
# pivots would find them too, but take a hundred times as long as solving with magnified errors.
_MAGNIFICATION = 1e6
_MAGNIFICATIONS = 8


def fold(
    whole: Program, budget: Budget, max_size: float, may_fold: bool = True
) -> "FoldedProgram | None":
    """Folds a program. Returns None if it is plain that it will be larger than `max_size`."""
    entries = whole.direct.nnz + sum(factor.nnz for factor in whole.factors)
    require_memory(_BYTES_PER_ENTRY * entries // 2)
    if entries <= _FEW_ENTRIES or not may_fold:
        return FoldedProgram(whole, Folding.not_at_all(whole), budget)
    folding = find_folding(whole, math.sqrt(max_size), budget.check)
    if folding is None:
        return None
    require_memory(10 * _BYTES_PER_ENTRY * entries * len(folding.first_rows) / len(whole.limits))
    return FoldedProgram(whole, folding, budget)


class FoldedProgram:
    """A program in the hands of HiGHS. Its solutions and duals are given for the whole program.

    Attributes:
        whole, folding, budget: as given.
        size: its rows times its entries.
        rows: the folded rows that HiGHS holds.
        solved: what HiGHS found last, if anything.
        is_given_up: whether too many of the rows that were left out have had to be added.
    """

    def __init__(self, whole: Program, folding: Folding, budget: Budget) -> None:
        self.whole = whole
        self.folding = folding
        self.budget = budget
        self.rows: Ints = np.empty(0, np.int64)
        self.solved: Solved | None = None
        self.is_given_up = False
        self._program = folding.fold(whole) if whole.factors else whole
        self._refinements = self._refine()
        matrix = self._program.direct
        self.size = float(np.count_nonzero(np.diff(matrix.indptr) > 2) * matrix.nnz)

    @property
    def is_folded(self) -> bool:
        """Whether any rows or columns have been merged."""
        return self._program.direct.shape != self.whole.direct.shape

    def solve(self, lazy_rows: Ints | None = None) -> tuple[Floats, Floats] | None:
        """The solution and the duals, unless HiGHS fails. `lazy_rows` are added only if broken."""
        program = self._program
        self._limits = program.limits
        self._highs = LinearProgram()
        lower = np.where(program.is_free, -math.inf, 0.0)
        self._highs.add_columns(np.empty((0, len(lower))), program.costs, lower)
        is_lazy = np.zeros(len(program.limits), bool)
        if lazy_rows is not None:
            is_lazy[self.folding.row_colour[lazy_rows]] = True
        self._add_rows(np.flatnonzero(~is_lazy))
        is_large = lazy_rows is None and self.size > _SIMPLEX_SIZE
        return self._unfolded(self._solve("ipx" if is_large else "simplex"))

    def solve_for(self, costs: Floats) -> tuple[Floats, Floats] | None:
        """Goes on from the last solution, with other costs for the last columns."""
        self._highs.set_costs(len(self._program.costs) - len(costs), costs)
        return self._unfolded(self._solve())

    def refine(self) -> Iterator[tuple[Floats, Floats]]:
        """Solutions with ever smaller errors. A second call goes on from the first."""
        return self._refinements

    def _refine(self) -> Iterator[tuple[Floats, Floats]]:
        """Iterative refinement: the variables become the magnified change in the last solution."""
        program = self._program
        if self.solved is None:
            return
        solution = self.solved.solution
        for power in range(1, _MAGNIFICATIONS + 1):
            factor = _MAGNIFICATION**power
            slack = program.limits - program.direct @ solution
            # Magnified, the rounding of a large row would drown the true errors of small ones.
            slack[abs(slack) <= _ROUNDING * (abs(program.direct) @ abs(solution))] = 0.0
            self._limits = factor * slack
            lower = np.where(program.is_free, -math.inf, -factor * solution)
            least_slack = np.where(program.is_equality, -abs(slack), slack).min()
            error = max(lower.max(), -factor * least_slack)
            if error > _MAGNIFICATION**2:  # The errors have stopped shrinking.
                return
            self._highs.set_bounds(lower, *self._bounds_of(self.rows))
            if (change := self._solve(pivots_per_row=_PIVOTS_TO_REFINE)) is None:
                return
            solution = (factor * solution + change) / factor
            if refined := self._unfolded(solution, _LEAST_FLOW / factor):
                yield refined
            if error <= 0:
                return

    def _solve(
        self, method: str = "simplex", pivots_per_row: float = _PIVOTS_PER_ROW
    ) -> Floats | None:
        """Solves, and adds the rows that are broken, until none is. Each solve is a step."""
        matrix = self._program.direct
        last_work = self.budget.work + _LAZY_WORK
        while not self.budget.is_spent and not self.is_given_up:
            entries = int(np.diff(matrix.indptr)[self.rows].sum())
            pivots = int(pivots_per_row * (len(self.rows) + 200))
            self._highs.set_options(solver=method, simplex_iteration_limit=pivots)
            solved = self._highs.solve(self.budget.deadline.remaining)
            passes = solved.iterations if solved and method == "simplex" else len(self.rows)
            self.budget.spend(min(entries * min(passes, len(self.rows)), DEFAULT_WORK / 4))
            self.budget.check()
            if solved is None:
                break
            self.solved = solved
            excess = matrix @ solved.solution - self._limits
            excess[self.rows] = 0.0
            broken = np.flatnonzero(excess > _LEAST_FLOW)
            if not len(broken):
                return solved.solution
            self._add_rows(broken[np.argsort(-excess[broken], kind="stable")[:_ROWS_PER_ROUND]])
            self.is_given_up = self.budget.work > last_work
        return None

    def _add_rows(self, rows: Ints) -> None:
        self._highs.add_rows(self._program.direct[rows], *self._bounds_of(rows))
        self.rows = np.append(self.rows, rows)

    def _bounds_of(self, rows: Ints) -> tuple[Floats, Floats]:
        limits = self._limits[rows]
        return np.where(self._program.is_equality[rows], limits, -math.inf), limits

    def _unfolded(
        self, solution: Floats | None, noise: float = _LEAST_FLOW
    ) -> tuple[Floats, Floats] | None:
        if solution is None or self.solved is None:
            return None
        row_colour, column_colour, *_ = self.folding
        each = np.where(solution > noise, solution, 0.0) / np.bincount(column_colour)
        duals = np.bincount(self.rows, self.solved.duals, len(self._program.limits))
        return each[column_colour], duals[row_colour].astype(np.float64)
