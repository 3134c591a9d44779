"""Keeps OpenSpiel's C++ from printing the exceptions that we catch."""

import contextlib
import os
from collections.abc import Iterator

_STDERR = 2


@contextlib.contextmanager
def quiet_openspiel() -> Iterator[None]:
    """OpenSpiel writes each error to the descriptor before raising it, and has no switch."""
    try:
        original = os.dup(_STDERR)
    except OSError:  # There is no standard error to keep clean.
        yield
        return
    try:
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), _STDERR)
        yield
    finally:
        os.dup2(original, _STDERR)
        os.close(original)


def first_line(error: BaseException) -> str:
    """OpenSpiel's messages can run on for pages."""
    return str(error).strip().partition("\n")[0][:300] or type(error).__name__
