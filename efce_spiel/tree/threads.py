"""Runs a kernel over ranges of its work on several threads.

Ranges never write to the same memory and no sum spans two of them, so the result does not depend
on the number of threads. Plain threads, unlike Numba's `prange`, survive a fork and let two
solvers run at once.
"""

import functools
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import numpy.typing as npt

# Cells or payoff terms that outweigh the cost of waking a thread.
MIN_WORK = 100_000
MAX_RANGES = 16

Range = tuple[int, int]


def split_work(work_bounds: npt.NDArray[np.integer], start: int, stop: int) -> list[Range]:
    """Cuts `start:stop` into a range of even work for each thread that is worth waking."""
    low, high = int(work_bounds[start]), int(work_bounds[stop])
    if high - low < 2 * MIN_WORK:
        return [(start, stop)]
    count = min((high - low) // MIN_WORK, numba.get_num_threads())
    marks = np.array([low + (high - low) * k // count for k in range(1, count)], work_bounds.dtype)
    return list(itertools.pairwise([start, *work_bounds.searchsorted(marks).tolist(), stop]))


def run_ranges(function: Callable[..., None], ranges: Sequence[Range], *args: object) -> None:
    """Calls `function(*args, start, stop)` for every range."""
    threads = min(len(ranges), numba.get_num_threads()) if len(ranges) > 1 else 1

    def run_share(thread: int) -> None:
        for start, stop in ranges[thread::threads]:
            function(*args, start, stop)

    others = [_pool(os.getpid()).submit(run_share, thread) for thread in range(1, threads)]
    run_share(0)
    for future in others:
        future.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits its parent's pool without the threads."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="efce_spiel")
