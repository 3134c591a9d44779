"""Which method runs, and the record of what they find."""

import itertools
import math

from efce_spiel.equilibrium.result import SearchPoint
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.search.budget import Budget
from efce_spiel.search.programs.priced_graph import build_graph
from efce_spiel.search.running import Runner
from efce_spiel.search.teams.bounds import Bounds
from efce_spiel.search.teams.columns import generate_columns
from efce_spiel.search.teams.learning import DoubleOracle, learn
from efce_spiel.search.teams.program import FlowProgram, pose_on_graphs
from efce_spiel.search.teams.sides import Rounds, Strategy, TeamGame

_MAX_ENTRIES = 2**27  # Of a plan graph. They take 2 GB with three players.
# A team's graph is seldom narrow. But those that explode pass this breadth early, and by far.
_MAX_BREADTH = 512
_SMALL_PROGRAM = 1e8  # It takes a moment.
_ORACLE_SHARE = 4  # The double oracle may do so many times the work that learning has done.


class TeamSearch(Runner):
    """A search for the value of a game between two sides.

    Attributes:
        game: as given.
        bounds: the best strategies so far.
        method: what found the team's.
        history: a point for each round.
        program: the one on the whole of both graphs, if it was small enough.
        averages: both sides' play in the last round of learning.
    """

    def __init__(
        self, game: TeamGame, budget: Budget, tolerance: float | None, stopwatch: Stopwatch
    ) -> None:
        super().__init__(budget)
        self.game = game
        self.bounds = Bounds(game, tolerance)
        self.method = "uniform play"
        self.history: list[SearchPoint] = []
        self.program: FlowProgram | None = None
        self.averages: list[Strategy] = []
        self.stopwatch = stopwatch

    @property
    def is_over(self) -> bool:
        return self.budget.is_spent or self.bounds.are_settled

    def solve(self, seed: int) -> None:
        """Chooses by size: a program on small graphs, learning on large ones, or else columns."""
        self._consider(self.method, [])  # Uniform play may be all that the history ever holds.
        if not self.build_graphs(_MAX_BREADTH):
            self.run("column generation", generate_columns(self.game, self.budget, seed))
            return
        self.bounds.begin_again()  # Uniform play is now a flow, as all that follows will be.
        self.pose_program()
        if self.program is None:
            self.learn()
        else:
            self.run("linear program", self._solutions(self.program))

    def build_graphs(self, max_breadth: float = math.inf) -> bool:
        """Returns whether both sides have one."""
        forest = self.game.tree.forest
        for side in self.game.sides:
            if side.graph is None:
                with self.attempt("plan graph"):
                    side.graph = build_graph(
                        forest, side.products, self.budget, _MAX_ENTRIES, max_breadth=max_breadth
                    )
        return len(self.game.graphs) == 2

    def pose_program(self) -> None:
        """Sets `program`, if it is small."""
        with self.attempt("linear program"):
            self.program = pose_on_graphs(self.game, self.budget, _SMALL_PROGRAM)

    def learn(self) -> None:
        """Learns. Each time that its work has doubled, the double oracle tries to finish."""
        rounds = learn(self.game, self.budget)
        work = last_try = 0.0
        while not self.is_over:
            before = self.budget.work
            self.averages = self.run("learning on the graph", itertools.islice(rounds, 1))[-2:]
            if not self.averages:
                return
            work += self.budget.work - before
            if work > 2 * last_try and not self.is_over:
                last_try = work
                oracle = DoubleOracle(self.game, self.budget, self.averages)
                self.run("linear program", oracle.rounds(_ORACLE_SHARE * work))

    def run(self, stage: str, rounds: Rounds) -> list[Strategy]:
        """Considers a stage's strategies, until it or the search is over. Returns the last."""
        found: list[Strategy] = []
        with self.attempt(stage):
            while not self.is_over and (latest := next(rounds, None)) is not None:
                found = latest
                self._consider(stage, found)
        return found

    def _consider(self, stage: str, strategies: list[Strategy]) -> None:
        bounds, budget = self.bounds, self.budget
        for strategy in strategies:
            bounds.consider(strategy)
            if bounds.strategies[0] is strategy:
                self.method = stage
        self.figures = f"; value {bounds.value:.6g}, bound {bounds.upper_bound:.6g}"
        point = SearchPoint(
            seconds=self.stopwatch.elapsed,
            steps=budget.steps,
            method=stage,
            value=bounds.value,
            distance=bounds.upper_bound - bounds.value,
            upper_bound=bounds.upper_bound,
            accepted=bounds.have_met,
        )
        self.history.append(point)

    def _solutions(self, posed: FlowProgram) -> Rounds:
        folded = posed.program.folded
        yield posed.strategies(self.game, folded.solve())
        for refined in folded.refine():
            yield posed.strategies(self.game, refined)
