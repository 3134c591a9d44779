"""One run of steering: the mediator's members and their weights, against a deviator."""

from collections.abc import Callable

import numpy as np

from efce_spiel.equilibrium.windows import MAX_STRETCHES, Candidate, Stretches
from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.model import Model
from efce_spiel.optimize.steering import member_lanes
from efce_spiel.optimize.steering.critic import Critic
from efce_spiel.optimize.steering.deviator import Deviator
from efce_spiel.optimize.steering.matching import Choices
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form

_CONCENTRATION = 0.3  # Of the Dirichlet distribution from which a member starts.
_IDLE_ITERATIONS = 20  # After so many without weight, a member starts afresh.
_MOST_REGRET = 10.0  # That one step may add, in scales.
_REGRET_KEPT = 0.7
_STRETCHES_PER_RUN = 24  # A stretch is this share of the run so far, so a full window is half.
_SHORTEST_STRETCH = 16
_STRETCHES_PER_ROUND = 4

_WINDOW_BYTES = 2**28
_MEMBER_BYTES = 2**27
_ARRAYS_PER_MEMBER = 12
_MAX_SIZE = 1024


class SteeringRun:
    """Learns a device of a fixed number of members.

    Args:
        model: the game.
        concept: "efce", "efcce" or "cce".
        goal: a scaled goal.
        size: the number of members, a multiple of the lanes' width.
        penalty: the price of a violation of one scale, against an objective of scale 1.
        rng: the source of the members' random starts.

    Attributes:
        iterations: how many have been taken.
        work_per_iteration: about how many products one sums, counting a row of lanes as two.
    """

    def __init__(
        self,
        model: Model,
        concept: str,
        goal: Goal,
        size: int,
        penalty: float,
        rng: np.random.Generator,
    ) -> None:
        self._model = model
        self._forest = forest = model.tree.forest
        self._rng = rng
        self.size = size
        self.penalty = penalty
        self.iterations = 0
        self._strain_taken_at = 0
        self.work_per_iteration = work_per_iteration(model, size)

        groups = size // WIDTH
        sequences = len(forest.infoset_of)
        self._members = member_lanes.MemberLanes.zeros(groups, sequences)
        self._weights = Choices(1, size)
        self._scores = zero_rows(groups)
        self._has_gradients = False
        self._idle = np.zeros(size, np.int64)
        self._deviator = Deviator(forest, concept, _MOST_REGRET * model.scales[:-1])
        self._critic = Critic(goal)
        self._bonus_gradients = zero_rows(0 if model.bonus_table is None else groups, sequences)
        self._work_bounds = np.arange(groups + 1) * (8 * sequences + forest.cell_bounds[-1] // 2)

        self._totals = zero_rows(groups, sequences)
        stretch_bytes = self._totals.nbytes + 8 * int(forest.cell_bounds[-1])
        kept = min(max(_WINDOW_BYTES // stretch_bytes, 1), MAX_STRETCHES)
        self._stretches = Stretches(model.tree, kept)
        self._restart(np.arange(size))

    def advance(self, budget: Budget) -> list[Candidate]:
        """Plays a round of a few stretches, and returns candidates, the smallest devices first."""
        length = max(self.iterations // _STRETCHES_PER_RUN, _SHORTEST_STRETCH)
        for _ in range(_STRETCHES_PER_ROUND):
            self._play_stretch(length, budget)

        last = (self._weights.play[0].copy(), _as_rows(self._members.profiles))
        candidates = [Candidate.of("last iterate", self._model.tree, last)]
        counts = {min(count, len(self._stretches)) for count in (4, MAX_STRETCHES)} - {0}
        candidates += [self._stretches.averaged(count) for count in sorted(counts)]
        candidates += [self._stretches.one_by_one(count) for count in sorted(counts)]
        return candidates

    def take_strain(self) -> float:
        """How much of the penalty was used, where play was at fault, since the last call.

        It is from 0 to 1. Near 1, a greater penalty would have been put to use.
        """
        iterations = max(self.iterations - self._strain_taken_at, 1)
        self._strain_taken_at = self.iterations
        deviators = self._deviator.take_pressures(self._model.inverse_scales)
        critics = self._critic.take_pressures(self.penalty)
        faults = np.append(deviators[0], critics[0]).clip(0.0)
        used = np.append(deviators[1], critics[1]) / (iterations * self.penalty)
        return float(faults @ used / (faults.sum() or 1.0))

    def raise_penalty(self, factor: float) -> None:
        """Lets the deviator press harder from now on. How hard it presses now is unchanged."""
        self._deviator.widen(self._penalties(), factor)
        self._critic.widen(factor)
        self.penalty *= factor

    def quicken_deviator(self) -> None:
        """Makes it answer faults sooner. The distance then falls faster, and the value slower."""
        self._deviator.quicken(_REGRET_KEPT)
        self._critic.quicken(_REGRET_KEPT)

    def iterate(self) -> None:
        """The members, their weights and the deviator each take a step, in that order."""
        members = self._members
        num_players = self._model.tree.num_players
        self._deviator.choose(self._penalties())
        figure_weights = self._critic.figure_weights(self.penalty) * self._model.inverse_scales

        for player in range(1, num_players):
            self._in_groups(member_lanes.find_stakes, figure_weights, player)
        for player in range(num_players):
            self._find_slopes(player, figure_weights[-1])
            most_regret = _MOST_REGRET * self.penalty
            self._in_groups(member_lanes.improve_strategies, figure_weights, player, most_regret)
        # Nobody has moved since the last player's gradient was found.
        self._model.tree.payoffs.group_gradients(
            members.profiles, members.gradients, range(num_players - 1)
        )

        self._weights.observe(self._find_scores(figure_weights[-1]), _MOST_REGRET * self.penalty)
        weights = self._weights.play.reshape(-1, WIDTH)
        self._deviator.observe(weights, members.profiles, members.gradients)
        if self._critic.has_choices:
            self._critic.observe(self._scaled_values(), _MOST_REGRET)
        member_lanes.add_weighted(weights, members.profiles, self._totals)

        self._idle = (self._idle + 1) * (self._weights.play[0] == 0)
        self._restart(np.flatnonzero(self._idle > _IDLE_ITERATIONS))
        self.iterations += 1

    def _play_stretch(self, length: int, budget: Budget) -> None:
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

    def _penalties(self) -> Floats:
        """By player: the price of a gain of one of the game's units."""
        return self.penalty * self._model.inverse_scales[:-1]

    def _in_groups(self, function: Callable[..., None], *arguments: object) -> None:
        shared = (self._forest, self._deviator.switches, self._members)
        run_split(function, self._work_bounds, 0, len(self._scores), *shared, *arguments)

    def _find_slopes(self, player: int, bonus_weight: float) -> None:
        """Finds the player's gradient, and the slope of every term of the score but its own."""
        members = self._members
        payoffs = self._model.tree.payoffs
        only_player = range(player, player + 1)
        # The first player's gradient is left from the last iteration, unless a member restarted.
        if player > 0 or not self._has_gradients:
            payoffs.group_gradients(members.profiles, members.gradients, only_player)
        self._has_gradients = self._model.tree.num_players > 1
        payoffs.group_influence(members.profiles, members.stakes, player, members.slopes)
        if self._model.bonus_table is not None:
            own = slice(*self._forest.sequence_bounds[player : player + 2])
            bonus = self._bonus_gradients
            self._model.bonus_table.group_gradients(members.profiles, bonus, only_player)
            members.slopes[:, own] += bonus_weight * bonus[:, own]

    def _find_scores(self, bonus_weight: float) -> Floats:
        members = self._members
        scores = self._inner_products(
            members.stakes, members.gradients, 0, len(self._forest.infoset_of)
        )
        if self._model.bonus_table is not None:
            last_player = self._forest.sequence_bounds[-2:].tolist()
            bonus = self._inner_products(members.profiles, self._bonus_gradients, *last_player)
            scores += bonus_weight * bonus
        return scores

    def _scaled_values(self) -> Floats:
        """The figures of the present device, in scales. No floor or part weighs the bonus here."""
        members = self._members
        bounds = self._forest.sequence_bounds.tolist()
        values = np.zeros(len(bounds))
        for player in range(len(bounds) - 1):
            earned = self._inner_products(
                members.profiles, members.gradients, *bounds[player : player + 2]
            )
            values[player] = self._weights.play[0] @ earned
        return values * self._model.inverse_scales

    def _inner_products(self, some: Floats, others: Floats, start: int, stop: int) -> Floats:
        member_lanes.inner_products(some, others, start, stop, self._scores)
        return self._scores.flatten()

    def _restart(self, members: np.ndarray) -> None:
        for member in members.tolist():
            group, lane = divmod(member, WIDTH)
            draws = self._rng.gamma(_CONCENTRATION, size=len(self._forest.infoset_of))
            behaviour = to_behaviour(self._forest, draws)
            self._members.behaviour[group, :, lane] = behaviour
            self._members.profiles[group, :, lane] = to_sequence_form(self._forest, behaviour)
            self._members.regrets[group, :, lane] = 0.0
            self._idle[member] = 0
            self._has_gradients = False


def work_per_iteration(model: Model, size: int) -> int:
    """The work of an iteration with `size` members, in the units of `Payoffs.work`."""
    tree = model.tree
    cells = int(tree.forest.cell_bounds[-1])
    per_group = 3 * tree.payoffs.work + cells + 10 * len(tree.forest.infoset_of)
    return 2 * per_group * (size // WIDTH) + 8 * cells + 100_000


def largest_size(model: Model) -> int:
    """The most members that a run may have, for the memory that they take."""
    group_bytes = _ARRAYS_PER_MEMBER * 8 * WIDTH * len(model.tree.forest.infoset_of)
    groups = max(_MEMBER_BYTES // group_bytes, 1)
    return min(groups * WIDTH, _MAX_SIZE)


def _as_rows(groups: Floats) -> Floats:
    """A copy with one member to a row."""
    return groups.transpose(0, 2, 1).copy().reshape(-1, groups.shape[1])
