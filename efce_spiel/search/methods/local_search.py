"""Local search: the players take turns to respond best, from many joint plans at once.

Where all have the same interest, that climbs. A *team's* best EFCE is its best joint plan, and one
that no player can improve alone is an equilibrium.
"""

import math

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import alone, measure
from efce_spiel.search.offers import Offer, Offers
from efce_spiel.search.problem import Problem, values_of
from efce_spiel.sequence_form.best_response import best_responses
from efce_spiel.sequence_form.payoffs import Payoffs, gradients_of
from efce_spiel.sequence_form.strategies import random_profile
from efce_spiel.sequence_form.treeplex import Forest

STARTS = 32
_SWEEPS = 8
_TIE_BREAK = 1e-13  # In units, as is the next.
_LEAST_RISE = 1e-10
_TEAM_ROUNDS = 32
_LEAST_SHAKE = 0.03
_CONCENTRATION = 0.3  # Of the Dirichlet distribution from which a shake is drawn.


def climb(
    forest: Forest,
    game: Payoffs,
    unit: float,
    starts: Floats,
    rng: np.random.Generator,
    budget: Budget,
) -> Floats:
    """Pure joint plans that one player can seldom improve, one for each of the `starts`."""
    plans = starts.copy()
    payoffs = np.full(len(starts), -math.inf)
    order = rng.permutation(len(forest.sequence_bounds) - 1).tolist()
    for _ in range(_SWEEPS):
        before = payoffs
        for player in order:
            budget.work += len(plans) * (game.work // 4 + 2 * plans.shape[1])
            budget.check()
            # Random choices where the others never lead give the next player new options.
            noise = _TIE_BREAK * unit * rng.random(plans.shape[1])
            utilities = np.ascontiguousarray(gradients_of(game, plans) + noise)
            best_responses(forest, player, utilities, plans)
            payoffs = utilities[:, forest.sequence_bounds[player]]
        if (abs(payoffs - before) <= _LEAST_RISE * unit).all():
            break
    return plans


def is_for_a_team(problem: Problem) -> bool:
    """Whether all players have the same payoffs, and more of those is better."""
    if problem.function is not None or (problem.objective.parts.sum(axis=1) <= 0).any():
        return False
    return bool((problem.table.payoffs == problem.table.payoffs[:, :1]).all())


def climb_as_team(
    problem: Problem, budget: Budget, seed: int, least_rounds: int = _TEAM_ROUNDS
) -> Offers:
    """Shakes some plans and lets them climb, until the later half of the rounds brings nothing."""
    forest = problem.tree.forest
    game = problem.tree.payoffs
    unit = float(problem.units.players[0])
    rng = np.random.default_rng(seed)
    plans = np.zeros((STARTS, len(forest.infoset_of)))
    payoffs = np.full(STARTS, -np.inf)
    rounds = last_rise = 0
    while rounds < max(2 * last_rise, least_rounds):
        shake = _LEAST_SHAKE ** rng.random((STARTS, 1)) if rounds else 1.0
        noise = np.array([random_profile(forest, rng, _CONCENTRATION) for _ in range(STARTS)])
        climbed = climb(forest, game, unit, (1 - shake) * plans + shake * noise, rng, budget)
        earned = values_of(forest, game, climbed)[:, 0]
        budget.spend(0)
        rounds += 1
        if earned.max() > payoffs.max() + _LEAST_RISE * unit:
            last_rise = rounds
        is_best = earned.max() >= payoffs.max()
        candidates = [measure(problem, alone(climbed[earned.argmax()]))] if is_best else []
        yield Offer("local search", candidates)
        is_kept = earned >= payoffs
        plans[is_kept] = climbed[is_kept]
        payoffs[is_kept] = earned[is_kept]
