"""Learning on the plan graph, for games whose exact program is too large.

The mediator runs predictive regret matching plus at each node, against the same adversary as in
steering. This game is convex, so play converges. The average flow is a candidate, and the average
of the adversary's multipliers gives a bound.
"""

import numpy as np

from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.deviations import Disobedience, list_switches
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.learners.adversary import Adversary
from efce_spiel.search.learners.matching import match_regrets
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.problem import Problem
from efce_spiel.search.programs.constraints import Terms, payoffs_of
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.trend import LONG_TRIAL, Trend
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.plan_graph.graph import (
    PlanGraph,
    edge_flows,
    shares_of,
    sum_over_children,
)
from efce_spiel.sequence_form.treeplex import players_of

_SHORTEST_ROUND = 32
_ROUNDS_PER_RUN = 4  # A round is this share of all play so far.


def learn_on_graph(problem: Problem, budget: Budget, priced: PricedGraph) -> Rounds:
    """Plays in ever longer rounds, for as long as the bound or the distance falls."""
    tree = problem.tree
    play = _Play(problem, priced, problem.terms(budget))
    gaps = Trend()
    while play.iterations < LONG_TRIAL or gaps.has_fallen(1 / 4):
        flows = np.zeros(priced.plays.shape[0])  # Earlier rounds are further off.
        for _ in range(max(play.iterations // _ROUNDS_PER_RUN, _SHORTEST_ROUND)):
            flows += play.iterate()
            budget.spend(play.work)
            if budget.is_spent:
                break
        flow = Flow.of(tree.forest, priced.graph, flows)
        candidate = measure(problem, flow, sums=flow.sums(tree.payoffs.table(), budget.check))
        budget.work += 30 * play.work
        yield Findings("learning on the graph", [candidate], [play.average_multipliers()])
        play.adversary.adapt(play.iterations, candidate)
        gaps.note(play.iterations, candidate.violation)


class _Play:
    """The two learners, and sums over their play, weighted by the square of the iteration."""

    def __init__(self, problem: Problem, priced: PricedGraph, terms: Terms) -> None:
        self._problem = problem
        self._priced = priced
        forest = problem.tree.forest
        self._player = players_of(forest, np.arange(len(forest.infoset_of)))
        _, in_cell = problem.deviations.cells()
        owners = np.append(self._player, self._player[in_cell])
        self._units = np.append(problem.units.players[owners], problem.units.function)
        self._terms = terms.matrix(payoffs_of(problem.formulation))
        self._plays = priced.plays.astype(np.float64)
        self._shares = shares_of(priced.graph, np.ones(priced.plays.shape[0]))
        self._regrets = np.zeros(len(self._shares))
        self._totals = [
            np.zeros(len(each)) for each in (problem.row_units, problem.deviations.player, in_cell)
        ]
        self.adversary = Adversary(problem)
        self.iterations = 0
        self.work = 2 * (priced.size + self._terms.nnz)

    def iterate(self) -> Floats:
        """Both learners take a step. Returns the mediator's flow, times its weight."""
        problem = self._problem
        graph = self._priced.graph
        rows, disobedience = self.adversary.choose()
        switches = list_switches(problem.tree.forest, disobedience)
        count = switches.player_bounds[-1]
        on_cells = np.bincount(
            switches.cell[:count], switches.weight[:count], len(self._totals[-1])
        )
        self.iterations += 1
        weight = float(self.iterations) ** 2
        for total, latest in zip(self._totals, (rows, disobedience.rates, on_cells), strict=True):
            total += weight * np.asarray(latest)

        weights = Values.of(rows @ problem.objective.rows)
        on_terms = np.concatenate(
            [weights.players[self._player] + switches.fired, -on_cells, [weights.function]]
        )
        prices = self._plays @ ((on_terms * self._units) @ self._terms)
        node_values = np.empty(len(graph.infoset))
        step_up(graph, prices, self._regrets, self._shares, node_values, self.adversary.most_regret)
        flows = edge_flows(graph, self._shares)
        terms = self._units * (self._terms @ (flows @ self._plays))
        self.adversary.observe(terms[: len(self._player)], terms[len(self._player) : -1])
        return weight * flows

    def average_multipliers(self) -> Multipliers:
        """Those of the adversary."""
        total = self._totals[0][: len(self._problem.objective.parts)].sum()
        rows, rates, shares = (each / total for each in self._totals)
        return Multipliers(
            rows, Disobedience(self._problem.deviations, rates, shares), self._priced
        )


@kernel
def step_up(
    graph: PlanGraph,
    values: Floats,
    regrets: Floats,
    shares: Floats,
    node_values: Floats,
    most_regret: float,
) -> None:
    """A step of learning at each node, from the last up. `values` begin as the edges' prices."""
    for node in range(len(graph.infoset) - 1, -1, -1):
        first = graph.edge_bounds[node]
        end = graph.edge_bounds[node + 1]
        for edge in range(first, end):
            values[edge] += sum_over_children(graph, edge, node_values)
        node_values[node] = match_regrets(
            values[first:], regrets[first:], shares[first:], end - first, most_regret
        )
