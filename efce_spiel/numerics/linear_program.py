"""A maximisation held by HiGHS, which keeps its basis as rows and columns come and go."""

import math
import time
from typing import Any

import highspy
import numpy as np
import numpy.typing as npt
from scipy import sparse

from efce_spiel.errors import EFCESpielError
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt

# Callers scale payoffs to a range of 1. HiGHS's defaults, 1e-7 for each row and 1e-9 for an entry
# to count at all, would add up to more than they may lose.
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
}


class LinearProgram:
    """Starts empty. Further keywords are options of HiGHS.

    Attributes:
        solution, duals: by column and by row, from the last `solve`; None if it gave none. A dual
            is the rate at which the objective grows with the row's bound.
    """

    def __init__(self, **options: object) -> None:
        self._highs: Any = highspy.Highs()  # Its stubs differ between versions.
        self.set_options(**_OPTIONS | options)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._is_integer = False
        self.solution: Floats | None = None
        self.duals: Floats | None = None

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))

    def add_rows(self, matrix: Any, lower: npt.ArrayLike, upper: npt.ArrayLike) -> None:
        """Appends `lower <= matrix @ columns <= upper`."""
        rows = sparse.csr_array(matrix)
        count = rows.shape[0]
        bounds = (_filled(lower, count), _filled(upper, count))
        _check(self._highs.addRows(count, *bounds, *_entries(rows)))

    def add_columns(
        self, matrix: Any, costs: npt.ArrayLike, lower: npt.ArrayLike, upper: npt.ArrayLike
    ) -> None:
        """Appends variables, whose entries in the present rows are the columns of `matrix`."""
        columns = sparse.csc_array(matrix)
        count = columns.shape[1]
        vectors = (_filled(costs, count), _filled(lower, count), _filled(upper, count))
        _check(self._highs.addCols(count, *vectors, *_entries(columns)))

    def delete_rows(self, rows: Ints) -> None:
        _check(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def delete_columns(self, columns: Ints) -> None:
        _check(self._highs.deleteCols(len(columns), columns.astype(np.int32)))

    def set_costs(self, first: int, costs: Floats) -> None:
        columns = np.arange(first, first + len(costs), dtype=np.int32)
        _check(self._highs.changeColsCost(len(costs), columns, costs))

    def require_integers(self, columns: Ints) -> None:
        columns = np.unique(columns)  # HiGHS refuses a list with repeats.
        kinds = np.full(len(columns), int(highspy.HighsVarType.kInteger), np.uint8)
        _check(self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds))
        self._is_integer = len(columns) > 0

    def solve(self, seconds: float = math.inf) -> bool:
        """Whether an optimum was reached in time."""
        self.solution = self.duals = None
        stop = time.monotonic() + seconds
        settled = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
        if seconds <= 0:
            return False
        if self._run(stop) not in settled and time.monotonic() < stop:
            self._highs.clearSolver()  # An old basis can be too ill-conditioned to go on from.
            self._run(stop)
        found = self._highs.getSolution()
        self.solution = np.array(found.col_value) if found.value_valid else None
        self.duals = np.array(found.row_dual) if found.dual_valid else None
        return self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    @property
    def proved_bound(self) -> float:
        """What the last `solve` proved that no solution exceeds, even if it was cut short."""
        statuses, status = highspy.HighsModelStatus, self._highs.getModelStatus()
        info = self._highs.getInfo()
        if not self._is_integer:
            return float(info.objective_function_value) if status == statuses.kOptimal else math.inf
        has_searched = info.valid and info.mip_node_count >= 0  # Or else its bound reads 0.
        is_sound = status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt)
        return float(info.mip_dual_bound) if has_searched and is_sound else math.inf

    def _run(self, stop: float) -> highspy.HighsModelStatus:
        highs = self._highs
        raised: list[BaseException] = []

        def poll(event: Any) -> None:
            try:
                deliver_interrupt()
            except BaseException as error:  # It must not unwind through HiGHS.
                raised.append(error)
            event.interrupt(bool(raised) or time.monotonic() >= stop)

        # HiGHS holds the limit against the total of all its runs.
        self.set_options(time_limit=highs.getRunTime() + max(stop - time.monotonic(), 0.0))
        hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
        with DeferredInterrupt():
            for hook in hooks:
                hook.subscribe(poll)
            highs.run()
            for hook in hooks:
                hook.unsubscribe(poll)
        if raised:
            raise raised[0]
        return highs.getModelStatus()


def _check(status: highspy.HighsStatus) -> None:
    """HiGHS reports a refused change only by its status, and would solve the program without it."""
    if status == highspy.HighsStatus.kError:
        raise EFCESpielError(
            "HiGHS refused a linear program. If the payoffs share a constant that dwarfs their "
            "range, subtract it."
        )


def _filled(values: npt.ArrayLike, count: int) -> Floats:
    return np.full(count, values, np.float64)


def _entries(matrix: Any) -> tuple[int, np.ndarray, np.ndarray, Floats]:
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return matrix.nnz, starts, indices, matrix.data.astype(np.float64)
