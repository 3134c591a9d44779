"""Steering: finds a good equilibrium by learning, where the programs would be too large.

The mediator holds a few members and their weights, and learns against the adversary. This game is
not convex, so there is no theorem behind it. Too few members cost value, and so can a bad
start, so a run that has stalled is followed by a larger one.
"""

import collections
from collections.abc import Callable, Iterator

import numpy as np

from efce_spiel.equilibrium.averaging import averages
from efce_spiel.equilibrium.measuring.ledger import add_groups
from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.search.budget import LANE_SPEED, Budget, require_memory
from efce_spiel.search.candidates import (
    LEAST_BOUGHT,
    MOST_BOUGHT,
    USUALLY_BOUGHT,
    Candidate,
    measure,
)
from efce_spiel.search.deviations import list_switches
from efce_spiel.search.findings import Findings, Rounds, in_turns
from efce_spiel.search.incumbent import Incumbent
from efce_spiel.search.learners import member_lanes
from efce_spiel.search.learners.adversary import Adversary
from efce_spiel.search.learners.matching import Choices
from efce_spiel.search.methods.correction import correct
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.problem import Problem
from efce_spiel.search.trend import FAIR_TRIAL, Trend
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.incentives import Sums
from efce_spiel.sequence_form.plan_graph.products import ledger_terms
from efce_spiel.sequence_form.strategies import random_profile, to_behaviour

_SIZES = ((16, 32, 48), (64, 128, 256, 512, 1024))  # The members of each run, in two series.
_PATIENCE = 2  # Runs that may fail in a row.
_MAX_ITERATIONS = 2**16
_FINEST_RESOLUTION = 1e-6  # In the objective's unit. A smaller gain is not worth another run.
_CONCENTRATION = 0.3  # Of the Dirichlet distribution from which a member starts: nearly pure.
_IDLE_ITERATIONS = 20  # After so many without weight, a member starts afresh.
_ROUNDS_PER_RUN = 6  # A round is this share of the run so far. Candidates are measured after each.
_ROUNDS_PER_BOUND = 4  # The adversary's multipliers give a weak one, without a graph.
_MAX_SIZE_TO_BOUND = 2e7
_SHORTEST_ROUND = 64
_WINDOWS = (1, 4)  # The rounds over which play is averaged. The longer is about half of it.
_ARRAYS_PER_MEMBER = 16


def steer(problem: Problem, budget: Budget, seed: int, incumbent: Incumbent) -> Rounds:
    """Small runs land soonest, and large ones can reach higher. They take turns."""
    return in_turns([_restart(problem, budget, seed, incumbent, sizes) for sizes in _SIZES], budget)


def _restart(
    problem: Problem, budget: Budget, seed: int, incumbent: Incumbent, sizes: tuple[int, ...]
) -> Rounds:
    """Plays ever larger runs, until a few in a row have not improved on the best value."""
    failures = 0
    for size in sizes:
        before = incumbent.value
        run = SteeringRun(problem, size, np.random.default_rng([seed, size]))
        yield from _play(problem, budget, run, incumbent)
        failures = 0 if incumbent.value > before + _resolution(problem) else failures + 1
        if failures == _PATIENCE:
            return


def _play(problem: Problem, budget: Budget, run: "SteeringRun", incumbent: Incumbent) -> Rounds:
    """Plays a run until it seems unable to improve on the best value."""
    resolution = _resolution(problem)
    losses = Trend()
    correction: Iterator[Candidate] = iter([])
    corrected = None
    credit = 0.0  # Correction lands long before learning would. It gets as much work.
    while run.iterations < _MAX_ITERATIONS:
        before = budget.work
        candidates = run.play_round(budget)
        credit += budget.work - before
        is_due = len(losses) % _ROUNDS_PER_BOUND == 1 and problem.size <= _MAX_SIZE_TO_BOUND
        bounds = [Multipliers(*run.adversary.choose())] if is_due and problem.has_objective else []
        yield Findings("steering", candidates, bounds)
        nearest = min(candidates, key=lambda each: each.violation)
        promising = max(candidates, key=lambda each: each.penalised(USUALLY_BOUGHT))
        run.adversary.adapt(run.iterations, nearest)
        losses.note(run.iterations, -promising.penalised(USUALLY_BOUGHT))
        hope = max(each.penalised(LEAST_BOUGHT) for each in candidates)

        worth = promising.penalised(MOST_BOUGHT)
        if corrected is None or corrected.penalised(MOST_BOUGHT) < worth:
            corrected = promising
            correction = correct(problem, budget, promising)
        while credit > 0 and corrected is not None:
            before = budget.work
            goes_on = _is_worth_correcting(corrected, incumbent)
            corrected = next(correction, None) if goes_on else None
            credit -= budget.work - before
            if corrected is not None:
                yield Findings("steering", [corrected])

        if run.iterations >= max(FAIR_TRIAL, 2 * run.adversary.raised_at):
            rise = abs(losses.level(1 / 2) - losses.level()) if problem.has_objective else 0.0
            has_landed = nearest.is_accepted or not run.adversary.violations.has_fallen(1 / 4)
            is_hopeless = problem.has_objective and hope + 2 * rise <= incumbent.value + resolution
            if is_hopeless or (has_landed and rise <= resolution):
                return


