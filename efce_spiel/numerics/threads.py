"""Shares a kernel's work among threads.

Shares never write to the same memory and no sum spans two of them, so results do not depend on
the number of threads. That number is Numba's: NUMBA_NUM_THREADS, or `numba.set_num_threads`.
Plain threads, unlike Numba's `prange`, survive a fork and let two solvers run at once.
"""

import itertools
import os
import queue
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numba
import numpy as np
import numpy.typing as npt
from numba import types
from numba.extending import intrinsic

from efce_spiel.numerics.compiled import Ints, step

# Cells or payoff terms that outweigh the cost of a thread.
MIN_WORK = 100_000

_COUNTER_STRIDE = 16  # Keeps the threads' counters on separate cache lines.
_yield_processor = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)
_kept = threading.local()


def threads_for(work: int) -> int:
    return min(work // MIN_WORK, numba.get_num_threads()) if work >= 2 * MIN_WORK else 1


def even_shares(work_bounds: npt.NDArray[np.integer], start: int, stop: int, count: int) -> Ints:
    """The bounds that cut `start:stop` into `count` ranges of about equal work."""
    low, high = int(work_bounds[start]), int(work_bounds[stop])
    marks = np.array([low + (high - low) * k // count for k in range(1, count)], work_bounds.dtype)
    return np.array([start, *work_bounds.searchsorted(marks).clip(start, stop), stop])


def run_split(
    function: Callable[..., None],
    work_bounds: npt.NDArray[np.integer],
    start: int,
    stop: int,
    *args: object,
) -> None:
    """Calls `function(*args, start, stop)`, in pieces if the range is worth several threads."""
    # Waking a helper for one call takes more work to repay than keeping one busy does.
    count = threads_for(int(work_bounds[stop] - work_bounds[start]) // 2)
    bounds = even_shares(work_bounds, start, stop, count).tolist() if count > 1 else (start, stop)
    run_together(function, [(*args, *share) for share in itertools.pairwise(bounds)])


def run_together(function: Callable[..., None], calls: Sequence[tuple[object, ...]]) -> None:
    """Makes all calls at the same time, each on a thread of its own, so they may `meet`."""
    if len(calls) == 1:
        function(*calls[0])
        return
    helpers = _helpers(len(calls) - 1)
    others = [
        helper.submit(function, call) for helper, call in zip(helpers, calls[1:], strict=True)
    ]
    try:
        function(*calls[0])
    finally:
        for call in others:
            call.result()


class _Helper:
    """A thread that lasts as long as this object.

    A `ThreadPoolExecutor` refuses work once the main thread has ended, though others may still be
    solving. It also starts its thread late, when a failure would leave the rest waiting to `meet`.
    """

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_serve, args=[self._calls], name="efce_spiel", daemon=True).start()
        weakref.finalize(self, self._calls.put, None).atexit = False

    def submit(self, function: Callable[..., None], args: tuple[object, ...]) -> Future[None]:
        outcome: Future[None] = Future()
        self._calls.put((function, args, outcome))
        return outcome


def _serve(calls: queue.SimpleQueue[Any]) -> None:
    for function, args, outcome in iter(calls.get, None):
        try:
            outcome.set_result(function(*args))
        except BaseException as error:
            outcome.set_exception(error)
        del function, args, outcome  # An idle helper must not keep a solver's arrays alive.


def _helpers(count: int) -> list[_Helper]:
    """The calling thread's own helpers. They are kept: a new thread is slow to find a free core."""
    if getattr(_kept, "process", None) != os.getpid():  # A fork copies no threads.
        _kept.process, _kept.helpers = os.getpid(), []
    _kept.helpers += [_Helper() for _ in range(count - len(_kept.helpers))]
    return _kept.helpers[:count]


def meeting_point(threads: int) -> Ints:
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


@intrinsic
def _publish(_: Any, counter: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        builder.store_atomic(args[1], address, "release", align=8)
        return context.get_dummy_value()

    return types.void(counter, types.int64), lower


@intrinsic
def _read_published(_: Any, counter: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.load_atomic(address, "acquire", align=8)

    return types.int64(counter), lower
