"""Holds signals back while a step that must not be left half done is under way.

Python runs a signal's handler between any two instructions of the main thread, and the handler may
raise: Ctrl-C's does, and so does that of a timeout. We call any such signal an *interrupt*. Masking
signals would not help, because the system then hands them to another thread, and Python still runs
the handler in the main one. So for the length of a step each handler has a stand-in, which only
takes a note.
"""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

_Handler = Callable[[int, FrameType | None], Any]

_SIGNALS = sorted(map(int, signal.valid_signals()))

if sys.platform == "win32":
    _swap_handler = signal.signal
else:
    _sigaction = ctypes.PyDLL(None).sigaction
    _Action = ctypes.c_uint64 * 32  # Room for any system's `struct sigaction`.

    def _swap_handler(number: int, handler: Any) -> Any:
        """Changes the Python function that a signal calls, and returns the earlier one.

        `signal.signal` also resets the system's own record. That would remove a handler that C code
        has put in front of Python's, as `faulthandler.register` does, so the record is put back.
        """
        action = _Action()
        _sigaction(number, None, action)
        try:
            return signal.signal(number, handler)
        finally:
            _sigaction(number, action, None)


class DeferredInterrupt:
    """A context in which signals wait. They are delivered on exit, or by `deliver_interrupt`.

    The outermost context is itself the stand-in for all handlers. It must look at every signal's,
    which takes as long as dozens of iterations on a small game. One inside it costs nearly nothing.
    """

    def __enter__(self) -> Self:
        global _holder
        self.is_outermost = _holder is None and _is_main_thread()
        if self.is_outermost:
            self._handlers: dict[int, _Handler] = {}
            self._arrived: dict[int, FrameType | None] = {}
            try:
                for number, handler in zip(_SIGNALS, map(signal.getsignal, _SIGNALS), strict=True):
                    if callable(handler):
                        self._handlers[number] = handler
                        _swap_handler(number, self)
            except BaseException:
                self._restore_handlers()
                raise
            _holder = self  # Until here, signals still pass through.
        return self

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _holder is self:
            self._arrived[number] = frame
        else:
            self._handlers[number](number, frame)

    def __exit__(self, *exception: object) -> None:
        global _holder
        if self.is_outermost:
            try:
                self._restore_handlers()
            except BaseException:  # A handler that was already back in its place has raised.
                self._restore_handlers()
                raise
            finally:
                _holder = None
                self._deliver()

    def _deliver(self) -> None:
        """Calls the handler of each signal that has arrived, even if an earlier one raises."""
        if self._arrived:
            number = next(iter(self._arrived))
            frame = self._arrived.pop(number)
            try:
                self._handlers[number](number, frame)
            finally:
                self._deliver()

    def _restore_handlers(self) -> None:
        for number, handler in self._handlers.items():
            replaced = _swap_handler(number, handler)
            if replaced is not self:  # A handler has chosen its successor in the meantime.
                with contextlib.suppress(TypeError):  # One that C code installed reads as None.
                    _swap_handler(number, replaced)


_holder: DeferredInterrupt | None = None  # The outermost context, while it holds signals back.


def deliver_interrupt() -> None:
    """Lets deferred signals through: between steps, or in a wait whose caller can undo its step."""
    if _holder is not None and _is_main_thread():
        _holder._deliver()


def _is_main_thread() -> bool:
    """No other thread runs handlers, or may change them."""
    return threading.current_thread() is threading.main_thread()


def _release_after_fork() -> None:
    """A forked child would otherwise wait for the end of a step that only its parent finishes."""
    if _holder is not None:
        _holder._arrived.clear()  # They were meant for the parent.
        _holder.__exit__()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_after_fork)
