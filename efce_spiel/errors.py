"""The errors that efce_spiel raises. Each message names the cause and the remedy."""

import math
import numbers
import os
import sys


class EFCESpielError(Exception):
    """The base of every error below."""


class UnsupportedGameError(EFCESpielError):
    """The game cannot be loaded, or is not a finite tree with explicit chance."""


class ImperfectRecallError(EFCESpielError):
    """A player forgets something that it knew or did."""


class GameTooLargeError(EFCESpielError):
    """The game, or something asked of it, exceeds a limit that the caller can raise."""


class FileFormatError(EFCESpielError):
    """A game file or a saved result is malformed."""


class InvalidInputError(EFCESpielError, ValueError):
    """An argument has a value that makes no sense, or a call comes at the wrong time."""


class StorageError(EFCESpielError, OSError):
    """A file could not be read or written. What is in memory is intact."""


class ClusterError(EFCESpielError):
    """The processes that walk a game or hold its payoffs are gone."""


def check_count(name: str, value: object, minimum: int = 0) -> int:
    """Returns `value` as an int. Whole floats pass, so that 1e6 may be written."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, numbers.Integral) else float(value)
        if minimum <= number < math.inf and number % 1 == 0:
            return int(number)
    raise InvalidInputError(
        f"{name} must be a whole number, at least {minimum}; got {value!r:.60}."
    )


def check_number(name: str, value: object, maximum: float = math.inf) -> float:
    """Returns `value` as a float between 0 and `maximum`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = math.inf if isinstance(value, int) and value > sys.float_info.max else value
        if not number < 0 and float(number) <= maximum:
            return float(number)
    unbounded = {math.inf: "at least 0", sys.float_info.max: "finite and at least 0"}
    bounds = unbounded.get(maximum, f"from 0 to {maximum:g}")
    raise InvalidInputError(f"{name} must be a number, {bounds}; got {value!r:.60}.")


def check_flag(name: str, value: object) -> bool:
    """Returns `value` as a bool. Text is refused, because "false" would count as true."""
    if value in (True, False):
        return bool(value)
    raise InvalidInputError(f"{name} must be True or False; got {value!r:.60}.")


def check_path(path: object) -> str:
    """Returns `path` as text."""
    if isinstance(path, str | bytes | os.PathLike) and "\0" not in os.fsdecode(path):
        return os.fsdecode(path)
    raise InvalidInputError(f"Expected the path of a file; got {path!r:.60}.")
