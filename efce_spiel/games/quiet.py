"""The exceptions of games: which to catch, and how to keep OpenSpiel from printing them."""

import contextlib
import os
import threading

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


class _Silence:
    """Counts its users, since threads that each restored what they found would lose stderr."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._original: int | None = None

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                with contextlib.suppress(OSError):  # There is no standard error to keep clean.
                    self._original = os.dup(_STDERR)
                    with open(os.devnull, "wb") as sink:
                        os.dup2(sink.fileno(), _STDERR)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0 and self._original is not None:
                os.dup2(self._original, _STDERR)
                os.close(self._original)
                self._original = None


_SILENCE = _Silence()


def quiet_openspiel() -> contextlib.AbstractContextManager[None]:
    """Returns a context in which standard error is discarded.

    OpenSpiel writes each error to that descriptor before raising it, and has no switch for this.
    """
    return _SILENCE


def first_line(error: BaseException) -> str:
    """Returns the start of an error's message, since OpenSpiel's can run on for pages."""
    line = str(error).strip().partition("\n")[0]
    return line[:_LONGEST_LINE] or type(error).__name__
