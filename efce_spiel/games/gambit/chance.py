"""Reads the moves of a chance node, and tells rounded probabilities from wrong ones."""

import functools
from fractions import Fraction

from efce_spiel.games.gambit.tokens import Tokens, add
from efce_spiel.games.sources.exact_numbers import Number

# However they are written, probabilities may miss 1 by this much ...
_NEGLIGIBLE_ERROR = 1e-6
# ... and however many are rounded, they may not miss it by more than this.
_LARGEST_ERROR = 0.05


def read_chance_moves(tokens: Tokens) -> tuple[list[str], list[Number]]:
    """Reads `{ "label" probability ... }`. The probabilities are scaled to sum to 1."""
    position = tokens.position
    labels = []
    probabilities: list[Number] = []
    spellings = []
    for _ in tokens.take_list("the chance moves"):
        labels.append(tokens.take_string("'}' or the name of a chance move"))
        spellings.append(tokens.current)
        probabilities.append(tokens.take_number("a probability"))
        if probabilities[-1] < 0 or float(probabilities[-1]) > 1 + _NEGLIGIBLE_ERROR:
            raise tokens.error(
                f"expected a probability from 0 to 1, found {float(probabilities[-1]):.10g}. "
                "Write it as in 0.25 or 1/4.",
                position,
            )
    zero: Number = Fraction(0)  # Or whole numbers would divide into floats.
    total = functools.reduce(add, probabilities, zero)
    error = abs(float(total) - 1)
    # Rounding cannot quite reach its bound, so 0.51 and 0.48 are a mismatch.
    if error > _NEGLIGIBLE_ERROR and error >= 0.999 * _rounding_bound(spellings):
        raise tokens.error(
            f"expected probabilities that sum to 1, found a sum of {float(total):.10g}. "
            "Correct them, or write them as fractions such as 1/3.",
            position,
        )
    if total != 1:
        probabilities = [probability / total for probability in probabilities]
    return labels, probabilities


def _rounding_bound(spellings: list[str]) -> float:
    """How far from 1 the sum can be if the numbers written are rounded from true ones."""
    bound = 0.0
    for spelling in spellings:
        if "/" in spelling:
            continue
        places = _decimal_places(spelling)
        if places == 2:
            bound += 0.005
        elif places > 2:
            # A whole unit in the last place, since long decimals are often cut off.
            bound += 10.0**-places
    return min(bound, _LARGEST_ERROR)


def _decimal_places(spelling: str) -> float:
    mantissa, _, exponent = spelling.replace("\N{MINUS SIGN}", "-").lower().partition("e")
    digits = mantissa.partition(".")[2]
    shift = float(exponent or 0)
    # Gambit pads 0.333 to 0.333000. But 0.500000 is no rounding to one place: it means a half.
    unpadded = len(digits.rstrip("0")) - shift
    return unpadded if unpadded >= 2 else len(digits) - shift
