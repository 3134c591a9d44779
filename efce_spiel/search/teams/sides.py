"""The zero-sum game between a team and its opponents.

Each terminal has a product of the team's sequences, and one of the opponents'. The sides draw
their joint plans independently, so the team's payoff is bilinear in the chances of those products.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.averaging import Block
from efce_spiel.equilibrium.measuring.scales import ROUNDING, payoff_scales
from efce_spiel.numerics.compiled import Floats, Indices
from efce_spiel.search.budget import require_memory
from efce_spiel.search.problem import powers_of_two
from efce_spiel.search.product_tree import ProductTree, product_tree
from efce_spiel.search.programs.constraints import Terms
from efce_spiel.search.programs.priced_graph import PricedGraph, side_products, treeplex_graph
from efce_spiel.sequence_form.matrices import Matrix, matrix_of
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.plan_graph.graph import edge_flows, shares_of
from efce_spiel.sequence_form.plan_graph.products import distinct_products, find_products
from efce_spiel.sequence_form.strategies import uniform_profile
from efce_spiel.sequence_form.treeplex import bounds_of, players_of


class Side:
    """Some players who agree on a joint plan before play.

    Attributes:
        tree, players: as given.
        is_own: by sequence, whether it is one of those players'.
        products: those of the terminals, with the other side's sequences left empty.
        product_of: by row of the game's table, its position in `products`.
        graph: the plan graph of the products, once it is built. One player's is its treeplex.
    """

    def __init__(self, tree: GameTree, table: PayoffTable, players: Sequence[int]) -> None:
        self.tree = tree
        self.players = tuple(players)
        sequences = np.arange(len(tree.forest.infoset_of))
        self.is_own = np.isin(players_of(tree.forest, sequences), self.players)
        self.graph: PricedGraph | None = None
        ends = side_products(tree.forest, table.sequences, players)
        if len(players) == 1:
            self.graph = treeplex_graph(tree.forest, players[0])
            self.products: Indices = self.graph.products
        else:
            nothing_played = tree.forest.sequence_bounds[:-1]
            self.products, _ = distinct_products(np.vstack([ends, nothing_played]))
        self.product_of = find_products(ends, self.products)

    def chances(self, profiles: Floats) -> Floats:
        """(profiles, products): the chance that each profile plays each product."""
        chances = np.ones((len(profiles), len(self.products)))
        for player in self.players:
            chances *= profiles[:, self.products[:, player]]
        return chances

    def most_collected(self, prices: Floats) -> float:
        """The most that a joint plan collects of the products' prices.

        Without a graph it is only an upper bound: what the players get if they share their secrets.
        """
        if self.graph is not None:
            return self.graph.most_collected(prices)
        return float(self._product_tree.best_values(prices)[-1])

    @functools.cached_property
    def _product_tree(self) -> ProductTree:
        return product_tree(self.tree, self.products, check=lambda: None)


class Strategy(NamedTuple):
    """A distribution over one side's joint plans.

    Attributes:
        side: 0 for the team, and 1 for its opponents.
        chances: that of each of the side's products.
        source: some weighted profiles; or by edge, a flow on the side's graph.
        known_guarantee: what an integer program has shown that it wins, in units.
    """

    side: int
    chances: Floats
    source: Block | Floats
    known_guarantee: float = -math.inf


Rounds: TypeAlias = Iterator[list[Strategy]]  # A method can be stopped after any round.


class TeamGame:
    """The team maximises the sum of its members' payoffs, and the other players minimise it.

    Attributes:
        tree, table: as given.
        sides: the team, and its opponents.
        scale: the size of the team's ordinary payoff differences.
        unit: a power of two near the scale. The methods count payoffs in it.
        payoffs: by row of the table, the team's payoff times chance, in units.
        least_payoff: the size of the smallest of those but for 0.
        terms: by side, the rows in which each product of the other side pays it.
        matrices: by side, what it wins in units: (its own products, the other side's).
    """

    def __init__(self, tree: GameTree, table: PayoffTable, team: Sequence[int]) -> None:
        require_memory(100 * table.payoffs.size)
        self.tree = tree
        self.table = table
        others = [player for player in range(tree.num_players) if player not in team]
        self.sides = own, other = Side(tree, table, team), Side(tree, table, others)
        self.scale = float(payoff_scales(tree)[list(team)].sum())
        self.unit = float(powers_of_two(np.array(self.scale)))

        by_member = table.payoffs[:, list(team)] / self.unit
        self.payoffs = by_member.sum(axis=1)
        self.least_payoff = float(abs(self.payoffs[self.payoffs != 0]).min(initial=1.0))
        self.terms = (_terms(own, other), _terms(other, own))

        def by_side(entries: Floats) -> tuple[Matrix, Matrix]:
            shape = (len(own.products), len(other.products))
            matrix = matrix_of(own.product_of, other.product_of, shape, entries)
            return matrix, matrix.T.tocsr()

        won, lost = by_side(self.payoffs)
        self.matrices = (won, -lost)
        self._doubts = by_side(ROUNDING * abs(by_member).sum(axis=1))

    @property
    def graphs(self) -> list[PricedGraph]:
        """Those of the sides that have one."""
        return [side.graph for side in self.sides if side.graph is not None]

    def graph_of(self, side: int) -> PricedGraph:
        """That of a side which is known to have one."""
        return cast(PricedGraph, self.sides[side].graph)

    def uniform(self, side: int) -> Strategy:
        """Each player picks every action alike. It is a flow if both sides have graphs."""
        if len(self.graphs) == 2:
            return self.of_flow(side, np.ones(self.graph_of(side).plays.shape[0]))
        return self.of_members(side, np.ones(1), uniform_profile(self.tree.forest)[None])

    def payoffs_to(self, side: int) -> Floats:
        """By row of the table, what a side wins."""
        return -self.payoffs if side else self.payoffs

    def prices_against(self, strategy: Strategy) -> Floats:
        """What each product of the other side wins it, and as much as rounding may have hidden."""
        other = 1 - strategy.side
        return self.matrices[other] @ strategy.chances + self._doubts[other] @ strategy.chances

    def guarantee(self, strategy: Strategy) -> float:
        """What a strategy wins for its side at the least, in units."""
        return -self.sides[1 - strategy.side].most_collected(self.prices_against(strategy))

    def paid(self, team: Strategy, opponents: Strategy) -> float:
        """The mean size of the team's payoff under two strategies, in units."""
        own, other = self.sides
        chances = team.chances[own.product_of] * opponents.chances[other.product_of]
        return float(chances @ abs(self.payoffs))

    def rounding(self, team: Strategy, opponents: Strategy) -> float:
        """How far rounding may have moved the value of two strategies, in units."""
        return float(team.chances @ self._doubts[0] @ opponents.chances)

    def of_members(self, side: int, weights: Floats, profiles: Floats) -> Strategy:
        """The strategy that draws a profile in proportion to its weight."""
        is_used = weights > 0
        weights, profiles = weights[is_used] / weights[is_used].sum(), profiles[is_used]
        return Strategy(side, weights @ self.sides[side].chances(profiles), (weights, profiles))

    def of_flow(self, side: int, weights: Floats) -> Strategy:
        """The strategy in which each node picks its edges in proportion to their weights."""
        graph = self.graph_of(side)
        flows = edge_flows(graph.graph, shares_of(graph.graph, weights))
        return Strategy(side, flows @ graph.plays, flows)


def _terms(own: Side, other: Side) -> Terms:
    rows = other.product_of.argsort(kind="stable")
    bounds = bounds_of(np.bincount(other.product_of, minlength=len(other.products)))
    return Terms(own.products, bounds, own.product_of[rows], rows)
