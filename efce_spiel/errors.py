"""The errors that efce_spiel raises, and the checks of arguments that raise them.

Each message names the cause and the remedy.
"""

import contextlib
import math
import numbers
import os
import sys
from typing import TypeGuard


class EFCESpielError(Exception):
    """The base of every error that efce_spiel raises."""


class UnsupportedGameError(EFCESpielError):
    """The game cannot be loaded, or is not a finite tree with explicit chance."""


class ImperfectRecallError(EFCESpielError):
    """A player forgets something that it knew or did."""


class GameTooLargeError(EFCESpielError):
    """The game, or something asked of it, exceeds a limit or does not fit in memory."""


class FileFormatError(EFCESpielError):
    """A game file or a saved result is malformed."""


class InvalidInputError(EFCESpielError, ValueError):
    """An argument has a value that makes no sense, or a call comes at the wrong time."""


class StorageError(EFCESpielError, OSError):
    """A file could not be read or written. What is in memory is intact."""


class ClusterError(EFCESpielError):
    """The processes that walk a game or hold its payoffs are gone."""


def check_count(name: str, value: object, minimum: int = 0) -> int:
    """Returns an argument as an int. Whole floats pass, so that 1e6 may be written.

    Raises:
        InvalidInputError: it is not a whole number, or is below `minimum`.
    """
    if _is_number(value):
        # A float would round a large integer, such as a seed.
        number = int(value) if isinstance(value, numbers.Integral) else float(value)
        if minimum <= number < math.inf and number % 1 == 0:
            return int(number)
    raise InvalidInputError(
        f"{name} must be a whole number, at least {minimum}; got {value!r:.60}."
    )


def check_number(name: str, value: object, maximum: float = math.inf) -> float:
    """Returns an argument as a float.

    Raises:
        InvalidInputError: it is not a number from 0 to `maximum`.
    """
    if _is_number(value) and not value < 0:
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if number <= maximum:  # NaN fails here.
            return number

    if maximum == math.inf:
        bounds = "at least 0"
    elif maximum == sys.float_info.max:
        bounds = "finite and at least 0"
    else:
        bounds = f"from 0 to {maximum:g}"
    raise InvalidInputError(f"{name} must be a number, {bounds}; got {value!r:.60}.")


def check_flag(name: str, value: object) -> bool:
    """Returns an argument as a bool. Text is refused, because "false" would count as true.

    Raises:
        InvalidInputError: it equals neither True nor False.
    """
    with contextlib.suppress(ValueError):  # An array of several entries is neither.
        if value in (True, False):
            return bool(value)
    raise InvalidInputError(f"{name} must be True or False; got {value!r:.60}.")


def check_name(name: object, default: str) -> str:
    """Returns the name of a game, or `default` for None.

    Raises:
        InvalidInputError: it is not text.
    """
    if not isinstance(name, str | None):
        raise InvalidInputError(f"name must be text; got {name!r:.60}.")
    return (name or default).encode(errors="replace").decode()  # C++ takes no lone surrogates.


def check_path(path: object) -> str:
    """Returns a path as text.

    Raises:
        InvalidInputError: it is not a path. A number is refused, though `open` would take it.
    """
    if isinstance(path, str | bytes | os.PathLike):
        text = os.fsdecode(path)
        if "\0" not in text:
            return text
    raise InvalidInputError(f"Expected the path of a file; got {path!r:.60}.")


def _is_number(value: object) -> TypeGuard[numbers.Real]:
    """Python counts True and False as numbers, but one given for a number is a mistake."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
