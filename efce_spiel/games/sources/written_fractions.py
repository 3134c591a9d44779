"""The fractions that a game's author wrote, kept beside the floats that OpenSpiel works in.

The checker can guess 1/3 from its float, but not (19/20)^8. So a game from a function or a Gambit
file lists such numbers in its attribute `fractions`. A float that rounds one then stands for it.
"""

import warnings
from fractions import Fraction

import pyspiel

from efce_spiel.games.keys import inner_game

_SURELY_GUESSED = 10**4  # A fraction is, if both its parts are smaller.


class WrittenFractions:
    """Collects exact numbers. Of those that share a float, the last is kept."""

    def __init__(self) -> None:
        self._by_float: dict[float, Fraction | int] = {}
        self._clash: tuple[Fraction | int, Fraction | int] | None = None

    def add(self, number: Fraction | int) -> None:
        rounded = float(number)
        if self._by_float.setdefault(rounded, number) != number:
            self._clash = (self._by_float[rounded], number)
            self._by_float[rounded] = number

    def finish(self) -> list[Fraction]:
        """Those that are worth keeping."""
        if self._clash is not None:
            warnings.warn(
                "The numbers {!s:.60} and {!s:.60} are the same float, so the game takes them as "
                "equal, and so do its certificates. Move them apart.".format(*self._clash),
                RuntimeWarning,
                stacklevel=4,
            )
        return [
            Fraction(number)
            for rounded, number in self._by_float.items()
            if rounded and max(abs(number.numerator), number.denominator) >= _SURELY_GUESSED
        ]


def fractions_of(game: pyspiel.Game) -> list[Fraction]:
    """Those of one of our own games, or of its turn-based form."""
    inner = inner_game(game)
    is_ours = type(inner).__module__.startswith("efce_spiel.")
    return getattr(inner, "fractions", []) if is_ours else []
