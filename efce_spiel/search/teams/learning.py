"""Learning on both sides' graphs, and the small programs that finish what it has begun.

Each node runs predictive regret matching plus, and the sides update in turn. Play soon keeps to a
small part of each graph, but may take long over the last digits. The program on just that part
finds those. It is a double oracle: each side's best replies are opened, until none is new.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.budget import Budget
from efce_spiel.search.learners.matching import MOST_REGRET
from efce_spiel.search.methods.graph_learning import step_up
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.teams.program import FlowProgram, flows_on, pose
from efce_spiel.search.teams.sides import Rounds, Strategy, TeamGame
from efce_spiel.search.trend import LONG_TRIAL, Trend
from efce_spiel.sequence_form.plan_graph.graph import edge_flows, shares_of

_SHORTEST_ROUND = 32
_ROUNDS_PER_RUN = 4  # A round is this share of all play so far.
_WORK_PER_FIRST_SIZE = 32  # The double oracle solves several programs, and they grow.
_TIE = 1e-12  # In units.


class _Learner:
    """One side's regret matchers."""

    def __init__(self, priced: PricedGraph) -> None:
        self._graph = priced.graph
        self._plays = priced.plays.astype(np.float64)
        self._shares = shares_of(priced.graph, np.ones(priced.plays.shape[0]))
        self._regrets = np.zeros(len(self._shares))
        self._node_values = np.empty(len(priced.graph.infoset))
        self._play()

    def observe(self, prices: Floats) -> None:
        """Learns what each product would have won."""
        values = self._plays @ prices
        step_up(self._graph, values, self._regrets, self._shares, self._node_values, MOST_REGRET)
        self._play()

    def _play(self) -> None:
        self.flows = edge_flows(self._graph, self._shares)
        self.chances = self.flows @ self._plays


def learn(game: TeamGame, budget: Budget) -> Rounds:
    """Yields each side's last play and then its average, in ever longer rounds, while they gain."""
    learners = [_Learner(graph) for graph in game.graphs]
    work = sum(2 * graph.size for graph in game.graphs) + 2 * len(game.payoffs)
    gaps = Trend()
    iterations = 0
    while iterations < LONG_TRIAL or gaps.has_fallen(1 / 4):
        totals = [np.zeros(len(learner.flows)) for learner in learners]  # Of this round alone.
        for _ in range(max(iterations // _ROUNDS_PER_RUN, _SHORTEST_ROUND)):
            for side, learner in enumerate(learners):
                learner.observe(game.matrices[side] @ learners[1 - side].chances)
                totals[side] += learner.flows
            iterations += 1
            budget.spend(work)
            if budget.is_spent:
                break
        latest = [game.of_flow(side, learner.flows) for side, learner in enumerate(learners)]
        averages = [game.of_flow(side, total) for side, total in enumerate(totals)]
        yield latest + averages
        gaps.note(iterations, -sum(map(game.guarantee, averages)))


class DoubleOracle:
    """Programs on the edges that two flows take, and on the best replies to their solutions.

    Such a program has many solutions, and most of them invite a reply that is not open. So each
    side has a program of its own, which picks the solution that is nearest to its flow. A
    treeplex is small enough to be all open.

    Attributes:
        programs: by side, the last that has been solved.
    """

    def __init__(self, game: TeamGame, budget: Budget, strategies: list[Strategy]) -> None:
        self._game = game
        self._budget = budget
        self._centres = [np.asarray(each.source) for each in strategies]
        self._is_open = [
            (centre > 0) | (len(side.players) == 1)
            for centre, side in zip(self._centres, game.sides, strict=True)
        ]
        self.programs: dict[int, FlowProgram] = {}

    def rounds(self, max_work: float) -> Rounds:
        """Goes on until no reply is new. It does not begin unless `max_work` is likely to do."""
        last_work = self._budget.work + max_work
        max_size = max_work / _WORK_PER_FIRST_SIZE
        side = 0
        quiet_rounds = 0
        while quiet_rounds < 2 and (posed := self._pose(side, max_size)):
            self.programs[side] = posed
            found = posed.strategies(self._game, posed.program.folded.solve())[:1]
            if not found:
                return
            yield found
            max_size = last_work - self._budget.work
            if self._open_replies(found[0], posed.graphs[1 - side]):
                quiet_rounds = 0
            else:
                quiet_rounds += 1
                side = 1 - side

    def _pose(self, side: int, max_size: float) -> FlowProgram | None:
        graphs = [
            graph._replace(open_edges=np.flatnonzero(is_open))
            for graph, is_open in zip(self._game.graphs, self._is_open, strict=True)
        ]
        may_invite = not self._is_open[1 - side].all()
        centre = self._centres[side][self._is_open[side]] if may_invite else None
        polytopes = [flows_on(graph) for graph in graphs]
        program = pose(self._game, polytopes, self._budget, max_size, side=side, centre=centre)
        return program and FlowProgram(graphs, program)

    def _open_replies(self, strategy: Strategy, so_far: PricedGraph) -> bool:
        """Opens the best replies, if they do better than those that are open. Says if it has."""
        graph = self._game.graphs[1 - strategy.side]
        prices = self._game.prices_against(strategy)
        if graph.most_collected(prices) <= so_far.most_collected(prices) + _TIE:
            return False
        edges = graph.best_face(graph.products, prices, _TIE).open_edges
        self._is_open[1 - strategy.side][edges] = True
        return True
