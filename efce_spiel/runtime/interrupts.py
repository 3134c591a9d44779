"""Holds signals back during an update that must not be left half done.

Python runs a signal's handler between any two instructions of the main thread, and the handler may
raise, as Ctrl-C's does. Masking the signal would not help: the system would hand it to another
thread, and Python would still run the handler. So we swap each handler for one that takes a note.
"""

import os
import signal
import threading
from types import FrameType
from typing import Self

_SIGNALS = sorted(map(int, signal.valid_signals()))


class DeferredInterrupt:
    """A context in which signals wait. They are delivered on exit, or by `deliver_interrupt`.

    The outermost one takes as long as dozens of iterations on a small game. Inner ones are free.
    """

    def __enter__(self) -> Self:
        global _outermost
        self.is_outermost = _outermost is None and is_main_thread()
        if self.is_outermost:
            handlers = zip(_SIGNALS, map(signal.getsignal, _SIGNALS), strict=True)
            self._handlers = {number: handler for number, handler in handlers if callable(handler)}
            self._arrived: dict[int, FrameType | None] = {}
            self._process = os.getpid()
            try:
                for number in self._handlers:
                    signal.signal(number, self)
            except BaseException:  # A signal has arrived meanwhile.
                self._restore_handlers()
                raise
            _outermost = self
        return self

    def __call__(self, number: int, frame: FrameType | None) -> None:
        # A forked process inherits this handler, but never reaches the end of the context.
        if _outermost is self and os.getpid() == self._process:
            self._arrived[number] = frame
        else:
            self._handlers[number](number, frame)

    def __exit__(self, *exception: object) -> None:
        global _outermost
        if self.is_outermost:
            try:
                self._restore_handlers()
            except BaseException:  # A handler that was already back in its place has raised.
                self._restore_handlers()
                raise
            finally:
                _outermost = None
                self._deliver()

    def _restore_handlers(self) -> None:
        for number, handler in self._handlers.items():
            if signal.getsignal(number) is self:  # A handler may have set another.
                signal.signal(number, handler)

    def _deliver(self) -> None:
        while self._arrived:
            number, frame = self._arrived.popitem()
            self._handlers[number](number, frame)


_outermost: DeferredInterrupt | None = None


def deliver_interrupt() -> None:
    """Lets deferred signals through: between updates, or in a wait whose caller can undo one."""
    if _outermost is not None and is_main_thread():
        _outermost._deliver()


def is_main_thread() -> bool:
    """Whether this is the thread that runs signals' handlers."""
    return threading.current_thread() is threading.main_thread()
