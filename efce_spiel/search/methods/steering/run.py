"""One run of steering: the mediator's members and their weights, against a deviator."""

from collections.abc import Callable

import numpy as np

from efce_spiel.equilibrium.windows import MAX_STRETCHES, Candidate, Stretches
from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.search import tuning
from efce_spiel.search.methods.opponent.matching import Choices
from efce_spiel.search.methods.opponent.penalty import Opponent
from efce_spiel.search.methods.steering import member_lanes
from efce_spiel.search.problem import Problem
from efce_spiel.search.rescaled import RescaledGame
from efce_spiel.sequence_form.strategies import random_profile, to_behaviour

_ARRAYS_PER_MEMBER = 12


class SteeringRun:
    """Learns a device of a fixed number of members.

    Args:
        problem: the problem.
        size: the number of members, a multiple of the lanes' width.
        rng: the source of the members' random starts.

    Attributes:
        opponent: what the members learn against.
        iterations: how many have been taken.
    """

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        self._game = game = problem.game
        self._forest = forest = game.tree.forest
        self._rng = rng
        self.size = size
        self.opponent = Opponent(problem, game.scales[:-1])
        self.iterations = 0

        groups = size // WIDTH
        sequences = len(forest.infoset_of)
        self._members = member_lanes.MemberLanes.zeros(groups, sequences)
        self._weights = Choices(1, size)
        self._scores = zero_rows(groups)
        self._has_gradients = False
        self._idle = np.zeros(size, np.int64)
        self._mediator_gradients = zero_rows(
            0 if game.mediator_table is None else groups, sequences
        )
        self._work_bounds = np.arange(groups + 1) * (8 * sequences + forest.cell_bounds[-1] // 2)

        self._totals = zero_rows(groups, sequences)
        stretch_bytes = self._totals.nbytes + 8 * int(forest.cell_bounds[-1])
        kept = min(max(tuning.WINDOW_BYTES // stretch_bytes, 1), MAX_STRETCHES)
        self._stretches = Stretches(game.tree, kept)
        self._restart(np.arange(size))

    @property
    def next_stretch(self) -> int:
        """How many iterations `play_stretch` will take."""
        return max(self.iterations // tuning.STRETCHES_PER_RUN, tuning.SHORTEST_STRETCH)

    def candidates(self) -> list[Candidate]:
        """Devices made from its late play, the smallest first."""
        last = (self._weights.play[0].copy(), _as_rows(self._members.profiles))
        candidates = [Candidate.of("last iterate", self._game.tree, last)]
        counts = {min(count, len(self._stretches)) for count in (4, MAX_STRETCHES)} - {0}
        candidates += [self._stretches.averaged(count) for count in sorted(counts)]
        candidates += [self._stretches.one_by_one(count) for count in sorted(counts)]
        return candidates

    def iterate(self) -> None:
        """The members, their weights and the deviator each take a step, in that order."""
        members = self._members
        num_players = self._game.tree.num_players
        opponent = self.opponent
        most_regret = tuning.MOST_REGRET * opponent.penalty
        opponent.deviator.choose(opponent.penalties)
        value_weights = (
            opponent.enforcer.value_weights(opponent.penalty) * self._game.inverse_scales
        )

        for player in range(1, num_players):
            self._in_groups(member_lanes.find_coefficients, value_weights, player)
        for player in range(num_players):
            self._find_slopes(player, value_weights[-1])
            self._in_groups(member_lanes.improve_strategies, value_weights, player, most_regret)
        # Nobody has moved since the last player's gradient was found.
        self._game.tree.payoffs.group_gradients(
            members.profiles, members.gradients, range(num_players - 1)
        )

        self._weights.observe(self._find_scores(value_weights[-1]), most_regret)
        weights = self._weights.play.reshape(-1, WIDTH)
        opponent.deviator.observe(weights, members.profiles, members.gradients)
        if opponent.enforcer.has_choices:
            opponent.enforcer.observe(self._scaled_values(), tuning.MOST_REGRET)
        member_lanes.add_weighted(weights, members.profiles, self._totals)

        self._idle = (self._idle + 1) * (self._weights.play[0] == 0)
        self._restart(np.flatnonzero(self._idle > tuning.IDLE_ITERATIONS))
        self.iterations += 1

    def play_stretch(self, budget: Budget) -> None:
        """Takes `next_stretch` iterations, each a step of the budget."""
        length = self.next_stretch
        self._totals[:] = 0.0
        before = self.iterations
        # Threads would otherwise hold signals back anew for each of their calls, which is slow.
        with DeferredInterrupt():
            while self.iterations < before + length and not budget.is_spent:
                self.iterate()
                budget.spend()
                deliver_interrupt()
        if self.iterations > before:
            self._stretches.add(_as_rows(self._totals))

    def _in_groups(self, function: Callable[..., None], *arguments: object) -> None:
        shared = (self._forest, self.opponent.deviator.switches, self._members)
        run_split(function, self._work_bounds, 0, len(self._scores), *shared, *arguments)

    def _find_slopes(self, player: int, mediator_weight: float) -> None:
        """Finds the player's gradient, and the slope of every term of the score but its own."""
        members = self._members
        payoffs = self._game.tree.payoffs
        only_player = range(player, player + 1)
        # The first player's gradient is left from the last iteration, unless a member restarted.
        if player > 0 or not self._has_gradients:
            payoffs.group_gradients(members.profiles, members.gradients, only_player)
        self._has_gradients = self._game.tree.num_players > 1
        payoffs.group_influence(members.profiles, members.coefficients, player, members.slopes)
        if self._game.mediator_table is not None:
            own = slice(*self._forest.sequence_bounds[player : player + 2])
            mediators = self._mediator_gradients
            self._game.mediator_table.group_gradients(members.profiles, mediators, only_player)
            members.slopes[:, own] += mediator_weight * mediators[:, own]

    def _find_scores(self, mediator_weight: float) -> Floats:
        members = self._members
        scores = self._inner_products(
            members.coefficients, members.gradients, 0, len(self._forest.infoset_of)
        )
        if self._game.mediator_table is not None:
            last_player = self._forest.sequence_bounds[-2:].tolist()
            mediators = self._inner_products(
                members.profiles, self._mediator_gradients, *last_player
            )
            scores += mediator_weight * mediators
        return scores

    def _scaled_values(self) -> Floats:
        """The present device's values, in scales. No floor or part weighs the mediator's here."""
        members = self._members
        bounds = self._forest.sequence_bounds.tolist()
        values = np.zeros(len(bounds))
        for player in range(len(bounds) - 1):
            earned = self._inner_products(
                members.profiles, members.gradients, *bounds[player : player + 2]
            )
            values[player] = self._weights.play[0] @ earned
        return values * self._game.inverse_scales

    def _inner_products(self, some: Floats, others: Floats, start: int, stop: int) -> Floats:
        member_lanes.inner_products(some, others, start, stop, self._scores)
        return self._scores.flatten()

    def _restart(self, members: np.ndarray) -> None:
        for member in members.tolist():
            group, lane = divmod(member, WIDTH)
            profile = random_profile(self._forest, self._rng, tuning.CONCENTRATION)
            self._members.profiles[group, :, lane] = profile
            self._members.behaviour[group, :, lane] = to_behaviour(self._forest, profile)
            self._members.regrets[group, :, lane] = 0.0
            self._idle[member] = 0
            self._has_gradients = False


def work_per_iteration(game: RescaledGame, size: int) -> int:
    """The work of an iteration with `size` members, in the units of `Payoffs.work`."""
    tree = game.tree
    cells = int(tree.forest.cell_bounds[-1])
    passes = tree.num_players + 1  # Two for gradients, and the rest for influences.
    per_group = passes * tree.payoffs.work + cells + 10 * len(tree.forest.infoset_of)
    return 2 * per_group * (size // WIDTH) + 8 * cells + int(tuning.WORK_PER_ITERATION)


def largest_size(game: RescaledGame) -> int:
    """The most members that a run may have, for the memory that they take."""
    group_bytes = _ARRAYS_PER_MEMBER * 8 * WIDTH * len(game.tree.forest.infoset_of)
    groups = max(tuning.MEMBER_BYTES // group_bytes, 1)
    return min(groups * WIDTH, tuning.MAX_STEERING_SIZE)


def _as_rows(groups: Floats) -> Floats:
    """A copy with one member to a row."""
    return groups.transpose(0, 2, 1).copy().reshape(-1, groups.shape[1])
