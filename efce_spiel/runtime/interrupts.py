"""Holds Ctrl-C back while a step that must not be left half done is under way."""

import _signal as signal  # `signal` wraps it in enums, at a cost of several small iterations.
import threading
from collections.abc import Callable
from types import FrameType


class DeferredInterrupt:
    """A context in which SIGINT waits. It is delivered on exit, or by `deliver_interrupt`."""

    def __enter__(self) -> "DeferredInterrupt":
        self._handler: Callable[[int, FrameType | None], object] | None = None
        self._arrived = False
        # Only the main thread receives signals, and only handlers in Python can be deferred.
        if threading.current_thread() is threading.main_thread():
            handler = signal.getsignal(signal.SIGINT)
            if callable(handler):
                self._handler = handler
                signal.signal(signal.SIGINT, self)
        return self

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._arrived = True

    def __exit__(self, *exception: object) -> None:
        if self._handler is not None:
            signal.signal(signal.SIGINT, self._handler)
            self.deliver()

    def deliver(self) -> None:
        if self._arrived and self._handler is not None:
            self._arrived = False
            self._handler(signal.SIGINT, None)


def deliver_interrupt() -> None:
    """Lets a deferred Ctrl-C through. For long waits whose caller can undo its step."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is threading.main_thread():
        while isinstance(handler, DeferredInterrupt):  # Each hands it to the step around it.
            handler.deliver()
            handler = handler._handler
