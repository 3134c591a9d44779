"""Column generation, for a side whose plan graph is too large.

A master program weighs the joint plans at hand. The side's players find better ones by responding
best in turn. When that fails, an integer program finds the best plan of all, and so a bound.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from efce_spiel.equilibrium.measuring.scales import random_plans
from efce_spiel.numerics.compiled import Floats, Indices
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.search.budget import Budget
from efce_spiel.search.methods.local_search import STARTS, climb
from efce_spiel.search.methods.relaxation import consistency_rows, relevant_products
from efce_spiel.search.programs.constraints import Polytope
from efce_spiel.search.teams.program import flows_on, pose
from efce_spiel.search.teams.sides import Rounds, Side, Strategy, TeamGame
from efce_spiel.sequence_form.matrices import Matrix, matrix_of
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.plan_graph.products import find_products, lone_products
from efce_spiel.sequence_form.treeplex import players_of

_LEANINGS = (0.9, 0.5, 0.0)  # The master's solutions swing widely, so pricing leans on a guide.
_PLANS_PER_ROUND = 16
_PATIENCE = 20  # A plan that has had no weight for so many rounds is dropped.
_LEAST_GAIN = 1e-11  # In units.
_MAX_RELAXATION = 4e9  # Its rows times its entries.
_SIZE_PER_ROUND = 1e7  # The relaxed game can take long, so it waits a round for each such size.
_MAX_BRANCHES = 10_000


class _Relaxation(NamedTuple):
    """A side's correlation plans. With all members' plans but one's whole, they are joint plans."""

    side: Side
    products: Indices
    polytope: Polytope

    @classmethod
    def of(cls, side: Side, budget: Budget) -> "_Relaxation | None":
        """None if it is too large."""
        forest = side.tree.forest
        ends: list[np.ndarray] = [side.products, lone_products(forest)[side.is_own]]
        products = relevant_products(forest, ends, budget)
        if products is None:
            return None
        equalities, _, _ = consistency_rows(forest, products)
        if _size(equalities) > _MAX_RELAXATION:
            return None
        shape = (len(products), len(side.products))
        plays = matrix_of(find_products(side.products, products), np.arange(shape[1]), shape)
        return cls(side, products, Polytope(equalities, plays))

    def best_profile(self, prices: Floats, budget: Budget) -> tuple[float, Floats | None]:
        """A bound on what any joint plan collects, and the best that HiGHS has found."""
        forest = self.side.tree.forest
        owners = players_of(forest, np.arange(len(forest.infoset_of)))
        is_own = self.side.is_own
        columns = find_products(lone_products(forest)[is_own], self.products)
        largest = max(self.side.players, key=lambda player: np.count_nonzero(owners == player))
        whole = np.unique(columns[owners[is_own] != largest])

        equalities, plays = self.polytope
        highs = LinearProgram(mip_max_nodes=_MAX_BRANCHES)
        highs.add_columns(np.empty((0, len(self.products))), plays @ prices, lower=0.0)
        limits = np.eye(1, equalities.shape[0]).ravel()
        highs.add_rows(equalities, limits, limits)
        found = highs.solve_in_integers(whole, budget.deadline.remaining)
        budget.spend(found.iterations * equalities.nnz)
        if found.solution is None:
            return found.bound, None
        profile = np.zeros(len(owners))
        profile[forest.sequence_bounds[:-1]] = 1.0
        profile[is_own] = found.solution[columns].clip(0.0)
        return found.bound, profile


