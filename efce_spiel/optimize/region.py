"""The pairs of values that a concept's equilibria can give two players: a convex polygon.

It is traced from within. Each edge of the points found so far is pushed outwards, which either
finds a new point or proves the edge.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.optimum import start_search
from efce_spiel.optimize.units import TOLERANCE, payoff_magnitudes, payoff_ranges
from efce_spiel.runtime.deadline import Deadline

_Pair = tuple[float, float]  # In units of each player's payoff range.

_AXES = [(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)]
_RESOLUTION = 3 * TOLERANCE
_SHARE = 0.25  # Of the time left, for one direction.


@dataclasses.dataclass(frozen=True, eq=False)
class PayoffRegion:
    """What `reachable_payoffs` found.

    Attributes:
        vertices: (k, 2), anticlockwise; each holds the values of a checked equilibrium. A segment
            has two, a point one, and there are none if time ran out before the first.
        exact: whether every edge is proved. If not, the true region may be larger.
    """

    vertices: Floats
    exact: bool


def reachable_payoffs(
    game: pyspiel.Game | GameTree, concept: str = "efce", max_seconds: float | None = None
) -> PayoffRegion:
    """The values of all equilibria of a two-player game. Arguments are as for `optimal_efce`."""
    deadline = Deadline(max_seconds)
    tree, search = start_search(game, concept)
    if tree.num_players != 2:
        raise InvalidInputError(
            f"reachable_payoffs needs two players, and the game has {tree.num_players}. "
            "optimal_efce finds the extreme of any game in a direction of your choice."
        )
    spread = payoff_ranges(tree)
    spread[spread == 0] = payoff_magnitudes(tree)[spread == 0] + 1.0
    values: dict[_Pair, Floats] = {}
    tried: set[_Pair] = set()
    unproved: list[_Pair] = []
    corners: list[_Pair] = []

    def untried() -> list[_Pair]:
        return [direction for direction in _AXES + _normals(corners) if direction not in tried]

    while (directions := untried() or unproved) and not deadline.has_passed:
        direction = directions.pop(0)
        is_retry = direction in tried
        best = search.maximize(np.array(direction) / spread, deadline, 1.0 if is_retry else _SHARE)
        tried.add(direction)
        if best.report is not None:
            point = best.report.values / spread
            reach = max((np.dot(direction, corner) for corner in corners), default=-np.inf)
            if point @ direction > reach + _RESOLUTION:
                values[point[0], point[1]] = best.report.values
                corners = _convex_hull(values)
        if not best.is_optimal:
            unproved.append(direction)
            if is_retry:
                break
    vertices = np.array([values[corner] for corner in corners]).reshape(-1, 2)
    return PayoffRegion(vertices, exact=not untried() and not unproved)


def _normals(corners: list[_Pair]) -> list[_Pair]:
    """The outward unit normal of each edge, longest edge first."""
    if len(corners) < 2:
        return []
    edges = np.roll(corners, -1, axis=0) - corners
    lengths = np.hypot(*edges.T)
    return [(y, -x) for x, y in (edges / lengths[:, None])[np.argsort(-lengths)].tolist()]


def _convex_hull(points: Iterable[_Pair]) -> list[_Pair]:
    """Andrew's monotone chain, and then without the corners that only rounding made."""
    ordered, corners = sorted(points), []
    for side in (ordered, ordered[::-1]):
        chain: list[_Pair] = []
        for point in side:
            while len(chain) > 1 and _bulge(chain[-2], chain[-1], point) <= 0:
                chain.pop()
            chain.append(point)
        corners += chain[:-1]
    for corner in corners.copy():
        position = corners.index(corner)
        before, after = corners[position - 1], corners[(position + 1) % len(corners)]
        is_between = np.subtract(corner, before) @ np.subtract(after, corner) > 0
        if is_between and _bulge(before, corner, after) < _RESOLUTION / 100:
            corners.remove(corner)
    return corners or ordered


def _bulge(start: _Pair, middle: _Pair, end: _Pair) -> float:
    """How far `middle` lies to the right of the line from `start` to `end`."""
    (x, y), (along_x, along_y) = np.subtract(middle, start), np.subtract(end, start)
    return float((x * along_y - y * along_x) / np.hypot(along_x, along_y))
