"""Column generation: the master program and pricing take turns."""

from collections.abc import Generator

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.measuring.scales import random_plans
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs import pricing
from efce_spiel.search.methods.programs.constraints import constraints_for
from efce_spiel.search.methods.programs.master import Master, MasterSolution
from efce_spiel.search.schedule import WAIT, Request, Search, Steps

_NEGLIGIBLE = defaults.OPTIMIZE_TOLERANCE / 50


def generate_columns(search: Search) -> Steps:
    """Goes on while pricing finds plans. If the plan graph is there, the last pricing is exact."""
    problem = search.problem
    tree = problem.game.tree
    constraints = constraints_for(search)
    # The master needs about a member for each incentive, and a round for each few of those.
    work = tuning.WORK_PER_MASTER_ROW * constraints.num_rows * tuning.PRICING_STARTS
    is_hopeful = work * len(constraints.incentive_rows) < tuning.HOPEFUL_PROGRAM
    yield Request(work, is_hopeful)
    master = Master(constraints)
    rng = np.random.default_rng(search.seed)
    master.add(random_plans(tree.forest, rng, tuning.PRICING_STARTS))
    penalty = tuning.FIRST_MASTER_PENALTY
    while penalty <= tuning.MAX_MASTER_PENALTY:
        solution = master.maximize(problem.scaled, penalty, search.budget)
        yield Request(master.last_work, is_hopeful)
        if solution is None:
            return
        is_higher = problem.from_scaled(solution.value) > search.judge.lower_bound
        if solution.violation <= _NEGLIGIBLE and (is_higher or search.judge.best is None):
            block = (solution.weights, solution.profiles)
            search.judge.offer([Candidate.of("", tree, block)], "column generation")

        plans = yield from _price(search, solution, rng, is_hopeful)
        if master.add(plans, tuning.MEMBERS_PER_ROUND):
            continue
        if solution.violation > _NEGLIGIBLE:
            penalty *= 10
        elif search.workspace.graph is not None:
            return
        else:
            while search.workspace.graph is None:
                yield WAIT


def _price(
    search: Search, solution: MasterSolution, rng: np.random.Generator, is_gaining: bool
) -> Generator[Request, None, Floats]:
    """Returns plans that would improve the master's solution, the best first."""
    constraints = constraints_for(search)
    forest = constraints.game.tree.forest
    objective = search.problem.scaled
    game = pricing.common_game(constraints, constraints.lagrangian(objective, solution.multipliers))
    heaviest = solution.profiles[np.argsort(-solution.weights)[: tuning.PRICING_STARTS]]
    guide = search.judge.multipliers

    def helpful(plans: Floats) -> Floats:
        payoffs = pricing.payoffs_of(game, plans)
        ranked = np.argsort(-payoffs)
        return plans[ranked[payoffs[ranked] > solution.threshold + _NEGLIGIBLE]]

    plans = solution.profiles[:0]
    for leaning in tuning.LEANINGS:
        multipliers = solution.multipliers
        if guide is not None:
            multipliers = leaning * guide + (1 - leaning) * multipliers
        steadied = pricing.common_game(constraints, constraints.lagrangian(objective, multipliers))
        starts = np.vstack([heaviest, random_plans(forest, rng, tuning.PRICING_STARTS)])
        work = len(starts) * (steadied.work + len(forest.infoset_of)) * tuning.WORK_PER_CLIMB
        yield Request(work + tuning.WORK_PER_PROGRAM, is_gaining)
        plans = helpful(pricing.climb(forest, steadied, starts, rng))
        if len(plans):
            return plans

    graph = search.workspace.graph
    if graph is None:
        return plans
    yield Request(graph.work_per_bound, is_gaining)
    bound, plan = graph.best_response(objective, solution.multipliers)
    search.judge.offer_bound(bound, solution.multipliers)
    return helpful(plan[None])
