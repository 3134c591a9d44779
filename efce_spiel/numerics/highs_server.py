"""The only code that touches HiGHS. It runs in a child process, on behalf of `LinearProgram`.

It imports nothing heavy but NumPy and highspy, so that the child starts quickly.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import highspy
import numpy as np

from efce_spiel.errors import EFCESpielError
from efce_spiel.numerics.highs_requests import Change, Solved

_Report = Callable[[None], None]
_Status = highspy.HighsModelStatus

# The ways in which a run ends when nothing has gone wrong.
_ORDERLY_ENDS = (_Status.kOptimal, _Status.kTimeLimit, _Status.kIterationLimit, _Status.kInterrupt)
_REPORT_SECONDS = 0.05

_programs: dict[int, Any] = {}  # Each is a `highspy.Highs`, whose stubs differ between versions.


def solve(
    report: _Report, program: int, changes: list[Change], options: dict[str, object], stop: float
) -> Solved | None:
    """Changes a program, and solves it until `stop`. All processes share `time.monotonic`."""
    is_new = program not in _programs
    if is_new:
        _programs[program] = highspy.Highs()
    highs = _programs[program]
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise EFCESpielError(f"HiGHS refused the option {name}={value!r}. Upgrade highspy.")
    if is_new:  # Before the options have silenced it, this would print a banner.
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    for method, arguments in changes:
        # HiGHS tells of a refusal only by its status, and would go on without the change.
        if getattr(highs, method)(*arguments) == highspy.HighsStatus.kError:
            raise EFCESpielError(
                "HiGHS refused a linear program. If the payoffs share a constant that dwarfs their "
                "range, subtract it."
            )
    changes.clear()  # HiGHS has its own copy now.

    with _reporting(highs, report):
        _run(highs, stop)
        if highs.getModelStatus() not in _ORDERLY_ENDS and time.monotonic() < stop:
            highs.clearSolver()  # An old basis can be too ill-conditioned to go on from.
            _run(highs, stop)
    return _optimum(highs) if highs.getModelStatus() == _Status.kOptimal else None


def forget(report: _Report, program: int) -> None:
    """Frees a program's memory."""
    _programs.pop(program, None)


def _optimum(highs: Any) -> Solved:
    found = highs.getSolution()
    basis = highs.getBasis()
    basic = int(highspy.HighsBasisStatus.kBasic)
    return Solved(
        solution=np.array(found.col_value),
        duals=np.array(found.row_dual),
        is_basic=np.fromiter(map(int, basis.col_status), np.int8) == basic,
        is_slack=np.fromiter(map(int, basis.row_status), np.int8) == basic,
        iterations=max(highs.getInfo().simplex_iteration_count, 0),
    )


def _run(highs: Any, stop: float) -> None:
    seconds = max(stop - time.monotonic(), 0.0)
    # HiGHS holds the limit against the total of all its runs.
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    highs.run()


@contextlib.contextmanager
def _reporting(highs: Any, report: _Report) -> Iterator[None]:
    """Reports now and then. Where no child can be started, only a report lets Ctrl-C stop HiGHS."""
    reported_at = time.monotonic()
    errors: list[BaseException] = []

    def on_pivot(event: Any) -> None:
        nonlocal reported_at
        if time.monotonic() >= reported_at + _REPORT_SECONDS:
            reported_at = time.monotonic()
            try:
                report(None)
            except BaseException as error:  # Raised through HiGHS, it would abort the process.
                errors.append(error)
        event.interrupt(bool(errors))

    callbacks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt)
    for callback in callbacks:
        callback.subscribe(on_pivot)
    try:
        yield
    finally:
        for callback in callbacks:
            callback.unsubscribe(on_pivot)
    if errors:
        raise errors[0]
