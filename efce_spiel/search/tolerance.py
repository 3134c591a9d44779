"""How near to an equilibrium a device must be: the one rule by which a search accepts it."""

import dataclasses
import math

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.measuring.targets import Target, dist_target, own_excess, ratio
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.rescaled import RescaledGame


@dataclasses.dataclass(frozen=True, eq=False)
class Tolerance:
    """Limits in the game's units. Those that are not set are infinite.

    Attributes:
        distance: on the concept's distance.
        gap: on `efce_gap`.
        own_distances: by player, on its part of the distance. They are set only by default, and
            are 0 for a player whose payoff is constant, who is exempt.
        shortfalls: by value, on how far it is below its floor.
    """

    distance: float = math.inf
    gap: float = math.inf
    own_distances: Floats | None = None
    shortfalls: Floats | float = 0.0

    @classmethod
    def for_finding(cls, game: RescaledGame, target: Target | None) -> "Tolerance":
        """That of `find_efce`, with the caller's target if there is one."""
        if target is None:
            return cls(own_distances=defaults.FIND_DIST * game.scales[:-1])
        limits = (target.efce_dist, target.efce_gap)
        distance, gap = (math.inf if limit is None else limit for limit in limits)
        return cls(distance, gap)

    @classmethod
    def for_optimum(cls, game: RescaledGame, tolerance: float | None) -> "Tolerance":
        """That of `optimal_efce`, with the caller's tolerance if there is one."""
        if tolerance is not None:
            return cls(distance=tolerance, shortfalls=tolerance)
        return cls(
            distance=defaults.OPTIMIZE_TOLERANCE * float(game.scales[:-1].max()),
            own_distances=defaults.OPTIMIZE_OWN_TOLERANCE * game.scales[:-1],
            shortfalls=defaults.OPTIMIZE_TOLERANCE * game.scales,
        )

    @property
    def is_default(self) -> bool:
        """Whether the caller left it to us."""
        return self.own_distances is not None

    @property
    def as_target(self) -> Target:
        """The limits as `find_efce` reports them."""
        if self.own_distances is not None:
            return dist_target(self.own_distances)
        gap, distance = (
            None if limit == math.inf else limit for limit in (self.gap, self.distance)
        )
        return Target(efce_gap=gap, efce_dist=distance)

    def widened(self, rounding: Floats) -> "Tolerance":
        """Where payoffs share a large constant, a default can ask no more than "to rounding"."""
        wider = dataclasses.replace(self, shortfalls=self.shortfalls + rounding)
        if self.own_distances is None:
            return wider
        own = np.maximum(self.own_distances, rounding[:-1]) * (self.own_distances > 0)
        distance = max(self.distance, float(rounding[:-1].sum()))
        return dataclasses.replace(wider, distance=distance, own_distances=own)

    def excess(self, distances: Floats, gap: float) -> float:
        """The greatest ratio of a distance or gap to its limit. At most 1 is accepted."""
        if self.own_distances is None:
            return max(ratio(float(distances.sum()), self.distance), ratio(gap, self.gap))
        total = float(distances[self.own_distances > 0].sum())
        return max(ratio(total, self.distance), own_excess(distances, self.own_distances))

    def floor_excess(self, shortfalls: Floats) -> float:
        """The same for how far each value is below its floor."""
        limits = np.broadcast_to(self.shortfalls, shortfalls.shape)
        return max(map(ratio, shortfalls.tolist(), limits.tolist()))
