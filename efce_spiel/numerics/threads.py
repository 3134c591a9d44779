"""Shares a kernel's work among threads.

Shares never write to the same memory and no sum spans two of them, so results do not depend on
the number of threads. That number is Numba's: NUMBA_NUM_THREADS, or `numba.set_num_threads`.
The threads are not Numba's, though. Plain ones survive a fork, and let two solvers run at once.
"""

import contextlib
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
import numpy.typing as npt
from numba import types

from efce_spiel.numerics import lanes
from efce_spiel.numerics.compiled import Ints, step
from efce_spiel.runtime.interrupts import DeferredInterrupt
from efce_spiel.runtime.worker import Worker

# Cells or payoff terms that outweigh the cost of a thread.
MIN_WORK = 100_000

_COUNTER_STRIDE = 16  # Keeps the threads' counters on separate cache lines.
_yield_processor = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


class _ThreadState(threading.local):
    """What each calling thread keeps for itself."""

    def __init__(self) -> None:
        self.chosen_count: int | None = None
        self.helpers: list[Worker] = []


_own = _ThreadState()


def available_threads() -> int:
    """How many threads the calling thread may share its work among, itself included."""
    if _own.chosen_count is not None:
        return _own.chosen_count
    try:
        numba.threading_layer()
    except ValueError:
        # Nobody has called `numba.set_num_threads`, or the layer would have started. Asking for
        # the count would start it, and with OpenMP that breaks the user's later forks.
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


@contextlib.contextmanager
def using_threads(count: int) -> Iterator[None]:
    """A context in which `available_threads` is `count`, for the calling thread only."""
    earlier_count = _own.chosen_count
    _own.chosen_count = count
    try:
        yield
    finally:
        _own.chosen_count = earlier_count


def threads_for(work: int) -> int:
    """How many threads are worth using for `work` cells or payoff terms."""
    if work < 2 * MIN_WORK:
        return 1
    return min(work // MIN_WORK, available_threads())


def even_shares(work_bounds: npt.NDArray[np.integer], start: int, stop: int, count: int) -> Ints:
    """The bounds that cut `start:stop` into `count` ranges of about equal work.

    `work_bounds[i]` is the total work of the items before item i.
    """
    first = int(work_bounds[start])
    total = int(work_bounds[stop]) - first
    marks = [first + total * share // count for share in range(1, count)]
    # With another dtype than its own, NumPy would copy the whole array to search it.
    cuts = work_bounds.searchsorted(np.array(marks, work_bounds.dtype))
    return np.array([start, *cuts.clip(start, stop), stop], np.int64)


def run_split(
    function: Callable[..., None],
    work_bounds: npt.NDArray[np.integer],
    start: int,
    stop: int,
    *args: object,
) -> None:
    """Calls `function(*args, start, stop)`, in pieces if the range is worth several threads."""
    work = int(work_bounds[stop] - work_bounds[start])
    # Waking a helper for one call takes more work to repay than keeping one busy does.
    count = threads_for(work // 2)
    if count == 1:
        function(*args, start, stop)
        return
    bounds = even_shares(work_bounds, start, stop, count).tolist()
    run_together(function, [(*args, *share) for share in itertools.pairwise(bounds)])


def run_together(function: Callable[..., None], calls: Sequence[tuple[object, ...]]) -> None:
    """Calls `function` with each tuple of arguments, all at the same time, so they may `meet`.

    A signal cannot come between the calls: either none of them is made, or all of them finish.
    """
    own_call, *other_calls = calls
    if not other_calls:
        function(*own_call)
        return
    with DeferredInterrupt():
        # Threads are kept, because a new one is slow to find a free core.
        while len(_own.helpers) < len(other_calls):
            _own.helpers.append(Worker())
        pairs = zip(_own.helpers, other_calls, strict=False)
        outcomes = [helper.submit(function, *call) for helper, call in pairs]
        try:
            function(*own_call)
        finally:
            for outcome in outcomes:
                outcome.result()


def _end_helpers() -> None:
    """A fork copies no threads, so both processes start new ones when they need them."""
    while _own.helpers:
        _own.helpers.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_helpers)


def meeting_point(threads: int) -> Ints:
    """What `meet` needs: for each thread, a count of its arrivals."""
    return np.zeros((threads, _COUNTER_STRIDE), np.int64)


@step
def meet(point: Ints, thread: int) -> None:
    """Waits until every thread has come here as often as this one, and sees what they wrote.

    It spins, because waking a sleeping thread takes longer than many of the waits.
    """
    arrivals = point[thread, 0] + 1
    _publish(point[thread], arrivals)
    for other in range(len(point)):
        while _read_published(point[other]) < arrivals:
            _yield_processor()


@lanes.in_llvm(types.void)
def _publish(out: lanes.Emitter, counter: Any, value: Any) -> None:
    """Writes a counter, such that whoever reads it also sees this thread's earlier writes."""
    out.builder.store_atomic(value, counter, "release", align=8)


@lanes.in_llvm(types.int64)
def _read_published(out: lanes.Emitter, counter: Any) -> Any:
    """Reads a counter that another thread has published."""
    return out.builder.load_atomic(counter, "acquire", align=8)
