"""Keeps the exact numbers that a game's author gave, beside the floats that OpenSpiel works in."""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

Number = int | Fraction | float

MAX_DIGITS = 1000  # Of a decimal, and of its exponent's worth of zeros. More would take too long.


def as_given(number: Any) -> Number:
    """Returns an exact real number as Python's `int` or `Fraction`, and any other as its `float`.

    A decimal of more than `MAX_DIGITS` counts as a float. Raises TypeError for what is no number.
    """
    if type(number) is int or type(number) is float:
        return number
    if isinstance(number, np.ndarray | np.bool_) and not number.ndim:
        return as_given(number.item())
    if isinstance(number, numbers.Rational):
        # A `Fraction` may be made of NumPy's integers, whose arithmetic wraps around.
        numerator, denominator = int(number.numerator), int(number.denominator)
    elif isinstance(number, Decimal) and _is_short(number):
        numerator, denominator = number.as_integer_ratio()
    elif isinstance(number, numbers.Real | Decimal):
        return float(number)
    else:
        raise TypeError(f"{number!r:.60} is not a real number.")
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def _is_short(number: Decimal) -> bool:
    return number.is_finite() and max(abs(number.adjusted()), len(str(number))) <= MAX_DIGITS
