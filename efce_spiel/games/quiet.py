"""The exceptions of games: which to catch, and how to keep OpenSpiel from printing them."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from typing import IO

from efce_spiel.runtime.interrupts import is_main_thread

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
_ECHO = b"OpenSpiel exception: "

_held: IO[bytes] | None = None  # The file that stands in for standard error.


@contextlib.contextmanager
def quiet_openspiel() -> Iterator[None]:
    """A context in which OpenSpiel's exceptions are not printed. Catch them outside it.

    OpenSpiel writes each one to standard error before raising it, and Python cannot switch that
    off. What was written before it appears when the outermost context ends. The stream belongs to
    the whole process, so only the main thread redirects it.
    """
    if not is_main_thread() or sys.__stderr__ is None:
        yield
        return
    with contextlib.nullcontext(_held) if _held else _holding_stderr() as held:
        start = held.tell()
        try:
            yield
        finally:
            held.seek(start)
            before_echo, _, _ = held.read().partition(_ECHO)
            held.truncate(held.seek(start + len(before_echo)))


@contextlib.contextmanager
def _holding_stderr() -> Iterator[IO[bytes]]:
    """Redirects standard error to a file, and passes on what that holds at the end."""
    global _held
    with tempfile.TemporaryFile(buffering=0) as held, open(os.dup(_STDERR), "wb") as original:
        try:
            _held = held
            os.dup2(held.fileno(), _STDERR)
            yield held
        finally:
            os.dup2(original.fileno(), _STDERR)
            _held = None
            held.seek(0)
            original.write(held.read())


def first_line(error: BaseException) -> str:
    """Returns the start of an error's message, since OpenSpiel's can run on for pages."""
    line = str(error).strip().partition("\n")[0]
    return line[:_LONGEST_LINE] or type(error).__name__
