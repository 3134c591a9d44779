"""A maximisation held by HiGHS, which keeps its basis as rows and columns come and go.

HiGHS sets up a scheduler for each thread that runs it, and keeps it for as long as that thread
lasts. So each solve gets a thread of its own, which leaves the user's own HiGHS models and forks
alone. Meanwhile the calling thread is free to notice Ctrl-C.
"""

import contextlib
import math
import threading
from concurrent import futures
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import scipy

from efce_spiel.errors import EFCESpielError, GameTooLargeError
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.worker import Worker

# Callers scale payoffs to a range of 1. HiGHS's defaults, 1e-7 for each row and 1e-9 for an entry
# to count at all, would add up to more than they may lose.
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 300,  # It takes some dozens, unless it is lost.
}
# Our integer programs end after a few branches, far sooner than HiGHS's other means would pay.
_INTEGER_OPTIONS: dict[str, object] = {
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_LARGEST_ENTRY = 1e12  # HiGHS refuses far larger ones. Callers check what it returns in any case.

# The ways in which a run ends when nothing has gone wrong.
_ORDERLY_ENDS = ("kOptimal", "kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt")
_BASIC = 1  # `highspy.HighsBasisStatus.kBasic`.
_POLL_SECONDS = 0.05  # On Windows, Ctrl-C does not end a wait.


class Solved(NamedTuple):
    """An optimum.

    Attributes:
        solution: each column's value.
        duals: for each row, the rate at which the objective grows with the row's bound.
        is_basic: by column, whether it is in the basis.
        is_slack: by row, whether its slack is.
        iterations: how many pivots it took.
    """

    solution: np.ndarray
    duals: np.ndarray
    is_basic: np.ndarray
    is_slack: np.ndarray
    iterations: int


class IntegerSolved(NamedTuple):
    """The end of a branch and bound: its best solution, if any; a bound on all; and its pivots."""

    solution: np.ndarray | None
    bound: float
    iterations: int


class LinearProgram:
    """A linear program, which starts empty. A change that HiGHS refuses raises `EFCESpielError`.

    Args:
        **options: options of HiGHS.
    """

    def __init__(self, **options: object) -> None:
        import highspy  # Most runs of the dynamics never need it.

        self._highs: Any = highspy.Highs()
        self.set_options(**_OPTIONS | options)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._is_cancelled = is_cancelled = threading.Event()
        for callback in ("cbSimplexInterrupt", "cbIpmInterrupt", "cbMipInterrupt"):
            getattr(self._highs, callback).subscribe(
                lambda event: event.interrupt(is_cancelled.is_set())
            )

    def set_options(self, **options: object) -> None:
        """Sets options of HiGHS for every later `solve`."""
        for name, value in options.items():
            if self._highs.setOptionValue(name, value).name == "kError":
                raise EFCESpielError(f"HiGHS refused the option {name}={value!r}. Upgrade highspy.")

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
            seconds: the time allowed. HiGHS may take a second more to notice.

        Returns:
            The optimum; or None if there is none, or HiGHS has failed or reached a limit.

        Raises:
            GameTooLargeError: HiGHS ran out of memory.
        """
        return (
            self._optimum() if seconds > 0 and self._status_after(seconds) == "kOptimal" else None
        )

    def solve_in_integers(self, columns: np.ndarray, seconds: float) -> IntegerSolved:
        """The same, with whole numbers in some columns. A limit leaves the best so far."""
        self.set_options(**_INTEGER_OPTIONS)
        are_whole = np.ones(len(columns), np.uint8)
        self._change("changeColsIntegrality", len(columns), columns.astype(np.int32), are_whole)
        status = self._status_after(max(seconds, 0.0))
        info, found = self._highs.getInfo(), self._highs.getSolution()
        return IntegerSolved(
            solution=np.array(found.col_value) if found.value_valid else None,
            bound=info.mip_dual_bound if status in _ORDERLY_ENDS and info.valid else math.inf,
            iterations=max(info.simplex_iteration_count, 0),
        )

    def _status_after(self, seconds: float) -> str:
        """Runs HiGHS on its own thread."""
        self._is_cancelled.clear()
        with contextlib.closing(Worker()) as worker:
            try:
                run = worker.submit(self._run, Deadline(seconds))
                while not futures.wait([run], _POLL_SECONDS).done:
                    pass
            finally:
                self._is_cancelled.set()
        try:
            return run.result()
        except MemoryError as error:
            raise GameTooLargeError(
                "HiGHS ran out of memory on a linear program. Choose smaller game parameters, or "
                "allow the process more memory."
            ) from error

    def _run(self, deadline: Deadline) -> str:
        """Returns the name of the status with which HiGHS ends."""
        for _ in range(2):
            # HiGHS holds the limit against the total of all its runs.
            self.set_options(time_limit=self._highs.getRunTime() + deadline.remaining)
            self._highs.run()
            status = self._highs.getModelStatus().name
            if status in _ORDERLY_ENDS or deadline.has_passed:
                break
            self._highs.clearSolver()  # An old basis can be too ill-conditioned to go on from.
        return status

    def _optimum(self) -> Solved:
        found = self._highs.getSolution()
        basis = self._highs.getBasis()
        return Solved(
            solution=np.array(found.col_value),
            duals=np.array(found.row_dual),
            is_basic=np.fromiter(map(int, basis.col_status), np.int8) == _BASIC,
            is_slack=np.fromiter(map(int, basis.row_status), np.int8) == _BASIC,
            iterations=max(self._highs.getInfo().simplex_iteration_count, 0),
        )

    def _change(self, method: str, *arguments: object) -> None:
        # HiGHS tells of a refusal only by its status, and would go on without the change.
        if getattr(self._highs, method)(*arguments).name == "kError":
            raise EFCESpielError(
                "HiGHS refused a linear program. If the payoffs share a constant that dwarfs their "
                "range, subtract it."
            )


def _filled(values: npt.ArrayLike, count: int) -> np.ndarray:
    return np.full(count, values, np.float64)


def _entries(matrix: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """A compressed sparse matrix as HiGHS takes it: a count, starts, indices and values."""
    starts = matrix.indptr[:-1].astype(np.int32)
    indices = matrix.indices.astype(np.int32)
    values = matrix.data.astype(np.float64).clip(-_LARGEST_ENTRY, _LARGEST_ENTRY)
    return matrix.nnz, starts, indices, values