def _is_worth_correcting(candidate: Candidate, incumbent: Incumbent) -> bool:
    """Whether it would then be the best device, or would prove that optimal by being exact."""
    problem = candidate.problem
    if abs(candidate.value - incumbent.upper_bound) <= _FINEST_RESOLUTION * problem.unit:
        return True
    may_win = not problem.has_objective or candidate.penalised(LEAST_BOUGHT) > incumbent.value
    return may_win and not candidate.is_accepted


def _resolution(problem: Problem) -> float:
    """A difference in the objective that the tolerance could buy says nothing about a run."""
    tolerance = (problem.target.efce_dist or 0.0) / problem.units.players.max()
    return problem.unit * float(np.clip(tolerance, _FINEST_RESOLUTION, 1.0))


class SteeringRun:
    """Learns a device of `size` members, which is a multiple of the lanes' width.

    Attributes:
        adversary: what the members learn against.
        iterations: how many have been taken.
    """

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        self._problem = problem
        self._forest = forest = problem.tree.forest
        self._rng = rng
        groups = size // WIDTH
        sequences = len(forest.infoset_of)
        cells = int(forest.cell_bounds[-1])
        require_memory(8 * _ARRAYS_PER_MEMBER * (size * sequences + 2 * cells))
        self.adversary = Adversary(problem)
        self.iterations = 0

        self._members = member_lanes.MemberLanes.zeros(groups, sequences)
        self._weights = Choices(1, size)
        self._scores = zero_rows(groups)
        self._has_gradients = False
        self._idle = np.zeros(size, np.int64)
        self._function_gradients = zero_rows(0 if problem.function is None else groups, sequences)
        self._totals = zero_rows(groups, sequences)
        self._rounds: collections.deque[Floats] = collections.deque(maxlen=max(_WINDOWS))
        self._cell_of = _deviation_cells(problem)
        self._work_bounds = np.arange(groups + 1) * (8 * sequences + cells // 2)
        passes = problem.tree.num_players + 1  # Two for gradients, and the rest for influences.
        per_group = passes * problem.tree.payoffs.work + cells + 10 * sequences
        self._work = (2 * per_group * groups + 8 * cells) / LANE_SPEED
        self._restart(np.arange(size))

    def play_round(self, budget: Budget) -> list[Candidate]:
        """Takes some iterations, each a step. Returns the last iterate, and some late averages."""
        problem = self._problem
        self._totals[:] = 0.0
        # Threads would otherwise hold signals back anew for each of their calls, which is slow.
        with DeferredInterrupt():
            for _ in range(max(self.iterations // _ROUNDS_PER_RUN, _SHORTEST_ROUND)):
                self.iterate()
                budget.spend(self._work)
                deliver_interrupt()
                if budget.is_spent:
                    break
        self._rounds.append(_as_rows(self._totals))

        last = (self._weights.play[0].copy(), _as_rows(self._members.profiles))
        candidates = [measure(problem, last, "last iterate")]
        for count in _WINDOWS:
            if count <= len(self._rounds):
                block = averages(problem.tree, np.sum(list(self._rounds)[-count:], axis=0))
                candidates.append(measure(problem, block, "late average"))
        return candidates

    def iterate(self) -> None:
        """The members, their weights and the adversary each take a step, in that order."""
        members = self._members
        tree = self._problem.tree
        most_regret = self.adversary.most_regret
        rows, disobedience = self.adversary.choose()
        value_weights = rows @ self._problem.objective.rows
        on_function = float(Values.of(value_weights).function)
        score = member_lanes.Score(value_weights, list_switches(self._forest, disobedience))
        shared = (self._forest, score, members)

        def in_groups(function: Callable[..., None], *arguments: object) -> None:
            run_split(function, self._work_bounds, 0, len(self._scores), *shared, *arguments)

        for player in range(1, tree.num_players):
            in_groups(member_lanes.find_coefficients, player)
        for player in range(tree.num_players):
            self._find_slopes(player, on_function)
            in_groups(member_lanes.improve_strategies, player, most_regret)
        # Nobody has moved since the last player's gradient was found.
        tree.payoffs.group_gradients(
            members.profiles, members.gradients, range(tree.num_players - 1)
        )

        self._weights.observe(self._find_scores(on_function), most_regret)
        weights = self._weights.play.reshape(-1, WIDTH)
        sums = Sums.zeros(self._forest)
        add_groups(self._forest, weights, members.profiles, members.gradients, sums)
        self.adversary.observe(sums.earned, np.bincount(self._cell_of, sums.cells).astype(float))
        member_lanes.add_weighted(weights, members.profiles, self._totals)

        self._idle = (self._idle + 1) * (self._weights.play[0] == 0)
        self._restart(np.flatnonzero(self._idle > _IDLE_ITERATIONS))
        self.iterations += 1

    def _find_slopes(self, player: int, function_weight: float) -> None:
        """Finds the player's gradient, and the slope of every term of the score but its own."""
        members = self._members
        payoffs = self._problem.tree.payoffs
        only_player = range(player, player + 1)
        # The first player's gradient is left from the last iteration, unless a member restarted.
        if player > 0 or not self._has_gradients:
            payoffs.group_gradients(members.profiles, members.gradients, only_player)
        self._has_gradients = self._problem.tree.num_players > 1
        payoffs.group_influence(members.profiles, members.coefficients, player, members.slopes)
        if self._problem.function is not None:
            own = slice(*self._forest.sequence_bounds[player : player + 2])
            gradients = self._function_gradients
            self._problem.function.table.group_gradients(members.profiles, gradients, only_player)
            members.slopes[:, own] += function_weight * gradients[:, own]

    def _find_scores(self, function_weight: float) -> Floats:
        members = self._members
        start, stop = self._forest.sequence_bounds[-2:].tolist()
        member_lanes.inner_products(members.coefficients, members.gradients, 0, stop, self._scores)
        scores = self._scores.flatten()
        if self._problem.function is not None:
            gradients = self._function_gradients
            member_lanes.inner_products(members.profiles, gradients, start, stop, self._scores)
            scores += function_weight * self._scores.ravel()
        return scores

    def _restart(self, members: np.ndarray) -> None:
        for member in members.tolist():
            group, lane = divmod(member, WIDTH)
            profile = random_profile(self._forest, self._rng, _CONCENTRATION)
            self._members.profiles[group, :, lane] = profile
            self._members.behaviour[group, :, lane] = to_behaviour(self._forest, profile)
            self._members.regrets[group, :, lane] = 0.0
            self._idle[member] = 0
            self._has_gradients = False


def _deviation_cells(problem: Problem) -> np.ndarray:
    """For each cell of a ledger, that of the deviations to which it adds; or one past the last."""
    forest = problem.tree.forest
    deviations = problem.deviations
    sequence, trigger = (each[len(forest.infoset_of) :] for each in ledger_terms(forest))
    deviation = deviations.nearest[trigger]
    starts_there = forest.parent[forest.infoset_of[trigger]] == deviations.entry[deviation]
    starts_there &= deviation >= problem.tree.num_players  # A committed player has only its root.
    return np.where(
        starts_there, deviations.cell_of(deviation, sequence), deviations.cell_bounds[-1]
    )


def _as_rows(groups: Floats) -> Floats:
    """A copy with one member to a row."""
    return groups.transpose(0, 2, 1).copy().reshape(-1, groups.shape[1])
