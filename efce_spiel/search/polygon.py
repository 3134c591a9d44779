"""Convex polygons in exact fractions, as lists of corners that run anticlockwise."""

from collections.abc import Iterable
from fractions import Fraction

Pair = tuple[Fraction, Fraction]


def dot(first: Pair, second: Pair) -> Fraction:
    """The inner product."""
    return first[0] * second[0] + first[1] * second[1]


def outward_normals(corners: list[Pair]) -> list[Pair]:
    """The outward normal of each edge, longest edge first. Its larger entry has the size 1."""
    if len(corners) < 2:
        return []
    normals = list(map(_normal, corners, [*corners[1:], corners[0]]))
    normals.sort(key=lambda normal: -dot(normal, normal))
    return [(x / max(abs(x), abs(y)), y / max(abs(x), abs(y))) for x, y in normals]


def convex_hull(points: Iterable[Pair]) -> list[Pair]:
    """Andrew's monotone chain."""
    ordered = sorted(points)
    return _chain(ordered)[:-1] + _chain(ordered[::-1])[:-1] or ordered


def _chain(ordered: list[Pair]) -> list[Pair]:
    """One side of the hull."""
    chain: list[Pair] = []
    for point in ordered:
        while len(chain) > 1:
            outwards = _normal(chain[-2], point)
            if dot(outwards, chain[-1]) > dot(outwards, point):
                break
            chain.pop()
        chain.append(point)
    return chain


def _normal(start: Pair, end: Pair) -> Pair:
    """It points to the right of the way from `start` to `end`."""
    return end[1] - start[1], start[0] - end[0]
