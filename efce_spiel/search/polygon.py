"""Convex polygons in the plane, as lists of corners that run anticlockwise."""

from collections.abc import Iterable

import numpy as np

Pair = tuple[float, float]


def outward_normals(corners: list[Pair]) -> list[Pair]:
    """The outward unit normal of each edge, longest edge first."""
    if len(corners) < 2:
        return []
    edges = np.roll(corners, -1, axis=0) - corners
    lengths = np.hypot(*edges.T)
    directions = edges / lengths[:, None]
    return [(y, -x) for x, y in directions[np.argsort(-lengths)].tolist()]


def convex_hull(points: Iterable[Pair], least_bulge: float) -> list[Pair]:
    """Andrew's monotone chain, without the corners that stand out by less than `least_bulge`."""
    ordered = sorted(points)
    corners = _chain(ordered)[:-1] + _chain(ordered[::-1])[:-1]
    for corner in corners.copy():
        position = corners.index(corner)
        before = corners[position - 1]
        after = corners[(position + 1) % len(corners)]
        is_between = np.subtract(corner, before) @ np.subtract(after, corner) > 0
        if is_between and _bulge(before, corner, after) < least_bulge:
            corners.remove(corner)
    return corners or ordered


def _chain(ordered: list[Pair]) -> list[Pair]:
    """One side of the hull."""
    chain: list[Pair] = []
    for point in ordered:
        while len(chain) > 1 and _bulge(chain[-2], chain[-1], point) <= 0:
            chain.pop()
        chain.append(point)
    return chain


def _bulge(start: Pair, middle: Pair, end: Pair) -> float:
    """How far `middle` lies to the right of the line from `start` to `end`."""
    x, y = np.subtract(middle, start)
    along_x, along_y = np.subtract(end, start)
    return float((x * along_y - y * along_x) / np.hypot(along_x, along_y))
