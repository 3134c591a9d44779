"""The sequence-form program of a *duel*: a game of two players whose payoffs have a constant sum.

Its Nash equilibrium is as good as any EFCE, since a player can be sure of its value by never
listening to the mediator. That is one deviation, and its multiplier proves the bound.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from efce_spiel.numerics.folding import Program
from efce_spiel.search.bounds import upper_bound
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import alone, measure
from efce_spiel.search.deviations import Disobedience, list_deviations
from efce_spiel.search.methods.foresight import plain_rows
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.offers import Offer, Offers
from efce_spiel.search.problem import Objective, Problem
from efce_spiel.search.programs.constraints import Terms, payoffs_of
from efce_spiel.search.programs.solving import FoldedProgram, fold
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.matrices import Matrix, matrix_of
from efce_spiel.sequence_form.plan_graph.products import lone_products
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of

_NO_SPREAD = 1e-9  # Of the welfare, in units.


def pose(problem: Problem, budget: Budget) -> "Minimax | None":
    """None unless the game is a duel, and only the players' values are asked for."""
    tree = problem.tree
    if tree.num_players != 2 or problem.function is not None:
        return None
    welfare = problem.with_objective(Objective.weighted_sum([1, 1]))
    spread = sum(
        upper_bound(welfare, Multipliers(np.array([sign])), budget.check) for sign in (1.0, -1.0)
    )
    if spread > _NO_SPREAD * problem.units.players.min():
        return None

    # A term is what a sequence of player 1 pays player 0. Its products are player 0's sequences.
    own, others = (_flow_rows(player) for player in tree.players)
    columns, rows = (problem.table.sequences - tree.forest.sequence_bounds[:-1]).T
    order = rows.argsort(kind="stable")
    bounds = bounds_of(np.bincount(rows, minlength=others.shape[1]))
    products = lone_products(tree.forest)[: own.shape[1]].astype(np.uint32)
    terms = Terms(products, bounds, columns[order], 2 * order)

    # The further columns hold what player 0 can be sure of from each of the other's infosets on.
    direct = scipy.sparse.csr_array(scipy.sparse.block_diag([own, others.T]))
    height, width = direct.shape
    on_terms = -scipy.sparse.csr_array(scipy.sparse.eye(height, others.shape[1], k=-own.shape[0]))
    plays = scipy.sparse.csr_array(scipy.sparse.eye(own.shape[1], width))
    program = Program(
        direct=direct,
        factors=(on_terms, terms.matrix(payoffs_of(problem.formulation)), plays),
        limits=np.eye(1, height).ravel(),
        is_equality=np.arange(height) < own.shape[0],
        costs=np.eye(1, width, own.shape[1]).ravel(),
        is_free=np.arange(width) >= own.shape[1],
    )
    folded = fold(program, budget, math.inf)
    return Minimax(problem, terms, folded) if folded else None


class Minimax(NamedTuple):
    """Player 0's strategy is the solution, and player 1's is in the duals."""

    problem: Problem
    terms: Terms
    folded: FoldedProgram

    def solve(self) -> Offers:
        """Offers the equilibrium, and the bounds that follow from it."""
        problem = self.problem
        forest = problem.tree.forest
        if solved := self.folded.solve():
            profile = to_sequence_form(forest, to_behaviour(forest, self.profile(*solved)))
            rows = [] if problem.asks_nothing else plain_rows(problem)
            bounds = [self.multipliers(each, problem.objective.rows, profile) for each in rows]
            yield Offer("linear program", [measure(problem, alone(profile))], bounds)

    def profile(self, solution: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Both players' minimax strategies."""
        first, second = (player.num_sequences for player in self.problem.tree.players)
        return np.append(solution[:first], duals[-second:]).clip(0)

    def multipliers(
        self, rows: np.ndarray, objective: np.ndarray, profile: np.ndarray
    ) -> Multipliers:
        """The player of less weight makes up the difference, by playing its minimax strategy."""
        weights = (rows @ objective)[:2]
        deviations = list_deviations(self.problem.tree.forest, Concept.CCE, players=(0, 1))
        rates = (weights.max() - weights)[deviations.player]
        rates[:2] = 0
        return Multipliers(rows, Disobedience(deviations, rates, profile[deviations.cells()[1]]))


def _flow_rows(player: Treeplex) -> Matrix:
    """For a strategy, the first row is 1, and that of each infoset is 0."""
    shape = (1 + player.num_infosets, player.num_sequences)
    leaving = matrix_of(1 + player.infoset_of, np.arange(player.num_sequences), shape)
    return leaving - matrix_of(np.arange(1, shape[0]), player.parent_sequence, shape)
