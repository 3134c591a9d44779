"""The members of a device, held as a flow on a plan graph.

A flow can stand for far more pure plans than memory could hold. It is measured, drawn from and
saved as it is. It is decomposed into members only when somebody counts or reads them. That greedy
flow decomposition gives the plan along each node's fullest edge as much of the flow as fits, which
empties at least one edge. The members then have the flow's own probability for each product of the
graph. That gives them its values, and its whole report unless the graph is a team's.
"""

import functools
import itertools
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from efce_spiel.defaults import MEMORY_BUDGET
from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.sequence_form.incentives import Sums
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.plan_graph import graph as graphs
from efce_spiel.sequence_form.plan_graph.chances import chances_of, find_frontiers
from efce_spiel.sequence_form.plan_graph.graph import PlanGraph, follow_fullest
from efce_spiel.sequence_form.plan_graph.products import (
    distinct_products,
    ledger_terms,
    lone_products,
    monomials_of,
)
from efce_spiel.sequence_form.treeplex import Forest

_LEAST_WEIGHT = 1e-15  # What is left of an edge below this is rounding.
_BLOCK_FLOATS = 2**20
_PRODUCTS_PER_CALL = 2**17  # Ctrl-C is answered between calls.


class Flow:
    """A distribution over pure joint plans. It offers what a device asks of a `MembersView`.

    Args:
        forest: the players' treeplexes.
        graph: a plan graph whose indices are all in range.
        shares: by edge, the probability that its node picks it.
        split: if not 0, so many of the root's children are one side's, and the rest the other's.
            The members then pair each plan of one side with each of the other.

    Raises:
        ValueError: a plan of the graph would decide an infoset twice, or out of turn.
    """

    is_pure = True
    memory_budget = MEMORY_BUDGET

    def __init__(self, forest: Forest, graph: PlanGraph, shares: Floats, split: int = 0) -> None:
        frontiers = find_frontiers(forest, graph)
        if frontiers is None:
            raise ValueError("The graph decides an infoset twice, or out of turn.")
        self.forest = forest
        self.graph = graph
        self.shares = shares
        self.split = split
        self.size = len(forest.infoset_of)
        self._frontiers = frontiers
        self._sums: weakref.WeakKeyDictionary[PayoffTable, tuple[Sums, Sums]] = (
            weakref.WeakKeyDictionary()
        )

    @classmethod
    def of(cls, forest: Forest, graph: PlanGraph, weights: Floats) -> "Flow":
        """Each node picks its edges in proportion to `weights`. Unreached nodes are dropped."""
        shares = graphs.shares_of(graph, weights)
        used_graph, edges = graphs.used_part(graph, graphs.edge_flows(graph, shares) > 0)
        return cls(forest, used_graph, shares[edges])

    @classmethod
    def side_by_side(cls, one: "Flow", other: "Flow") -> "Flow":
        """The flow that draws from two flows independently. They decide different infosets."""
        graph = graphs.side_by_side(one.graph, other.graph)
        shares = np.append(one.shares, other.shares[1:])
        return cls(one.forest, graph, shares, split=int(one.graph.child_bounds[1]))

    def __reduce__(self) -> tuple[object, ...]:
        return Flow, (self.forest, self.graph, self.shares, self.split)

    def __len__(self) -> int:
        return self._count

    def snapshot(self) -> "Flow":
        """Itself, since it never changes."""
        return self

    def total_weight(self) -> float:
        """The sum of the members' weights."""
        return 1.0

    def has_at_most(self, count: int) -> bool:
        """Whether `len` is at most `count`, which is found without decomposing the rest."""
        return not any(itertools.islice(self._peel(), count, None))

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yields all members in order, as (weights, profiles), a bounded number at a time."""
        members = (
            (weight, graphs.profile_of(self.forest, self.graph, nodes, edges))
            for weight, nodes, edges in self._peel()
        )
        while block := list(itertools.islice(members, max(_BLOCK_FLOATS // self.size, 1))):
            weights, profiles = zip(*block, strict=True)
            yield np.array(weights), np.array(profiles)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Returns the profile of one plan."""
        return graphs.drawn_plan(self.forest, self.graph, self.shares, rng)

    def chances(self, products: Indices | Ints) -> Floats:
        """For each row of one sequence for each player, the chance that the plan contains all."""
        chances = np.empty(len(products))
        for start in range(0, len(products), _PRODUCTS_PER_CALL):
            rows = slice(start, start + _PRODUCTS_PER_CALL)
            chances[rows] = chances_of(
                self.forest, self.graph, self.shares, self._frontiers, products[rows]
            )
        return chances

    @functools.cached_property
    def played(self) -> Floats:
        """By sequence, the probability that its player's plan contains it."""
        return self.chances(lone_products(self.forest))

    def sums(self, table: PayoffTable, check: Callable[[], None] = lambda: None) -> Sums:
        """What a ledger would hold for all of the plans. `check` may raise to stop the summing."""
        if table not in self._sums:
            self._sums[table] = self._find_sums(table, check)
        return self._sums[table][0]

    def sizes(self, table: PayoffTable) -> Sums:
        """The same for the absolute values of the payoffs."""
        self.sums(table)
        return self._sums[table][1]

    def _find_sums(self, table: PayoffTable, check: Callable[[], None]) -> tuple[Sums, Sums]:
        sequence, condition = ledger_terms(self.forest)
        possible = np.flatnonzero(self.played[condition] > 0)
        terms = np.zeros(len(sequence))
        sizes = np.zeros(len(sequence))
        for block in monomials_of(self.forest, table, sequence[possible], condition[possible]):
            check()
            products, position = distinct_products(block.products)
            amounts = table.payoffs.ravel()[block.payoff] * self.chances(products)[position]
            np.add.at(terms, possible[block.term], amounts)
            np.add.at(sizes, possible[block.term], abs(amounts))
        return (
            Sums(terms[self.size :], terms[: self.size], self.played),
            Sums(sizes[self.size :], sizes[: self.size], self.played),
        )

    @functools.cached_property
    def _count(self) -> int:
        return sum(1 for _ in self._peel())

    def _peel(self) -> Iterator[tuple[float, Ints, Ints]]:
        """Yields each plan's weight, nodes and edges. The arrays are used again for the next."""
        if not self.split:
            yield from self._peel_graph(self.graph)
            return
        one = graphs.without_root_links(self.graph, self.split, int(self.graph.child_bounds[1]))
        other = graphs.without_root_links(self.graph, 0, self.split)
        for weight, nodes, edges in self._peel_graph(one):
            for share, more_nodes, more_edges in self._peel_graph(other):
                yield (
                    weight * share,
                    np.append(nodes, more_nodes[1:]),
                    np.append(edges, more_edges[1:]),
                )

    def _peel_graph(self, graph: PlanGraph) -> Iterator[tuple[float, Ints, Ints]]:
        left = graphs.edge_flows(graph, self.shares)
        nodes = np.empty(len(self.forest.first) + 1, np.int64)
        edges = np.empty_like(nodes)
        while left[0] > 0:
            count = follow_fullest(graph, left, nodes, edges)
            weight = _take_plan(left, edges[:count])
            if weight > _LEAST_WEIGHT:
                yield weight, nodes[:count], edges[:count]


@kernel
def _take_plan(left: Floats, edges: Ints) -> float:
    """Takes as much as fits along some edges. Any that rounding emptied too soon do not count."""
    weight = np.inf
    for edge in edges:
        if left[edge] > 0.0:
            weight = min(weight, left[edge])
    for edge in edges:
        left[edge] -= weight
        if left[edge] < _LEAST_WEIGHT:
            left[edge] = 0.0
    return weight
