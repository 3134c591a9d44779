"""How close to equilibrium a result was asked to be, and whether it is."""

import dataclasses
from typing import Any

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.scales import payoff_scales, rounding_errors, stakes
from efce_spiel.errors import check_number
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Incentives, Sums
from efce_spiel.sequence_form.treeplex import Forest


@dataclasses.dataclass(frozen=True)
class Target:
    """The limits that a result was held to, in the game's units. Each is None if there is none.

    A target that you give limits a figure of the report. A default target limits each player's
    part of that figure, by a share of that player's own `payoff_scales`.

    Attributes:
        efce_gap: the limit on `report.efce_gap`.
        efce_dist: the limit on `report.efce_dist`.
        efce_gaps: the limits on `report.efce_gaps`, by player. A player whose payoff is constant
            has the limit 0, and always meets it.
        efce_dists: the same for `report.efce_dists`.
    """

    efce_gap: float | None = None
    efce_dist: float | None = None
    efce_gaps: tuple[float, ...] | None = None
    efce_dists: tuple[float, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The limits that are set, in types that JSON can hold."""
        limits = dataclasses.asdict(self)
        return {
            name: np.array(limit).tolist() for name, limit in limits.items() if limit is not None
        }

    def __str__(self) -> str:
        parts = []
        for name in ("efce_gap", "efce_dist"):
            limit = getattr(self, name)
            by_player = getattr(self, f"{name}s")
            if by_player is not None and len(set(by_player)) > 1:
                listed = ", ".join(f"{own:.3g}" for own in by_player)
                parts.append(f"{name} <= {listed} (by player)")
            elif limit is not None:
                parts.append(f"{name} <= {limit:.3g}")
        return " and ".join(parts)


def given_target(target_gap: object, target_dist: object) -> Target | None:
    """The target that a caller's two arguments set; None if both are None."""
    if target_gap is None and target_dist is None:
        return None
    gap = None if target_gap is None else check_number("target_gap", target_gap)
    dist = None if target_dist is None else check_number("target_dist", target_dist)
    return Target(efce_gap=gap, efce_dist=dist)


def gap_target(limits: Floats) -> Target:
    """A target for each player's gap."""
    return Target(efce_gap=float(limits.max()), efce_gaps=tuple(limits.tolist()))


def dist_target(limits: Floats) -> Target:
    """A target for each player's part of `efce_dist`."""
    return Target(efce_dist=float(limits.sum()), efce_dists=tuple(limits.tolist()))


def fitted(target: Target, tree: GameTree, sums: Sums) -> Target:
    """Makes a default target's share of the `payoff_scales` that share of a device's `stakes`."""
    if target.efce_gaps is None and target.efce_dists is None:
        return target
    scales = payoff_scales(tree)
    at_stake = stakes(tree, sums)
    shares = at_stake / np.where(scales > 0, scales, 1.0)
    if target.efce_gaps is not None:
        return dataclasses.replace(
            gap_target(shares * target.efce_gaps), efce_dist=target.efce_dist
        )

    # Where payoffs share a large constant, a default can ask no more than "to rounding".
    rounding = rounding_errors(tree.forest, sums)
    limits = np.maximum(shares * np.array(target.efce_dists), rounding) * (scales > 0)
    total = max((target.efce_dist or 0.0) * at_stake.max() / (scales.max() or 1.0), rounding.sum())
    return Target(efce_dist=float(total), efce_dists=tuple(limits.tolist()))


def excess(
    target: Target, forest: Forest, incentives: Incentives, concept: Concept = Concept.EFCE
) -> float:
    """The greatest ratio of a figure to its limit. The target is met if this is at most 1.

    The figures of a coarse `concept` take the place of the EFCE's.
    """
    ratios = [0.0]
    gaps = concept.gaps(forest, incentives)
    if target.efce_gaps is not None:
        ratios.append(own_excess(gaps, np.array(target.efce_gaps)))
    elif target.efce_gap is not None:
        ratios.append(ratio(float(gaps.max()), target.efce_gap))

    distances = concept.distances(incentives)
    if target.efce_dists is not None:
        limits = np.array(target.efce_dists)
        ratios.append(own_excess(distances, limits))
        distances = distances[limits > 0]
    if target.efce_dist is not None:
        ratios.append(ratio(float(distances.sum()), target.efce_dist))
    return max(ratios)


def own_excess(figures: Floats, limits: Floats) -> float:
    """The greatest ratio of a player's figure to its limit. A limit of 0 exempts the player."""
    is_limited = limits > 0
    return float((figures[is_limited] / limits[is_limited]).max(initial=0.0))


def ratio(figure: float, limit: float) -> float:
    """`figure / limit`, which is at most 1 just when the figure is within the limit, even of 0."""
    if figure <= 0:
        return 0.0
    return figure / max(limit, 1e-300)