class _Columns:
    """The joint plans at hand for a side of several players."""

    def __init__(self, game: TeamGame, side: int, budget: Budget, seed: int) -> None:
        self._game = game
        self._side = game.sides[side]
        self._number = side
        self._budget = budget
        self._rng = np.random.default_rng([seed, side])
        self._plans = random_plans(game.tree.forest, self._rng, 1)
        self._idle_rounds = np.zeros(1, np.int64)
        self.relaxation = _Relaxation.of(self._side, budget)

    @property
    def polytope(self) -> Polytope:
        """Their mixtures."""
        total = scipy.sparse.csr_array(np.ones((1, len(self._plans))))
        return Polytope(total, scipy.sparse.csr_array(self._side.chances(self._plans)))

    def weigh(self, weights: Floats) -> Strategy:
        """Takes the master's solution, and returns it as a strategy."""
        self._idle_rounds = np.where(weights > 0, 0, self._idle_rounds + 1)
        return self._game.of_members(self._number, weights, self._plans)

    def search_locally(self, other: Strategy, guide: Floats) -> bool:
        """Adds plans that do better against the other side's strategy. Says if there are any."""
        forest = self._game.tree.forest
        for leaning in _LEANINGS:
            chances = leaning * guide + (1 - leaning) * other.chances
            in_use = self._plans[self._idle_rounds == 0][-STARTS:]
            starts = np.vstack([in_use, random_plans(forest, self._rng, STARTS)])
            if self._add(self._climb(starts, chances), other):
                return True
        return False

    def search_exactly(self, other: Strategy) -> tuple[bool, float]:
        """The same by the best reply. It also returns what that wins at most, if it can tell."""
        prices = self._game.prices_against(other)
        bound, profile = math.inf, None
        if (graph := self._side.graph) is not None:
            bound, profile = graph.best_plan(graph.products, prices)
        elif self.relaxation is not None:
            bound, profile = self.relaxation.best_profile(prices, self._budget)
        if profile is None:
            return False, bound
        plans = self._climb(profile[None], other.chances)
        return self._add(plans, other), max(bound, (self._side.chances(plans) @ prices).item())

    def _climb(self, starts: Floats, other_chances: Floats) -> Floats:
        forest = self._game.tree.forest
        prices = self._game.matrices[self._number] @ other_chances
        payoffs = prices[:, None].repeat(self._game.tree.num_players, axis=1)
        common = PayoffTable.merged(self._side.products, payoffs, forest.sequence_bounds)
        return climb(forest, common, 1.0, starts, self._rng, self._budget)

    def _add(self, plans: Floats, other: Strategy) -> bool:
        prices = self._game.matrices[self._number] @ other.chances
        best_at_hand = (self._side.chances(self._plans) @ prices).max()
        gains, first = np.unique(
            self._side.chances(plans) @ prices - best_at_hand, return_index=True
        )
        new = plans[first[gains > _LEAST_GAIN][-_PLANS_PER_ROUND:]]
        if len(new):
            is_kept = self._idle_rounds < _PATIENCE
            self._plans = np.vstack([self._plans[is_kept], new])
            self._idle_rounds = np.append(self._idle_rounds[is_kept], np.zeros(len(new), np.int64))
        return len(new) > 0


def generate_columns(game: TeamGame, budget: Budget, seed: int) -> Rounds:
    """Goes on until neither side finds a better plan. A side of one keeps its whole treeplex."""
    pools = {
        number: _Columns(game, number, budget, seed)
        for number, side in enumerate(game.sides)
        if len(side.players) > 1
    }
    treeplexes = {
        number: flows_on(side.graph)
        for number, side in enumerate(game.sides)
        if side.graph is not None and number not in pools
    }
    relaxed = {
        number: pool.relaxation.polytope for number, pool in pools.items() if pool.relaxation
    }
    relaxed_round = sum(_size(each.equalities) for each in relaxed.values()) // _SIZE_PER_ROUND
    guides: list[Floats] = []
    for round_number in itertools.count():
        mixtures = {side: pool.polytope for side, pool in pools.items()}
        if not (weights := _solve(game, treeplexes | mixtures, budget)):
            return
        strategies = [
            pools[side].weigh(weights[side]) if side in pools else game.of_flow(side, weights[side])
            for side in (0, 1)
        ]
        yield strategies
        if round_number == relaxed_round:
            guides = _relaxed_chances(game, treeplexes | relaxed, budget)
        leaned_on = guides or [strategy.chances for strategy in strategies]
        has_grown = [
            pool.search_locally(strategies[1 - side], leaned_on[1 - side])
            for side, pool in pools.items()
        ]
        if any(has_grown):
            continue
        for side, pool in pools.items():
            is_better, most = pool.search_exactly(strategies[1 - side])
            has_grown.append(is_better)
            yield [strategies[1 - side]._replace(known_guarantee=-most)]
        if not any(has_grown):
            return


def _size(equalities: Matrix) -> int:
    return equalities.shape[0] * equalities.nnz


def _solve(game: TeamGame, polytopes: dict[int, Polytope], budget: Budget) -> dict[int, Floats]:
    """By side, the weights of its columns. It is empty if HiGHS has failed."""
    program = pose(game, [polytopes[0], polytopes[1]], budget)
    solved = program and program.folded.solve()
    return program.weights(*solved) if program and solved else {}


def _relaxed_chances(
    game: TeamGame, polytopes: dict[int, Polytope], budget: Budget
) -> list[Floats]:
    """Those of both sides' products in the relaxed game; or none, if it is too large."""
    weights = _solve(game, polytopes, budget) if len(polytopes) == 2 else {}
    return [weights[side] @ polytopes[side].plays for side in sorted(weights)]
