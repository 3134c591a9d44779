"""The exceptions of games: which to catch, and how to keep OpenSpiel from printing them."""

import contextlib
import os
import tempfile
import threading
from typing import IO

import pyspiel

# What a broken game raises, from Python or from C++. Other exceptions may not be the game's at all,
# such as the TimeoutError of a signal handler.
GAME_FAULTS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)

_STDERR = 2
_LONGEST_LINE = 300
_ECHO = b"OpenSpiel exception: "  # Then come the message and a line break.


class _EchoFilter:
    """Holds back what is written to standard error, and then passes on all but OpenSpiel's echoes.

    It counts its users, since threads that each restored what they found would lose the stream.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._held: IO[bytes] | None = None
        self._original = _STDERR
        self._messages: set[bytes] = set()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                # There may be no standard error to keep clean, or no place for a file.
                with contextlib.suppress(OSError):
                    self._hold_back()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._lock:
            while error is not None:
                if isinstance(error, pyspiel.SpielError):
                    self._messages.add(str(error).encode(errors="replace"))
                error = error.__context__
            self._users = max(self._users - 1, 0)  # A fork may have reset the count.
            if self._users == 0:
                self._pass_on(self._release())

    def reset(self) -> None:
        """In a forked process, gives the stream back. The parent passes on what was held."""
        self._lock = threading.RLock()
        self._users = 0
        if self._held is not None:
            os.dup2(self._original, _STDERR)
            self._held = None

    def _hold_back(self) -> None:
        os.fstat(_STDERR)  # If it is closed, the file would take its number.
        held = _scratch_file()
        self._original = os.dup(_STDERR)
        self._held = held
        os.dup2(held.fileno(), _STDERR)

    def _release(self) -> bytes:
        held, self._held = self._held, None
        if held is None:
            return b""
        os.dup2(self._original, _STDERR)
        os.close(self._original)
        with held:
            held.seek(0)
            return held.read()

    def _pass_on(self, text: bytes) -> None:
        before, *echoes = text.split(_ECHO)
        text = before + b"".join(map(self._without_message, echoes))
        self._messages.clear()
        with contextlib.suppress(OSError):
            while text:
                text = text[os.write(_STDERR, text) :]

    def _without_message(self, echo: bytes) -> bytes:
        """Returns what others wrote from the start of one echo to the start of the next."""
        known = [message for message in self._messages if message in echo]
        if not known:  # Nothing shows where it ends, so it can go only if nobody else is writing.
            return b"" if threading.active_count() == 1 else _ECHO + echo
        # An echo is written in three parts, and another thread can come between them.
        earlier, _, later = echo.partition(max(known, key=len))
        return earlier + later.removeprefix(b"\n")


def _scratch_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):  # It is much quicker to make.
        return open(os.memfd_create("stderr"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


_FILTER = _EchoFilter()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_FILTER.reset)


def quiet_openspiel() -> contextlib.AbstractContextManager[None]:
    """Returns a context in which OpenSpiel's exceptions are not printed. Catch them outside it.

    OpenSpiel writes each one to standard error before raising it, and Python cannot switch that
    off. Whatever else is written there, by any thread, appears when the outermost context ends.
    """
    return _FILTER


def first_line(error: BaseException) -> str:
    """Returns the start of an error's message, since OpenSpiel's can run on for pages."""
    line = str(error).strip().partition("\n")[0]
    return line[:_LONGEST_LINE] or type(error).__name__
