"""Two variants of CFR, raced against each other, for a zero-sum game of two players.

There the average of CFR's play approaches a Nash equilibrium, which is an equilibrium of every
concept. CFR keeps one regret for each sequence, so its iterations are far cheaper than the EFCE's.

A strategy is as good as the opponent's best response to it is poor, whatever it was played with. So
each player's strategy is chosen by itself, from the iterates and averages of both variants.
"""

import collections
import functools
import math

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.averaging import averages
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.state import RULES, Rule
from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.search.budget import Budget, require_memory
from efce_spiel.search.candidates import alone, measure
from efce_spiel.search.findings import Findings
from efce_spiel.search.methods import dynamics
from efce_spiel.search.problem import Problem
from efce_spiel.search.trend import FAIR_TRIAL, LONG_TRIAL, Trend
from efce_spiel.sequence_form.best_response import action_values, gradient_of, nash_conv
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import random_profile
from efce_spiel.solver.self_play import NO_SAMPLING, SelfPlay

# CFR+, and predictive CFR that halves its negative regrets as Discounted CFR does. Either can be
# several times quicker than the other: the first mostly in games of bluffing.
_RULES = (
    Rule(negative_discount=0.5, continuation_prediction=0.5, mixture_prediction=0.0),
    RULES["plus"],
)
_LEAD = 4  # The rule that is ahead plays so many times as many iterations.
_RATE = 1.5  # NashConv commonly falls between 1 / T and 1 / T ** 2.
_BUFFER_FLOATS = 2**17  # The profiles that are played at a time stay in cache.
_BYTES_PER_CELL = 50  # For measuring a candidate.


def is_zero_sum(tree: GameTree) -> bool:
    """Whether there are two players, and one loses the share of its range that the other gains.

    Random profiles tell. A wrong guess would only cost time, since every candidate is measured.
    """
    ranges = tree.highest_payoffs - tree.lowest_payoffs
    if tree.num_players != 2 or not ranges.all():
        return False
    rng = np.random.default_rng(0)
    profiles = [random_profile(tree.forest, rng, concentration=1.0) for _ in range(3)]
    earned = [profile * gradient_of(tree.payoffs, tree.forest, profile) for profile in profiles]
    values = np.add.reduceat(earned, tree.forest.sequence_bounds[:-1], axis=1) / ranges
    return bool(np.ptp(values.sum(axis=1)) < 1e-6 * np.ptp(values[:, 0]))


class _Strongest:
    """Each player's least exploitable strategy, of the profiles that have been offered."""

    def __init__(self, tree: GameTree) -> None:
        self._tree = tree
        self.profile = np.empty(len(tree.forest.infoset_of))
        self.conceded = np.full(2, np.inf)  # By player: what the other's best response earns.

    def offer(self, profile: Floats, conceded: Floats) -> None:
        bounds = self._tree.forest.sequence_bounds
        is_stronger = (conceded < self.conceded).repeat(np.diff(bounds))
        self.profile = np.where(is_stronger, profile, self.profile)
        self.conceded = np.minimum(conceded, self.conceded)


