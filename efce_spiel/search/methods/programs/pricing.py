"""Quick pricing, which looks for joint plans that the master program would gain from.

The Lagrangian of a joint plan is the payoff of a game in which all players have the same interest.
They climb it by best responses in turn, from many starts at once.
"""

import math

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs.constraints import Constraints
from efce_spiel.sequence_form.best_response import best_responses
from efce_spiel.sequence_form.payoffs import PayoffTable, gradients_of
from efce_spiel.sequence_form.treeplex import Forest

_TIE_BREAK = 1e-13
_LEAST_RISE = 1e-10


def common_game(constraints: Constraints, lagrangian: Floats) -> PayoffTable:
    """The game in which every player's payoff is the Lagrangian, which is given by term."""
    products, by_product = constraints.by_product
    prices = lagrangian @ by_product
    priced = np.flatnonzero(prices)
    payoffs = prices[priced, None].repeat(products.shape[1], axis=1)
    return PayoffTable(products[priced], payoffs, constraints.game.tree.forest.sequence_bounds)


def payoffs_of(game: PayoffTable, plans: Floats) -> Floats:
    """What each row of `plans` earns in a common game."""
    earned = plans * gradients_of(game, plans)
    return earned[:, : game.sequence_bounds[1]].sum(axis=1)


def climb(forest: Forest, game: PayoffTable, starts: Floats, rng: np.random.Generator) -> Floats:
    """Pure joint plans at least as good as `starts`, which one player can seldom improve."""
    plans = starts.copy()
    payoffs = np.full(len(starts), -math.inf)
    order = rng.permutation(len(forest.sequence_bounds) - 1).tolist()
    for _ in range(tuning.CLIMBING_SWEEPS):
        before = payoffs
        for player in order:
            # Random choices where the others never lead give the next player new options.
            noise = _TIE_BREAK * rng.random(plans.shape[1])
            utilities = np.ascontiguousarray(gradients_of(game, plans) + noise)
            best_responses(forest, player, utilities, plans)
            payoffs = utilities[:, forest.sequence_bounds[player]]
        if (payoffs <= before + _LEAST_RISE).all():
            break
    return plans
