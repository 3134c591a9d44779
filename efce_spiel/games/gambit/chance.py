"""Reads the moves of a chance node, and tells rounded probabilities from wrong ones."""

import functools
from fractions import Fraction

from efce_spiel.games.gambit.tokens import Tokens, add
from efce_spiel.games.sources.exact_numbers import Number

# However they are written, probabilities may miss 1 by this much ...
_NEGLIGIBLE_ERROR = 1e-6
# ... and however many are rounded, they may not miss it by more than this.
_LARGEST_ERROR = 0.05
# A slip of the pen can look like rounding. So above this error, simple fractions must explain it.
_SMALL_ERROR = 0.0021
# Their largest denominator: that of two dice, or a larger one if no decimal has just two places.
_SHORT_DENOMINATOR, _LONG_DENOMINATOR = 36, 100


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
    if not _is_rounded(list(map(float, probabilities)), abs(float(total) - 1), spellings):
        raise tokens.error(
            f"expected probabilities that sum to 1, found a sum of {float(total):.10g}. "
            "Correct them, or write them as fractions such as 1/3.",
            position,
        )
    if total != 1:
        probabilities = [probability / total for probability in probabilities]
    return labels, probabilities


def _is_rounded(written: list[float], error: float, spellings: list[str]) -> bool:
    """Whether rounding explains why some probabilities miss a sum of 1 by `error`."""
    if error <= _NEGLIGIBLE_ERROR:
        return True
    slacks = list(map(_slack, spellings))
    # Rounding cannot quite reach its bound, so 0.51 and 0.48 are a mismatch.
    if error >= 0.999 * min(sum(slacks), _LARGEST_ERROR):
        return False
    if error <= _SMALL_ERROR:
        return True
    largest = _SHORT_DENOMINATOR if 0.005 in slacks else _LONG_DENOMINATOR
    for denominator in [*range(2, largest + 1), len(written)]:
        counts = [round(probability * denominator) for probability in written]
        if sum(counts) == denominator and all(
            abs(count / denominator - probability) <= slack + 1e-12
            for count, probability, slack in zip(counts, written, slacks, strict=True)
        ):
            return True
    return False


def _slack(spelling: str) -> float:
    """How far a written number can be from the true one."""
    places = 0 if "/" in spelling else _decimal_places(spelling)
    if places <= 2:
        return 0.005 if places == 2 else 0.0
    return 10.0**-places  # A whole unit in the last place, since long decimals are often cut off.


def _decimal_places(spelling: str) -> float:
    mantissa, _, exponent = spelling.replace("\N{MINUS SIGN}", "-").lower().partition("e")
    digits = mantissa.partition(".")[2]
    shift = float(exponent or 0)
    # Gambit pads 0.333 to 0.333000. But 0.500000 is no rounding to one place: it means a half.
    unpadded = len(digits.rstrip("0")) - shift
    return unpadded if unpadded >= 2 else len(digits) - shift
