"""The plan graph of some products, on which a pass finds the best joint plan."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.search.budget import Budget
from efce_spiel.search.programs.graph_builder import GraphBuilder
from efce_spiel.sequence_form.matrices import Matrix, matrix_by_rows
from efce_spiel.sequence_form.plan_graph.graph import (
    PlanGraph,
    best_values,
    edge_flows,
    fullest_plan,
    sources,
)
from efce_spiel.sequence_form.plan_graph.products import find_products, lone_products
from efce_spiel.sequence_form.treeplex import Forest, bounds_of

# The graphs worth building stay within this breadth. Those that explode pass it early, and by far.
_NARROW = 8
_FIRST_PASSES = 8
_MAX_VISITS = 2**22  # In one call, which then takes a fraction of a second.
_WORK_PER_VISIT = 10


class PricedGraph(NamedTuple):
    """A plan graph and the products that it tells apart, which are in rising order."""

    forest: Forest
    graph: PlanGraph
    products: Indices
    plays: Matrix  # (edges, products): has a 1 where an edge completes a product.
    is_narrow: bool
    open_edges: Ints | slice = slice(None)  # The others have been ruled out.

    @property
    def size(self) -> int:
        """About how many numbers a pass over the graph reads."""
        return self.plays.nnz + self.plays.shape[0] + len(self.graph.children)

    def most_collected(self, prices: Floats) -> float:
        """The most that a joint plan collects of the prices of the graph's own products."""
        return float(self._edge_values(prices)[0])

    def conservation(self) -> Matrix:
        """(nodes, edges): what leaves a node, less what arrives."""
        graph = self.graph
        count = len(graph.child_bounds) - 1
        leaving = matrix_by_rows(graph.edge_bounds, np.arange(count), count)
        return leaving - matrix_by_rows(graph.child_bounds, graph.children, len(graph.infoset)).T

    def best_plan(self, products: Indices, prices: Floats) -> tuple[float, Floats]:
        """The most that a joint plan collects of the prices, and its profile."""
        values = self._best_values(products, prices)
        return float(values[0]), fullest_plan(self.forest, self.graph, values)

    def best_face(self, products: Indices, prices: Floats, tolerance: float) -> "PricedGraph":
        """The graph with only those edges open that some nearly best plan takes."""
        values = self._best_values(products, prices)
        node_values = np.maximum.reduceat(values, self.graph.edge_bounds[:-1])
        is_best = values >= node_values[sources(self.graph)] - tolerance
        is_taken = edge_flows(self.graph, is_best.astype(np.float64)) > 0
        return self._replace(open_edges=np.flatnonzero(is_taken))

    def _best_values(self, products: Indices, prices: Floats) -> Floats:
        known = self.products
        totals = np.bincount(find_products(products, known), prices, len(known))
        return self._edge_values(totals.astype(np.float64))

    def _edge_values(self, prices: Floats) -> Floats:
        on_edges = np.full(self.plays.shape[0], -np.inf)
        on_edges[self.open_edges] = (self.plays @ prices)[self.open_edges]
        return best_values(self.graph, on_edges)


def side_products(forest: Forest, products: Indices, players: Collection[int]) -> Indices:
    """The same products, in which all but some players have their empty sequences."""
    empty = forest.sequence_bounds[:-1].astype(np.uint32)
    return np.where(np.isin(np.arange(len(empty)), list(players)), products, empty)


def treeplex_graph(forest: Forest, player: int) -> PricedGraph:
    """The graph of one player alone: a node for each infoset, and an edge for each sequence."""
    empty, end = forest.sequence_bounds[player : player + 2].tolist()
    infosets = np.arange(*forest.infoset_bounds[player : player + 2])
    parents = forest.parent[infosets] - empty
    count = end - empty
    graph = PlanGraph(
        infoset=np.append(-1, infosets),
        edge_bounds=bounds_of(np.append(1, forest.num_actions[infosets])),
        child_bounds=bounds_of(np.bincount(parents, minlength=count)),
        children=1 + parents.argsort(kind="stable"),
    )
    products = lone_products(forest)[empty:end].astype(np.uint32)
    plays = matrix_by_rows(np.arange(count + 1), np.arange(count), count)
    return PricedGraph(forest, graph, products, plays, is_narrow=True)


def explodes(forest: Forest, products: Indices, budget: Budget) -> bool:
    """Whether the first passes over some products show that their graph is not narrow."""
    builder = GraphBuilder(forest, products)
    for _ in range(_FIRST_PASSES):
        budget.charge(_WORK_PER_VISIT * builder.advance(min(len(products), _MAX_VISITS)))
        if builder.breadth > _NARROW:
            return True
    return False


def build_graph(
    forest: Forest,
    products: Indices,
    budget: Budget,
    max_entries: int,
    may_be_large: bool = True,
    max_breadth: float = math.inf,
) -> PricedGraph | None:
    """The graph, unless it passes `max_entries` or `max_breadth`.

    One that stays narrow `may_be_large`. The products are distinct and in rising order. For the
    joint plans of only some players, they are `side_products`.
    """
    builder = GraphBuilder(forest, products)
    is_narrow = True
    while not builder.is_finished:
        budget.charge(_WORK_PER_VISIT * builder.advance(min(builder.entries + 1000, _MAX_VISITS)))
        is_narrow &= builder.breadth <= _NARROW
        is_too_large = builder.entries > max_entries and not (is_narrow and may_be_large)
        if is_too_large or builder.breadth > max_breadth:
            return None
    graph, completion_bounds, completed = builder.result()
    plays = matrix_by_rows(completion_bounds, completed, len(products))
    return PricedGraph(forest, graph, products, plays, is_narrow)
