"""A thread that makes calls for another.

`ThreadPoolExecutor` refuses work once the main thread has ended, though the user's other threads
may still be solving.
"""

import queue
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


class Worker:
    """A thread that starts at once, and lasts until this object is closed or dropped."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=_serve, args=[self._calls], daemon=True)
        try:
            self._thread.start()
        except RuntimeError as error:  # Under a cap, there may be no room for its stack.
            raise MemoryError("Cannot start another thread. Lower NUMBA_NUM_THREADS.") from error
        self._ask_to_end = weakref.finalize(self, self._calls.put, None)
        self._ask_to_end.atexit = False  # Other exit handlers may still want to solve.

    def submit(self, function: Callable[..., object], *args: object) -> Future[Any]:
        """Starts a call on the thread."""
        outcome: Future[Any] = Future()
        self._calls.put((function, args, outcome))
        return outcome

    def close(self) -> None:
        """Waits for the calls that were submitted, and ends the thread."""
        self._ask_to_end()
        self._thread.join()


def _serve(calls: queue.SimpleQueue[Any]) -> None:
    for function, args, outcome in iter(calls.get, None):
        try:
            outcome.set_result(function(*args))
        except BaseException as error:
            outcome.set_exception(error)
        del function, args, outcome  # An idle thread must not keep a solver's arrays alive.
