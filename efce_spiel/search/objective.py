"""What a search maximises, in one form for every objective."""

import dataclasses

import numpy as np

from efce_spiel.numerics.compiled import Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Objective:
    """The least of some *parts*, each a weighted sum of values, subject to floors.

    The values are the players', and then the mediator's, which is the mean of the caller's function
    of the terminal state. A weighted sum, or such a mean, has one part. "maxmin" has one for each
    player.

    Attributes:
        weights: (parts, values).
        offsets: by part, a constant that is added to it.
        floors: by value, the least that it may be; -inf if it is free.
    """

    weights: Floats
    offsets: Floats
    floors: Floats

    @classmethod
    def weighted_sum(cls, weights: Floats) -> "Objective":
        """The objective of one weight for each player's value, and no floors."""
        return cls(np.append(weights, 0.0)[None], np.zeros(1), np.full(len(weights) + 1, -np.inf))

    @property
    def floored(self) -> np.ndarray:
        """The values that have a floor."""
        return np.flatnonzero(self.floors > -np.inf)

    def of(self, values: Floats) -> float:
        """The objective of a device with these values."""
        return float((self.weights @ values + self.offsets).min())

    def range_over(self, lowest: Floats, highest: Floats) -> tuple[float, float]:
        """Bounds on the objective, from bounds on each value."""
        ends = (self.weights * lowest, self.weights * highest)
        least = np.minimum(*ends).sum(axis=1) + self.offsets
        most = np.maximum(*ends).sum(axis=1) + self.offsets
        return float(least.min()), float(most.min())
