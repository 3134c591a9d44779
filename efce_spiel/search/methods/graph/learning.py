"""Learning on the plan graph, for games whose exact program is too large.

The mediator runs predictive regret matching plus at each node, against the same opponent as in
steering. This game is convex, so play converges. The average flow is a candidate, and the average
of the opponent's multipliers gives a bound.
"""

import numpy as np

from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.methods.graph.building import PricedGraph
from efce_spiel.search.methods.graph.node_learners import NodeLearners
from efce_spiel.search.methods.opponent.penalty import Opponent
from efce_spiel.search.methods.programs.constraints import constraints_for
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.search.trend import Trend


def learn_on_graph(search: Search) -> Steps:
    """Plays in ever longer rounds, for as long as the bound or the distance falls."""
    priced = search.workspace.graph
    judge = search.judge
    tree = search.problem.game.tree
    work_per_iteration = tuning.WORK_PER_GRAPH_PASS * priced.size + tuning.WORK_PER_ITERATION
    yield Request(tuning.SHORTEST_GRAPH_ROUND * work_per_iteration, is_gaining=False)
    play = _Play(search, priced)
    gaps = Trend()
    last_bound_at = tuning.GRAPH_TRIAL
    is_gaining = not search.workspace.is_broad
    while play.iterations < tuning.LONG_TRIAL or gaps.has_fallen(1 / 4, tuning.CLEAR_FALL):
        end = play.iterations + max(play.iterations // 4, tuning.SHORTEST_GRAPH_ROUND)
        while play.iterations < end:
            count = min(end - play.iterations, tuning.SHORTEST_GRAPH_ROUND)
            yield Request(count * work_per_iteration, is_gaining)
            play.advance(count)

        yield Request(tuning.WORK_PER_MEASURED_FLOW * priced.size, is_gaining)
        multipliers = constraints_for(search).balanced(play.multipliers / play.weight)
        bound, _ = priced.best_response(search.problem.scaled, multipliers)
        judge.offer_bound(bound, multipliers)
        flow = Flow.of(tree.forest, priced.graph, play.take_flows())
        [verdict] = judge.offer([Candidate.of_flow(tree, flow)], "learning on the graph")
        play.opponent.adapt(play.iterations, verdict)
        gap = abs(bound - search.problem.to_scaled(verdict.value)) + verdict.violation
        gaps.note(play.iterations, gap)
        # Its devices land later than steering's, so it is the bound that earns it its share.
        if judge.multipliers is multipliers:
            last_bound_at = play.iterations
        is_gaining = play.iterations <= 2 * last_bound_at and not search.workspace.is_broad


class _Play:
    """The two learners, and sums over their play, weighted by the square of the iteration."""

    def __init__(self, search: Search, priced: PricedGraph) -> None:
        self._search = search
        self._priced = priced
        self._constraints = constraints_for(search)
        self._mediator = NodeLearners(priced.graph, priced.is_open)
        self._flows = np.zeros(len(priced.is_open))
        self._costs = self._constraints.lagrangian(search.problem.scaled)
        self.opponent = Opponent(search.problem, np.ones(search.problem.game.tree.num_players))
        self.multipliers = np.zeros(self._constraints.num_rows)
        self.weight = 0.0
        self.iterations = 0

    def advance(self, iterations: int) -> None:
        """Plays so many iterations, unless the budget runs out first."""
        budget = self._search.budget
        for _ in range(iterations):
            if not budget.is_spent:
                self._iterate()
                budget.spend()

    def take_flows(self) -> Floats:
        """The flow through each edge, summed since the last call. Earlier play is further off."""
        flows = self._flows
        self._flows = np.zeros(len(flows))
        return flows

    def _iterate(self) -> None:
        priced = self._priced
        self.iterations += 1
        weight = float(self.iterations) ** 2
        multipliers = self.opponent.multipliers()
        self.multipliers += weight * multipliers
        self.weight += weight

        lagrangian = self._costs - multipliers @ self._constraints.on_terms
        prices = lagrangian @ priced.terms @ priced.completions
        flows = self._mediator.respond(prices, tuning.MOST_REGRET * self.opponent.penalty)
        self._flows += weight * flows
        self.opponent.observe_terms(priced.terms @ (priced.completions @ flows))
