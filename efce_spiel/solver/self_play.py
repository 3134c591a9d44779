"""Iterations of self-play: every learner plays, and sees the gradient that the others cause.

An iteration is made of *turns*. In a turn, one player updates (with alternating updates) or all do.
The gradient of a turn is found in *stages*: one for a table, and one for each level of a diagram.
"""

import itertools
from typing import NamedTuple

import numpy as np

from efce_spiel.learning.layout import Layout
from efce_spiel.learning.learners import Learners, extend_parts, observe_parts
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.numerics.compiled import Floats, Ints, as_step, compiling_ahead, kernel, step
from efce_spiel.numerics.threads import even_shares, meet, meeting_point, run_together, threads_for
from efce_spiel.sequence_form.diagram.circuit import NO_PRODUCTS, Products, sum_products
from efce_spiel.sequence_form.diagram.payoffs import PayoffDiagram
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.strategies import sample_plans
from efce_spiel.sequence_form.terms import NO_TERMS, Terms, sum_gradient
from efce_spiel.sequence_form.treeplex import Forest

NO_SAMPLING = -1

_observe_parts = as_step(observe_parts)
_extend_parts = as_step(extend_parts)
_sum_gradient = as_step(sum_gradient)
_sum_products = as_step(sum_products)


class _Gradient(NamedTuple):
    """Local payoffs as the kernel takes them.

    One of the two forms is empty. With a type for each, the learners would be compiled twice.
    """

    terms: Terms
    products: Products
    workspace: Floats  # It begins with the gradient. A diagram also keeps its nodes here.


class _Team(NamedTuple):
    """How threads divide each turn."""

    batch_bounds: Ints  # (turns, stages, threads + 1): shares of the gradient's batches.
    part_bounds: Ints  # By turn: the learners' parts, which threads take in rotation.
    meeting_point: Ints


class SelfPlay:
    """Plays iterations, and writes down the profile that starts each.

    Args:
        learners: all players' learners, which playing updates.
        payoffs: the game's payoffs.
        alternating: players update in turn, each seeing the new strategies of those before it.
        sampling_key: unless `NO_SAMPLING`, pure plans are played; updates are then simultaneous.
    """

    def __init__(
        self, learners: Learners, payoffs: Payoffs, alternating: bool, sampling_key: int
    ) -> None:
        self._learners = learners
        self._payoffs = payoffs
        self._sampling_key = sampling_key
        self._forest = learners.batching.forest
        size = int(self._forest.sequence_bounds[-1])
        num_players = len(self._forest.sequence_bounds) - 1
        players_per_turn = 1 if alternating else num_players
        self._turn_bounds = list(range(0, num_players + 1, players_per_turn))
        self._work_per_turn = (int(self._forest.cell_bounds[-1]) + payoffs.work) // num_players
        self._teams: dict[int, _Team] = {}

        if isinstance(payoffs, PayoffDiagram):
            circuit = payoffs.circuit
            self._gradient = _Gradient(NO_TERMS, circuit.products, circuit.new_workspace())
            self._stage_bounds = circuit.stage_bounds
            self._work_bounds = circuit.products.bounds
        else:
            terms = payoffs.table().terms if payoffs.is_local else NO_TERMS
            self._gradient = _Gradient(terms, NO_PRODUCTS, np.zeros(size))
            self._stage_bounds = terms.player_bounds[np.newaxis]
            self._work_bounds = terms.bounds

        # Compiling takes seconds, which should not pass later, with Ctrl-C held back.
        with compiling_ahead():
            self.play(0, np.empty(0), np.empty((0, size)))

    def play(self, first: int, regret_weights: Floats, profiles: Floats) -> None:
        """Plays one iteration for each row of `profiles`, and writes there what it starts from.

        Args:
            first: the number of iterations played before these.
            regret_weights: for each iteration, the weight of its regrets.
            profiles: (iterations, sequences).
        """
        if not self._payoffs.is_local or type(self._learners) is not Learners:
            self._play_in_python(first, regret_weights, profiles)
            return
        threads = threads_for(self._work_per_turn)
        if threads not in self._teams:
            self._teams[threads] = self._form_team(threads)
        arguments = (
            self._forest,
            self._gradient,
            self._learners.batching.layout,
            self._learners.state,
            self._learners.rule,
            self._sampling_key,
            first,
            regret_weights,
            profiles,
            self._teams[threads],
        )
        run_together(_play_local, [(*arguments, thread) for thread in range(threads)])

    def _form_team(self, threads: int) -> _Team:
        num_turns = len(self._turn_bounds) - 1
        shares = np.empty((num_turns, len(self._stage_bounds), threads + 1), np.int64)
        for stage, player_bounds in enumerate(self._stage_bounds):
            turns = itertools.pairwise(player_bounds[self._turn_bounds])
            for turn, (start, stop) in enumerate(turns):
                shares[turn, stage] = even_shares(self._work_bounds, start, stop, threads)
        parts = self._learners.batching.player_parts[self._turn_bounds]
        return _Team(shares, parts, meeting_point(threads))

    def _play_in_python(self, first: int, regret_weights: Floats, profiles: Floats) -> None:
        """The same steps as `_play_local`, which can call neither a cluster nor a minimizer."""
        strategy = self._learners.state.strategy
        utility = self._gradient.workspace
        for row, profile in enumerate(profiles):
            started = strategy.copy()
            played = strategy
            if self._sampling_key != NO_SAMPLING:
                sample_plans(self._forest, strategy, self._sampling_key, first + row, started)
                played = started
            for start, stop in itertools.pairwise(self._turn_bounds):
                players = range(start, stop)
                self._payoffs.gradient(played, players, utility)
                self._learners.update(players, utility, regret_weights[row])
            profile[:] = started  # Only now does the iteration count as played.


@kernel
def _play_local(
    forest: Forest,
    gradient: _Gradient,
    layout: Layout,
    state: LearnerState,
    rule: Rule,
    sampling_key: int,
    first: int,
    regret_weights: Floats,
    profiles: Floats,
    team: _Team,
    thread: int,
) -> None:
    """One thread's share of the iterations."""
    threads = len(team.meeting_point)
    utility = gradient.workspace[: len(state.strategy)]
    for row in range(len(profiles)):
        played = state.strategy
        if sampling_key != NO_SAMPLING:
            played = profiles[row]
            if thread == 0:
                sample_plans(forest, state.strategy, sampling_key, first + row, played)
            meet(team.meeting_point, thread)
        elif thread == 0:
            profile = profiles[row]
            for sequence in range(len(played)):
                profile[sequence] = played[sequence]

        for turn in range(len(team.batch_bounds)):
            _find_gradient(gradient, played, team, turn, thread)
            for part in range(team.part_bounds[turn] + thread, team.part_bounds[turn + 1], threads):
                _observe_parts(layout, state, rule, utility, regret_weights[row], part, part + 1)
                _extend_parts(layout, state, part, part + 1)
            meet(team.meeting_point, thread)


@step
def _find_gradient(
    gradient: _Gradient, played: Floats, team: _Team, turn: int, thread: int
) -> None:
    """One thread's share of a turn's gradient. When it returns, all of the gradient is there."""
    for stage in range(team.batch_bounds.shape[1]):
        start = team.batch_bounds[turn, stage, thread]
        stop = team.batch_bounds[turn, stage, thread + 1]
        if len(gradient.terms.lanes):
            _sum_gradient(gradient.terms, played, gradient.workspace, start, stop)
        else:
            _sum_products(gradient.products, played, gradient.workspace, start, stop)
        meet(team.meeting_point, thread)