class _Run:
    """CFR by one rule, with alternating updates. Iteration t has the weight t ** 2.

    Attributes:
        played: the weighted sum of the profiles so far.
        nash_conv: the least of the profiles that its last round offered.
    """

    def __init__(self, tree: GameTree, batching: Batching, rule: Rule, seed: int) -> None:
        self._tree = tree
        self._learners = Learners(batching, rule, tree.highest_payoffs - tree.lowest_payoffs)
        if seed:
            self._learners.start_from(dynamics.tilted_start(tree.forest, seed))
        self._self_play = SelfPlay(self._learners, tree.payoffs, True, NO_SAMPLING)
        self.iterations = 0
        self.played = np.zeros(len(tree.forest.infoset_of))
        self.nash_conv = 0.0
        self._profiles = np.empty((max(_BUFFER_FLOATS // len(self.played), 4), len(self.played)))
        self._earlier = collections.deque([self.played.copy()], maxlen=dynamics.WINDOW)

    def play(self, iterations: int, budget: Budget) -> None:
        """Plays so many more, or at least one if the budget runs out."""
        end = self.iterations + iterations
        while self.iterations < end:
            profiles = self._profiles[: end - self.iterations]
            self._self_play.play(self.iterations, np.ones(len(profiles)), profiles)
            weights = (self.iterations + 1.0 + np.arange(len(profiles))) ** 2
            _add_weighted(weights, profiles, self.played)
            self.iterations += len(profiles)
            if budget.is_spent:
                return

    def end_round(self, strongest: _Strongest) -> None:
        """Offers the last iterate, the average of the last few rounds, and that of all."""
        forest = self._tree.forest
        sums = np.array([self.played - self._earlier[0], self.played])
        self._earlier.append(self.played.copy())
        self.nash_conv = math.inf
        for profile in [self._learners.state.strategy, *averages(self._tree, sums)[1]]:
            gradient = gradient_of(self._tree.payoffs, forest, profile)
            best_values = action_values(forest, gradient)[forest.sequence_bounds[:-1]]
            strongest.offer(profile, conceded=best_values[::-1])
            self.nash_conv = min(self.nash_conv, best_values.sum() - (gradient * profile).sum())


class Race(dynamics.Learning):
    """Gives each round to one of the rules, and most rounds to the one that is ahead."""

    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        self._problem = problem
        self._budget = budget
        self._seed = seed
        self._work = 3 * len(problem.tree.forest.infoset_of) + problem.tree.payoffs.work + 1000
        self._strongest = _Strongest(problem.tree)
        self._measured_at = 0
        self._excess_per_nash_conv = 0.0
        self.excess = Trend()

    @functools.cached_property
    def _runs(self) -> list[_Run]:
        tree = self._problem.tree
        require_memory(_BYTES_PER_CELL * int(tree.forest.cell_bounds[-1]))
        batching = Batching(tree.forest, Concept.CCE)
        return [_Run(tree, batching, rule, self._seed) for rule in _RULES]

    @property
    def iterations(self) -> int:
        return max(run.iterations for run in self._runs)

    @property
    def keeps_pace(self) -> bool:
        """CFR often pauses, so it also counts if a rate of 1 / T would land before long."""
        return super().keeps_pace or self.excess.level() * self.iterations < 4 * LONG_TRIAL

    def played(self) -> Floats:
        return max(self._runs, key=lambda run: run.iterations).played

    def next_round(self) -> Findings:
        run = self._next_run()
        before = run.iterations
        run.play(dynamics.round_length(before, self._work), self._budget)
        dynamics.pay_for_round(self._budget, run.iterations - before, self._work)
        run.end_round(self._strongest)
        tree, profile = self._problem.tree, self._strongest.profile
        rounding = np.finfo(float).eps * tree.payoff_range
        distance = max(nash_conv(tree.payoffs, tree.forest, profile), rounding)

        # A report costs as much as many iterations, so NashConv foretells when one is worth it.
        excess = distance * self._excess_per_nash_conv
        self.excess.note(self.iterations, excess or math.inf)
        is_stale = self.iterations >= 4 * self._measured_at
        may_end = self._budget.is_spent or (self.iterations >= FAIR_TRIAL and not self.keeps_pace)
        if not (excess <= 1 or is_stale or may_end):
            return Findings("CFR")
        candidate = measure(self._problem, alone(profile))
        self._measured_at = self.iterations
        self._excess_per_nash_conv = candidate.excess / distance
        return Findings("CFR", [candidate])

    def _next_run(self) -> _Run:
        """A rule that has played less is judged by where the usual rate would take it."""
        ahead, behind = sorted(self._runs, key=lambda run: run.nash_conv * run.iterations**_RATE)
        return ahead if ahead.iterations < _LEAD * behind.iterations else behind


@kernel
def _add_weighted(weights: Floats, profiles: Floats, total: Floats) -> None:
    """`total += weights @ profiles`, in an order that does not depend on BLAS's threads."""
    for row in range(len(weights)):
        weight, profile = weights[row], profiles[row]
        for sequence in range(len(total)):
            total[sequence] += weight * profile[sequence]
