"""How far a compressed device may stray from the original."""

import math

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.measuring.incentives import Incentives, find_incentives
from efce_spiel.equilibrium.measuring.scales import payoff_scales, rounding_errors
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.errors import check_number


class Allowance:
    """Limits on how far each value may move, and on how far `efce_dist` may rise.

    A tolerance that the caller gives is the limit for all of them. By default each player has a
    limit of its own, on its value and on its part of `efce_dist`.

    Attributes:
        original: the incentives of the device that is compressed.
        sizes: by player, the unit in which its figures are counted.
        share: the limit on every figure, in those units.
        pooling: each row sums the players' distances into one that is limited.
    """

    def __init__(self, device: Mixture, tolerance: float | None) -> None:
        forest = device.tree.forest
        sums = device.sums()
        self.original = find_incentives(forest, sums)
        scales = payoff_scales(device.tree)
        if tolerance is None:
            self.share = defaults.COMPRESS_TOLERANCE
            sizes = np.maximum(scales, rounding_errors(forest, sums) / self.share)
            self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
            self.pooling = np.vstack([self.sizes / self.sizes.max(), np.eye(len(scales))])
        else:
            # A power of two, so that dividing by it rounds nothing.
            size = math.ldexp(1.0, math.frexp(scales.max())[1])
            self.share = check_number("tolerance", tolerance) / size
            self.sizes = np.full(len(scales), size)
            self.pooling = np.ones((1, len(scales)))

    @property
    def tolerances(self) -> tuple[float, ...]:
        """By player, the limit in the game's units."""
        return tuple((self.share * self.sizes).tolist())

    def admits(self, smaller: Incentives) -> bool:
        """Whether a device with these incentives is within every limit."""
        moves = abs(smaller.values - self.original.values) / self.sizes
        distances = self.pooling @ (smaller.efce / self.sizes)
        original_distances = self.pooling @ (self.original.efce / self.sizes)
        is_as_near = (distances <= original_distances + self.share).all()
        return bool(is_as_near and (moves <= self.share).all())
