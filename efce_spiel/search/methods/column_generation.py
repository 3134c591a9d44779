"""Column generation: the master program weighs some joint plans, and pricing finds better ones.

Under the master's duals, the Lagrangian is the payoff of a game in which all players have the same
interest. They climb it. Those duals swing widely, so pricing leans towards the best known ones.
"""

import numpy as np

from efce_spiel.equilibrium.master import NEGLIGIBLE, Goal, Master, Solution
from efce_spiel.equilibrium.measuring.scales import random_plans
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.bounds import Prices, prices_of
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.deviations import Disobedience
from efce_spiel.search.judge import Judge
from efce_spiel.search.methods.local_search import STARTS, climb
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.offers import Offer, Offers
from efce_spiel.search.problem import Problem
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.payoffs import PayoffTable

_METHOD = "column generation"
_FIRST_PENALTY = 1e2
_MAX_PENALTY = 1e8
_MEMBERS_PER_ROUND = 24
_WORK_PER_ROUND = 2e6
_PATIENCE = 12
_LEANINGS = (0.9, 0.5, 0.0, 0.0)


class ColumnGeneration:
    """Call `run`, and again if a graph has been built since."""

    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        self._problem = problem
        self._budget = budget
        self._rng = np.random.default_rng(seed)
        self._master: Master | None = None
        self._solution: Solution | None = None
        self._penalty = _FIRST_PENALTY

    def run(self, judge: Judge, graph: PricedGraph | None = None) -> Offers:
        """Goes on until it meets the bound, or pricing finds nothing. On a graph, that is exact."""
        problem, budget = self._problem, self._budget
        master = self._master = self._master or self._new_master()
        guide = judge.multipliers
        guiding = guide and prices_of(problem, guide._replace(shifts=None), budget.check)
        while self._penalty <= _MAX_PENALTY:
            master.set_penalty(self._penalty)
            if (solution := master.solve(budget.deadline.remaining)) is None:
                return
            self._solution = solution
            budget.spend(master.work + _WORK_PER_ROUND)
            candidate = measure(problem, (solution.weights, solution.profiles))
            yield Offer(_METHOD, [candidate])
            cuts = master.broken_cuts(candidate.incentives)
            is_feasible = not cuts and solution.violation <= NEGLIGIBLE
            if is_feasible and candidate.value >= judge.upper_bound - NEGLIGIBLE * problem.unit:
                return

            multipliers = self._multipliers(solution)
            prices = prices_of(problem, multipliers, budget.check)
            plans = self._price(master, solution, prices, guiding)
            if graph is not None and not len(plans) and not cuts:
                yield Offer(_METHOD, multipliers=[multipliers._replace(graph=graph)])
                budget.work += 10 * graph.size
                plans = _helpful(master, graph.best_plan(prices.products, prices.prices)[1][None])
            if len(plans) or cuts:
                master.drop_idle()
                master.add(plans, cuts)
            elif is_feasible:
                return
            else:
                self._penalty *= 10

    def plans(self) -> list[Floats]:
        """The plans that the last solution uses, and then all that are at hand."""
        if self._master is None or self._solution is None:
            return []
        return [self._solution.profiles, self._master.profiles]

    def _new_master(self) -> Master:
        problem = self._problem
        forest = problem.tree.forest
        rows = problem.scaled_rows

        def on_values(profiles: Floats, values: Floats) -> Floats:
            means = problem.function_means(profiles) / problem.units.function
            return rows @ Values(values, means).vector.T

        on_distances = np.zeros((len(rows), problem.tree.num_players))
        goal = Goal(on_values, on_distances, len(problem.objective.floors))
        master = Master(problem.tree, problem.concept, problem.units.players, goal, _PATIENCE)
        master.add(random_plans(forest, self._rng, STARTS), [])
        return master

    def _multipliers(self, solution: Solution) -> Multipliers:
        """The master's duals, in the game's units. A deviation's cuts make one continuation."""
        problem = self._problem
        deviations = problem.deviations
        rates = np.zeros(len(deviations.player))
        shares = np.zeros(deviations.cell_bounds[-1])
        for cut, dual in solution.cut_duals.items():
            deviation = deviations.nearest[cut.given_up[0]]
            rates[deviation] += dual * problem.unit / problem.units.players[cut.player]
            shares[deviations.cell_of(deviation, np.array(cut.played))] += dual
        rows = solution.goal_duals * problem.unit / problem.row_units
        return Multipliers(rows, Disobedience(deviations, rates, shares))

    def _price(
        self, master: Master, solution: Solution, prices: Prices, guide: Prices | None
    ) -> Floats:
        """Plans that would improve the master's solution, the best first."""
        forest = self._problem.tree.forest
        heaviest = solution.profiles[np.argsort(-solution.weights)[:STARTS]]
        for leaning in _LEANINGS:
            products, amounts = prices.products, prices.prices
            if guide is not None and leaning:
                products = np.vstack([products, guide.products])
                amounts = np.append((1 - leaning) * amounts, leaning * guide.prices)
            payoffs = amounts[:, None].repeat(products.shape[1], axis=1)
            game = PayoffTable.merged(products, payoffs, forest.sequence_bounds)
            starts = np.vstack([heaviest, random_plans(forest, self._rng, STARTS)])
            climbed = climb(forest, game, self._problem.unit, starts, self._rng, self._budget)
            if len(plans := _helpful(master, climbed)):
                break
        return plans


def _helpful(master: Master, plans: Floats) -> Floats:
    held = {profile.tobytes() for profile in master.profiles}
    new = {plan.tobytes(): plan for plan in plans if plan.tobytes() not in held}
    if not new:
        return plans[:0]
    distinct = np.array(list(new.values()))
    gains = master.reduced_costs(distinct)
    best = np.argsort(-gains, kind="stable")[:_MEMBERS_PER_ROUND]
    return distinct[best[gains[best] > NEGLIGIBLE]]
