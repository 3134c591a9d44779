"""Results go to standard output, and everything else to standard error."""

import contextlib
import errno
import json
import math
import os
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from efce_spiel.display.text import label, printable

_MESSAGE_LENGTH = 2000  # A message may quote a label of any length.
_LAST_STANDARD_DESCRIPTOR = 2


def print_lines(lines: Iterable[str]) -> None:
    """Prints a result for people, with any control characters spelled out."""
    _write(sys.stdout, "".join(f"{printable(line)}\n" for line in lines))


def print_json(document: dict[str, Any]) -> None:
    """Prints a result as one JSON object."""
    text = json.dumps(_finite(document), indent=2, allow_nan=False)
    _write(sys.stdout, f"{text}\n")


def say(message: str) -> None:
    """One line on standard error. Having nowhere to say it is no reason to stop the work."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, f"efce-spiel: {label(message, _MESSAGE_LENGTH)}\n")


def say_progress(message: str) -> None:
    """Like `say`, but only on a terminal."""
    if sys.stderr is not None and sys.stderr.isatty():
        say(message)


def fill_closed_streams() -> None:
    """Keeps a file that we open from taking a closed stream's number, and so what C++ prints."""
    with contextlib.suppress(OSError):
        while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _LAST_STANDARD_DESCRIPTOR:
            pass
        os.close(descriptor)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # The process began with it closed.
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Python would flush the rest on exit, and complain again.
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), stream.fileno())
        # A reader such as `head` has seen enough. Windows calls that an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise OSError(f"Cannot print the result: {error.strerror}.") from error


def _finite(value: Any) -> Any:
    """JSON has no infinity, so null stands for it."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
