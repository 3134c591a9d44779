"""The probability that a flow's plan contains a product: any product, not only the graph's own.

A node's *frontier* holds the infosets that are decided at it or below it, and whose parent
sequences are not. A descent for one product enters only the nodes whose frontiers it touches.
Finding the frontiers also proves that no plan decides an infoset twice, or out of turn.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.threads import run_split
from efce_spiel.sequence_form.plan_graph.graph import PlanGraph
from efce_spiel.sequence_form.treeplex import Forest

_FOUND, _NO_ROOM, _MALFORMED = range(3)
_NOT_WANTED = -1
_WORK_PER_PRODUCT = 200


class Frontiers(NamedTuple):
    """Node k has the infosets from `ends[k + 1]` up to `ends[k]`."""

    ends: Ints
    infosets: Ints


class _Descent(NamedTuple):
    """The memory of one descent. A plan *agrees* if none of its decisions contradicts the product.

    An undecided infoset takes its first action. So an agreeing plan contains the product just if
    it has decided on all of the product's other actions, which is the most that it can. It is
    therefore enough to know that most for each node, and its chance.
    """

    wanted: Ints  # By infoset: the product's action there.
    stack: Ints
    stamp: Ints  # By node: twice the product's number if it has been entered, and 1 more if left.
    most: Ints
    chance: Floats


def find_frontiers(forest: Forest, graph: PlanGraph) -> Frontiers | None:
    """The frontier of each node; or None if the graph's plans are not plans of `forest`."""
    room = 4 * len(graph.infoset) + len(forest.first)
    outcome = _NO_ROOM
    while outcome == _NO_ROOM:
        frontiers = Frontiers(np.zeros(len(graph.infoset) + 1, np.int64), np.empty(room, np.int64))
        last_seen = np.full((2, len(forest.first)), -1, np.int64)
        outcome = _list_frontiers(forest, graph, frontiers, *last_seen)
        room *= 4
    if outcome == _MALFORMED:
        return None
    at_root = frontiers.infosets[frontiers.ends[1] : frontiers.ends[0]]
    return frontiers if (forest.infoset_of[forest.parent[at_root]] < 0).all() else None


def chances_of(
    forest: Forest, graph: PlanGraph, shares: Floats, frontiers: Frontiers, products: Indices | Ints
) -> Floats:
    """The probability of each row of `products`, if each node picks its edges by `shares`."""
    chances = np.empty(len(products))
    products = np.array(products, np.uint32, order="C")

    def find(start: int, stop: int) -> None:
        descent = _Descent(
            wanted=np.full(len(forest.first), _NOT_WANTED, np.int64),
            stack=np.empty(len(graph.children) + 1, np.int64),
            stamp=np.full(len(graph.infoset), -1, np.int64),
            most=np.empty(len(graph.infoset), np.int64),
            chance=np.empty(len(graph.infoset)),
        )
        rows = slice(start, stop)
        _find_chances(forest, graph, shares, frontiers, products[rows], descent, chances[rows])

    run_split(find, _WORK_PER_PRODUCT * np.arange(len(products) + 1), 0, len(products))
    return chances


@kernel
def _list_frontiers(
    forest: Forest, graph: PlanGraph, frontiers: Frontiers, last_edge: Ints, last_node: Ints
) -> int:
    """Bottom up. `last_edge` and `last_node` say where each infoset was last met."""
    count = 0
    for node in range(len(graph.infoset) - 1, -1, -1):
        if count + len(forest.first) > len(frontiers.infosets):
            return _NO_ROOM
        own = graph.infoset[node]
        if node > 0:
            frontiers.infosets[count] = own
            count += 1
        for edge in range(graph.edge_bounds[node], graph.edge_bounds[node + 1]):
            played = forest.first[own] + edge - graph.edge_bounds[node] if node > 0 else -1
            for child in graph.children[graph.child_bounds[edge] : graph.child_bounds[edge + 1]]:
                for infoset in frontiers.infosets[
                    frontiers.ends[child + 1] : frontiers.ends[child]
                ]:
                    if infoset == own or last_edge[infoset] == edge:
                        return _MALFORMED
                    last_edge[infoset] = edge
                    if forest.parent[infoset] != played and last_node[infoset] != node:
                        last_node[infoset] = node
                        frontiers.infosets[count] = infoset
                        count += 1
        frontiers.ends[node] = count
    return _FOUND


@kernel
def _find_chances(
    forest: Forest,
    graph: PlanGraph,
    shares: Floats,
    frontiers: Frontiers,
    products: Indices,
    descent: _Descent,
    chances: Floats,
) -> None:
    for number in range(len(products)):
        needed = _mark_paths(forest, products[number], descent.wanted, True)
        entered = 2 * number
        descent.stack[0] = 0
        height = 1
        while height > 0:
            node = descent.stack[height - 1]
            if descent.stamp[node] < entered:
                descent.stamp[node] = entered
                height = _push_children(graph, frontiers, node, descent, height)
            else:
                if descent.stamp[node] == entered:
                    _leave(graph, shares, node, descent, entered + 1)
                height -= 1
        chances[number] = descent.chance[0] if descent.most[0] == needed else 0.0
        _mark_paths(forest, products[number], descent.wanted, False)


@step
def _mark_paths(forest: Forest, product: Indices, wanted: Ints, is_wanted: bool) -> int:
    """Sets or clears the product's actions. Returns how many are not their infoset's first."""
    count = 0
    for last in product:
        sequence = np.int64(last)
        while forest.infoset_of[sequence] >= 0:
            infoset = forest.infoset_of[sequence]
            wanted[infoset] = sequence - forest.first[infoset] if is_wanted else _NOT_WANTED
            count += sequence > forest.first[infoset]
            sequence = forest.parent[infoset]
    return count


@step
def _agreeing_edges(graph: PlanGraph, node: int, wanted: Ints) -> tuple[int, int]:
    first = graph.edge_bounds[node]
    if node > 0 and wanted[graph.infoset[node]] != _NOT_WANTED:
        first += wanted[graph.infoset[node]]
        return first, first + 1
    return first, graph.edge_bounds[node + 1]


@step
def _push_children(
    graph: PlanGraph, frontiers: Frontiers, node: int, descent: _Descent, height: int
) -> int:
    first, end = _agreeing_edges(graph, node, descent.wanted)
    for child in graph.children[graph.child_bounds[first] : graph.child_bounds[end]]:
        for position in range(frontiers.ends[child + 1], frontiers.ends[child]):
            if descent.wanted[frontiers.infosets[position]] != _NOT_WANTED:
                descent.stack[height] = child
                height += 1
                break
    return height


@step
def _leave(graph: PlanGraph, shares: Floats, node: int, descent: _Descent, left: int) -> None:
    """Combines the node's edges. A child that was not entered decides nothing that is wanted."""
    first, end = _agreeing_edges(graph, node, descent.wanted)
    best_count = -1
    total = 0.0
    for edge in range(first, end):
        count = int(node > 0 and descent.wanted[graph.infoset[node]] > 0)
        chance = shares[edge]
        for child in graph.children[graph.child_bounds[edge] : graph.child_bounds[edge + 1]]:
            if descent.stamp[child] == left:
                count += descent.most[child]
                chance *= descent.chance[child]
        if chance > 0.0 and count >= best_count:
            total = chance + (total if count == best_count else 0.0)
            best_count = count
    descent.most[node] = best_count
    descent.chance[node] = total
    descent.stamp[node] = left
