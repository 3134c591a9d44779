"""Keeps the exact numbers that a game's author gave, beside the floats that OpenSpiel works in."""

import numbers
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

Exact = int | Fraction
Number = Exact | float

MAX_DIGITS = 1000  # Of a decimal, and of the zeros that its exponent adds. More would be slow.
LARGEST_WHOLE_FLOAT = 2**53  # Floats hold every whole number up to this one.


def as_given(number: Any) -> Number:
    """Returns an exact real number as Python's `int` or `Fraction`, and any other as its `float`.

    A decimal of more than `MAX_DIGITS` counts as a float. Raises TypeError for what is no number.
    """
    if type(number) is int or type(number) is float:
        return number
    if isinstance(number, np.ndarray | np.bool_) and not number.ndim:
        return as_given(number.item())
    if isinstance(number, Decimal):
        if not number.is_finite() or max(abs(number.adjusted()), len(str(number))) > MAX_DIGITS:
            return float("nan" if number.is_snan() else number)
        numerator, denominator = number.as_integer_ratio()
    elif isinstance(number, numbers.Rational):
        # A `Fraction` may be made of NumPy's integers, whose arithmetic wraps around.
        numerator, denominator = int(number.numerator), int(number.denominator)
    elif isinstance(number, numbers.Real):
        return float(number)
    else:
        raise TypeError(f"{number!r:.60} is not a real number.")
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def to_hex(number: Exact) -> str:
    """Spells a ratio. Unlike decimals, hexadecimals may have any length."""
    return f"{number.numerator:x}/{number.denominator:x}"


def from_hex(text: str) -> Exact:
    """The inverse of `to_hex`."""
    numerator, denominator = (int(part, 16) for part in text.split("/"))
    return numerator if denominator == 1 else Fraction(numerator, denominator)


@dataclass(frozen=True, eq=False)
class ExactNumbers:
    """What an array of floats has lost of the numbers that it was made from.

    Attributes:
        pool: The distinct exact numbers.
        index: For each float in C order, its number in `pool`. It is -1 for one that was given
            as a float, and for a whole number up to `LARGEST_WHOLE_FLOAT`.
    """

    pool: list[Exact]
    index: np.ndarray


# By the name of a game's array of floats. An array that has lost nothing has no entry.
ExactArrays = dict[str, ExactNumbers]


class NumberWriter:
    """Makes a flat array of floats, and its `ExactNumbers`."""

    def __init__(self) -> None:
        self.floats = array("d")
        self._pool: list[Exact] = []
        self._pool_index: dict[tuple[int, int], int] = {}  # Ratios hash quicker than fractions.
        self._positions = array("q")
        self._index = array("q")

    def extend(self, given: Sequence[Number], floats: Iterable[float] | None = None) -> None:
        """Appends some numbers. Their `floats` are the nearest ones, unless they are given."""
        for position, number in enumerate(given, len(self.floats)):
            if isinstance(number, float):
                continue
            numerator, denominator = ratio = number.as_integer_ratio()
            if denominator == 1 and abs(numerator) <= LARGEST_WHOLE_FLOAT:
                continue
            index = self._pool_index.setdefault(ratio, len(self._pool))
            if index == len(self._pool):
                self._pool.append(numerator if denominator == 1 else number)
            self._positions.append(position)
            self._index.append(index)
        self.floats.extend(map(float, given) if floats is None else floats)

    def exact(self, name: str, arrangement: np.ndarray | None = None) -> ExactArrays:
        """The entry for the floats, or for `floats[arrangement]`, under `name`."""
        if not self._pool:
            return {}
        index = np.full(len(self.floats), -1, np.int64)
        index[self._positions] = self._index
        if arrangement is not None:
            index = index[arrangement].ravel()
        return {name: ExactNumbers(self._pool, index)}


def restored(floats: np.ndarray, exact: ExactNumbers | None = None) -> np.ndarray:
    """Returns the numbers that `floats` were made from, as Python objects in the same shape."""
    given = floats.astype(object)
    is_whole = (floats % 1 == 0) & (np.abs(floats) <= LARGEST_WHOLE_FLOAT)
    given[is_whole] = floats[is_whole].astype(np.int64)
    if exact is not None:
        index = exact.index.reshape(floats.shape)
        given[index >= 0] = np.array(exact.pool, object)[index[index >= 0]]
    return given


# Up to file format 4 and certificate format 1, a game had only a list of `fractions`, and a float
# stood for the one that it rounded. Games still have that list, for those certificates.


def listed_fractions(by_float: Mapping[float, Exact]) -> list[Fraction]:
    """Returns that list. It left out the short fractions, which the checker guessed."""
    return [
        Fraction(number)
        for rounded, number in by_float.items()
        if rounded and max(abs(number.numerator), number.denominator) >= 10**4
    ]


def migrated(fractions: Sequence[Exact], **arrays: np.ndarray) -> ExactArrays:
    """Returns the exact numbers of a game that was saved or pickled with only that list."""
    if not fractions:
        return {}
    by_float = {float(fraction): as_given(fraction) for fraction in fractions}
    exact: ExactArrays = {}
    for name, floats in arrays.items():
        writer = NumberWriter()
        writer.extend([by_float.get(number, number) for number in floats.ravel().tolist()])
        exact |= writer.exact(name)
    return exact
