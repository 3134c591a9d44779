"""The units and tolerances of the search. Programs see each player's payoffs with a range of 1."""

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.numerics.compiled import Floats

TOLERANCE = 1e-7  # Of the payoff range: for the concept's distance, and for value against bound.
OWN_TOLERANCE = 10 * TOLERANCE  # Of a player's own range, for its part of the distance.
NEGLIGIBLE = TOLERANCE / 50
ROUNDING = 1e-14  # Of the largest payoff. It matters only if that dwarfs the range.


def payoff_magnitudes(tree: GameTree) -> Floats:
    return np.maximum(tree.highest_payoffs, -tree.lowest_payoffs)


def payoff_ranges(tree: GameTree) -> Floats:
    """By player; 0 if its payoffs differ only by rounding."""
    ranges = tree.highest_payoffs - tree.lowest_payoffs
    return ranges * (ranges > ROUNDING * payoff_magnitudes(tree))


def distance_unit(tree: GameTree) -> float:
    """A distance of `TOLERANCE` in this unit also meets every player's `OWN_TOLERANCE`."""
    own = payoff_ranges(tree) * (OWN_TOLERANCE / TOLERANCE)
    return float(own[own > 0].min(initial=tree.payoff_range))
