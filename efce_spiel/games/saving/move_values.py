"""Spells the values of a game's moves as JSON, so that a file holds them without any code."""

import json
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from efce_spiel.errors import InvalidInputError

_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset, dict)}
_DTYPES = ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "U")


class Unsaved:
    """Stands for a value of a user's own class, which a file cannot hold."""


def checked_moves(moves: list[Any]) -> list[Any]:
    """Returns the moves, unless a file has lost one of them."""
    if any(move is Unsaved for move in moves):
        raise InvalidInputError(
            "These moves are objects that a saved file cannot hold, such as enums or dataclasses. "
            "Pass the game when you load the file: load(path, game=...)."
        )
    return moves


def to_text(value: Any) -> str:
    """Spells a value. The text is empty for one that cannot be saved."""
    try:
        return json.dumps(_tagged(value))
    except TypeError:
        return ""


def from_text(text: str) -> Any:
    """The inverse of `to_text`."""
    return _untagged(json.loads(text)) if text else Unsaved


def _tagged(value: Any) -> Any:
    kind = type(value)  # A subclass, such as a named tuple, would come back as something else.
    if value is None or kind in (str, int, float, bool):
        return value
    if kind in _COLLECTIONS.values():
        items = list(map(_tagged, value.items() if kind is dict else value))
        return [kind.__name__, sorted(items, key=repr) if kind in (set, frozenset) else items]
    if kind is Fraction:
        return ["fraction", int(value.numerator), int(value.denominator)]
    if kind is Decimal:
        return ["decimal", str(value)]
    if kind is np.ndarray or isinstance(value, np.generic):
        dtype = "U" if value.dtype.kind == "U" else value.dtype.str[1:]
        if dtype in _DTYPES:
            return ["numpy", dtype, value.tolist()]
    raise TypeError(kind)


def _untagged(tagged: Any) -> Any:
    match tagged:
        case None | str() | int() | float():
            return tagged
        case ["fraction", int(numerator), int(denominator)]:
            return Fraction(numerator, denominator)
        case ["decimal", str(digits)]:
            return Decimal(digits)
        case ["numpy", dtype, items] if dtype in _DTYPES:
            return np.array(items, dtype)[()]  # A scalar, if it has no axes.
        case [kind, list(items)] if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(_untagged, items))
    raise ValueError(tagged)
