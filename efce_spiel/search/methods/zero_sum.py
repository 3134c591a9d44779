"""Two players and a constant sum. They are two teams of one, whose program gives an equilibrium.

That is as good as any EFCE, since a player can be sure of its value by never listening to the
mediator. This is one deviation, and its multiplier proves the bound.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.search.bounds import upper_bound
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import alone, measure
from efce_spiel.search.deviations import Disobedience, list_deviations
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.methods.perfect_information import plain_rows
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.problem import Objective, Problem
from efce_spiel.search.teams.program import FlowProgram, pose_on_graphs
from efce_spiel.search.teams.sides import TeamGame
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form

_NO_SPREAD = 1e-9  # Of the welfare, in units.


class ZeroSum(NamedTuple):
    """The game with player 0 as the team, and its program."""

    problem: Problem
    game: TeamGame
    posed: FlowProgram

    @classmethod
    def pose(cls, problem: Problem, budget: Budget) -> "ZeroSum | None":
        """None unless the game is such a one, and only the players' values are asked for."""
        if problem.tree.num_players != 2 or problem.function is not None:
            return None
        welfare = problem.with_objective(Objective.weighted_sum([1, 1]))
        spread = sum(
            upper_bound(welfare, Multipliers(np.array([sign])), budget.check)
            for sign in (1.0, -1.0)
        )
        if spread > _NO_SPREAD * problem.units.players.min():
            return None
        game = TeamGame(problem.tree, problem.table, team=[0])
        posed = pose_on_graphs(game, budget)
        return posed and cls(problem, game, posed)

    def solve(self) -> Rounds:
        """Yields the equilibrium, and the bounds that follow from it."""
        problem = self.problem
        forest = problem.tree.forest
        if solved := self.posed.program.folded.solve():
            flows = self.posed.flows(*solved)
            profile = to_sequence_form(forest, to_behaviour(forest, np.append(flows[0], flows[1])))
            rows = [] if problem.asks_nothing else plain_rows(problem)
            bounds = [self.multipliers(each, problem.objective.rows, profile) for each in rows]
            yield Findings("linear program", [measure(problem, alone(profile))], bounds)

    def multipliers(
        self, rows: np.ndarray, objective: np.ndarray, profile: np.ndarray
    ) -> Multipliers:
        """The player of less weight makes up the difference, by playing its minimax strategy."""
        weights = (rows @ objective)[:2]
        deviations = list_deviations(self.problem.tree.forest, Concept.CCE, players=(0, 1))
        rates = (weights.max() - weights)[deviations.player]
        rates[:2] = 0
        return Multipliers(rows, Disobedience(deviations, rates, profile[deviations.cells()[1]]))
