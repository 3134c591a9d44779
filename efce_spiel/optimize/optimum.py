"""The best equilibrium for a weighted sum of the players' values."""

import dataclasses
import math
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.defaults import CONCEPTS
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.report import Report
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.deadline import Deadline

if TYPE_CHECKING:
    from efce_spiel.optimize.search import Search


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """What `optimal_efce` found.

    Attributes:
        device: the best equilibrium found; None if time ran out before the first.
        value: its weighted sum of values; -inf without a device.
        upper_bound: no equilibrium of the concept has a greater value.
        optimal: whether value and bound meet, to 1e-7 of the weighted payoff ranges.
        report: `evaluate(device)`. The concept's distance is at most 1e-7 of the payoff range.
        concept: "efce", "efcce" or "cce".
        seconds: the time that the call took.
    """

    device: CorrelationDevice | None
    value: float
    upper_bound: float
    optimal: bool
    report: Report | None
    concept: str
    seconds: float

    def __repr__(self) -> str:
        device = "device=None" if self.device is None else f"members={len(self.device)}"
        return (
            f"Optimum(concept={self.concept!r}, value={self.value:.8g}, "
            f"upper_bound={self.upper_bound:.8g}, optimal={self.optimal}, {device}, "
            f"seconds={self.seconds:.3g})"
        )


def optimal_efce(
    game: pyspiel.Game | GameTree,
    weights: Iterable[float] | None = None,
    concept: str = "efce",
    max_seconds: float | None = None,
) -> Optimum:
    """The equilibrium with the greatest weighted sum of values (see docs/optimize.md).

    With two players and no chance this is one linear program. In general it is NP-hard, so give
    `max_seconds` for all but small games.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        weights: one for each player, all 1 by default. Negative ones find the worst equilibrium.
        concept: "efce", "efcce" or "cce".
        max_seconds: when to return the best found so far. Walking the game and compiling kernels
            count towards it, but are not cut short.

    Raises:
        GameTooLargeError: there is no `max_seconds`, and a proof would not fit in memory.
    """
    deadline = Deadline(max_seconds)
    tree, search = start_search(game, concept)
    best = search.maximize(_checked_weights(weights, tree.num_players), deadline)
    # A device within the tolerance of equilibrium can pass the bound by about as much.
    bound = max(best.upper_bound, best.value)
    return Optimum(
        best.device, best.value, bound, best.is_optimal, best.report, concept, deadline.elapsed
    )


def start_search(game: pyspiel.Game | GameTree, concept: str) -> tuple[GameTree, "Search"]:
    from efce_spiel.optimize.search import Search  # Loads SciPy and HiGHS, which take a while.

    if not isinstance(concept, str) or concept not in CONCEPTS:
        raise InvalidInputError(f"concept must be one of {CONCEPTS}; got {concept!r}.")
    tree = GameTree.from_game(game)
    return tree, Search(tree, concept)


def _checked_weights(weights: Iterable[float] | None, players: int) -> Floats:
    if weights is None:
        return np.ones(players)
    try:
        # A dict would give its keys, and a set no order.
        listed = [] if isinstance(weights, dict | set | bytes) else list(weights)
    except TypeError:
        listed = []
    if len(listed) != players or not all(map(_is_finite, listed)):
        raise InvalidInputError(
            f"weights must list one finite number for each of the {players} players; "
            f"got {weights!r:.80}."
        )
    return np.array(listed, np.float64)


def _is_finite(weight: object) -> bool:
    try:
        return isinstance(weight, numbers.Real) and math.isfinite(weight)
    except OverflowError:
        return False
