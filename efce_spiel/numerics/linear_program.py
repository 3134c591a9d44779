"""A maximisation held by HiGHS, which keeps its basis as rows and columns come and go.

HiGHS runs in a child process, for two reasons. It starts one scheduler of threads for its whole
process, which would break the user's own HiGHS models and hang the user's forks. And it can go
for seconds without looking at the clock or at Ctrl-C, so it has to be killed.

Each thread has one child, which it keeps for all its programs. If that is killed, they are lost,
and count as programs on which HiGHS has failed.
"""

import contextlib
import itertools
import math
import threading
import time
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
import scipy

from efce_spiel.errors import EFCESpielError, GameTooLargeError
from efce_spiel.numerics.highs_requests import Change, Solved
from efce_spiel.runtime.child_process import ChildProcess
from efce_spiel.runtime.deadline import Deadline

if TYPE_CHECKING:  # PyInstaller packs only what it sees imported.
    import efce_spiel.numerics.highs_server  # noqa: F401

# Callers scale payoffs to a range of 1. HiGHS's defaults, 1e-7 for each row and 1e-9 for an entry
# to count at all, would add up to more than they may lose.
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 300,  # It takes some dozens, unless it is lost.
}
_LARGEST_ENTRY = 1e12  # HiGHS refuses far larger ones. Callers check what it returns in any case.

_GRACE_SECONDS = 0.1  # How long past its time limit HiGHS may take to stop by itself.

_program_numbers = itertools.count()


class _ThreadState(threading.local):
    child: ChildProcess | None = None


_own = _ThreadState()


def start_early() -> None:
    """Starts this thread's child, if need be, so that it gets ready while we build a program."""
    with contextlib.suppress(EFCESpielError):  # The first solve tries again, and reports it.
        _ready_child()


def _ready_child() -> ChildProcess:
    if _own.child is None or not _own.child.is_ready:
        _own.child = ChildProcess("efce_spiel.numerics.highs_server", "solves linear programs")
    return _own.child


class LinearProgram:
    """A linear program, which starts empty. Changes are sent with the next `solve`.

    Args:
        **options: options of HiGHS.
    """

    def __init__(self, **options: object) -> None:
        start_early()
        self._number = next(_program_numbers)
        self._options = _OPTIONS | options
        self._changes: list[Change] = []
        self._child: ChildProcess | None = None
        self._is_lost = False

    def set_options(self, **options: object) -> None:
        """Sets options of HiGHS for every later `solve`."""
        self._options |= options

    def add_rows(self, matrix: Any, lower: npt.ArrayLike, upper: npt.ArrayLike) -> None:
        """Appends the constraints `lower <= matrix @ columns <= upper`."""
        rows = scipy.sparse.csr_array(matrix)
        count = rows.shape[0]
        bounds = (_filled(lower, count), _filled(upper, count))
        self._change("addRows", count, *bounds, *_entries(rows))

    def add_columns(self, matrix: Any, costs: npt.ArrayLike, lower: npt.ArrayLike) -> None:
        """Appends variables, whose entries in the present rows are the columns of `matrix`."""
        columns = scipy.sparse.csc_array(matrix)
        count = columns.shape[1]
        bounds = (_filled(lower, count), _filled(math.inf, count))
        self._change("addCols", count, _filled(costs, count), *bounds, *_entries(columns))

    def delete_rows(self, rows: np.ndarray) -> None:
        """Deletes the rows of these numbers, given in rising order. Later rows move up."""
        self._change("deleteRows", len(rows), rows.astype(np.int32))

    def delete_columns(self, columns: np.ndarray) -> None:
        """Deletes the columns of these numbers, given in rising order. Later columns move up."""
        self._change("deleteCols", len(columns), columns.astype(np.int32))

    def set_costs(self, first: int, costs: np.ndarray) -> None:
        """Sets the objective's coefficients for the columns from `first` on."""
        count = len(costs)
        columns = np.arange(first, first + count, dtype=np.int32)
        self._change("changeColsCost", count, columns, _filled(costs, count))

    def set_bounds(self, columns: np.ndarray, row_lower: np.ndarray, row_upper: np.ndarray) -> None:
        """Sets each column's lower bound, and both bounds of each row."""
        for method, lower, upper in [
            ("changeColsBounds", columns, np.full(len(columns), math.inf)),
            ("changeRowsBounds", row_lower, row_upper),
        ]:
            count = len(lower)
            numbers = np.arange(count, dtype=np.int32)
            self._change(method, count, numbers, _filled(lower, count), _filled(upper, count))

    def solve(self, seconds: float = math.inf) -> Solved | None:
        """Maximises the objective.

        Args:
            seconds: the time allowed. The call returns within about a tenth of a second more.

        Returns:
            The optimum; or None if there is none, or HiGHS has failed or reached a limit.

        Raises:
            EFCESpielError: HiGHS refused a change or an option, or its process died.
            GameTooLargeError: HiGHS ran out of memory.
        """
        if seconds <= 0:
            return None
        if self._child is None:
            self._child = _ready_child()
            when_dropped = weakref.finalize(self, self._child.notify, "forget", (self._number,))
            when_dropped.atexit = False
        if self._is_lost or not self._child.is_ready:
            return None

        request = (self._number, self._changes, self._options, time.monotonic() + seconds)
        self._changes = []
        self._is_lost = True  # Unless the call goes well, nobody knows what the child holds.
        try:
            solved = self._child.call("solve", request, Deadline(seconds + _GRACE_SECONDS))
        except MemoryError as error:
            raise GameTooLargeError(
                "HiGHS ran out of memory on a linear program. Choose smaller game parameters, or "
                "allow the process more memory."
            ) from error
        self._is_lost = False
        return solved

    def _change(self, method: str, *arguments: object) -> None:
        """Notes a change. Its arrays must be copies, because the caller may reuse its own."""
        self._changes.append((method, arguments))


def _filled(values: npt.ArrayLike, count: int) -> np.ndarray:
    return np.full(count, values, np.float64)


def _entries(matrix: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """A compressed sparse matrix as HiGHS takes it: a count, starts, indices and values."""
    starts = matrix.indptr[:-1].astype(np.int32)
    indices = matrix.indices.astype(np.int32)
    values = matrix.data.astype(np.float64).clip(-_LARGEST_ENTRY, _LARGEST_ENTRY)
    return matrix.nnz, starts, indices, values
