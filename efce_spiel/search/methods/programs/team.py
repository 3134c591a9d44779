"""Local search for a team, whose best EFCE is its best joint plan.

A plan that no player can improve alone is an equilibrium. So several plans are each shaken, and
climb again by best responses, for as long as the best of them keeps rising.
"""

import numpy as np

from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs import pricing
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.strategies import random_profile


def climb_as_team(search: Search) -> Steps:
    """Goes on until the later half of its rounds has brought nothing."""
    tree = search.problem.game.tree
    forest = tree.forest
    # Best responses break ties by amounts that suit payoffs of about 1.
    table = tree.payoffs.table()
    scaled = table.payoffs * search.problem.game.inverse_scales[:-1]
    game = PayoffTable(table.sequences, scaled, forest.sequence_bounds)
    rng = np.random.default_rng(search.seed)
    count = tuning.PRICING_STARTS
    plans = np.zeros((count, len(forest.infoset_of)))
    payoffs = np.full(count, -np.inf)
    work = count * (tuning.WORK_PER_CLIMB * game.work + tuning.WORK_PER_PASS * plans.shape[1])
    rounds = last_rise = 0
    while rounds < max(2 * last_rise, tuning.TEAM_ROUNDS):
        yield Request(work + tuning.WORK_PER_PROGRAM)
        shake = tuning.LEAST_SHAKE ** rng.random((count, 1)) if rounds else 1.0
        noise = np.array([random_profile(forest, rng, tuning.CONCENTRATION) for _ in range(count)])
        climbed = pricing.climb(forest, game, (1 - shake) * plans + shake * noise, rng)
        earned = pricing.payoffs_of(game, climbed)
        search.budget.spend()
        rounds += 1

        if earned.max() >= payoffs.max():
            before = search.judge.value
            block = (np.ones(1), climbed[[earned.argmax()]])
            search.judge.offer([Candidate.of("", tree, block)], "local search")
            last_rise = rounds if search.judge.value > before else last_rise
        is_kept = earned >= payoffs
        plans[is_kept] = climbed[is_kept]
        payoffs[is_kept] = earned[is_kept]
