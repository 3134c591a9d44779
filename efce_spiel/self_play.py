"""Iterations of self-play: every learner plays, and sees the gradient that the others cause."""

import itertools
from typing import NamedTuple

import numpy as np

from efce_spiel.learning.learners import Learners, update_batches
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.tree.compiled import Floats, Ints, kernel
from efce_spiel.tree.layout import Layout
from efce_spiel.tree.payoffs import Payoffs, Terms, sum_gradient
from efce_spiel.tree.strategies import sample_plans
from efce_spiel.tree.threads import MIN_WORK
from efce_spiel.tree.treeplex import Forest

NO_SAMPLING = -1


class _Protocol(NamedTuple):
    """The groups of players that update together, one after another, and what they play."""

    sequence_bounds: Ints
    batch_bounds: Ints
    sampling_key: int


class SelfPlay:
    """Plays iterations, and writes down the profile that starts each.

    Args:
        alternating: players update in turn, each seeing the new strategies of those before it.
        sampling_key: unless `NO_SAMPLING`, pure plans are played; updates are then simultaneous.
    """

    def __init__(
        self, learners: Learners, payoffs: Payoffs, alternating: bool, sampling_key: int
    ) -> None:
        self._learners = learners
        self._payoffs = payoffs
        self._sampling_key = sampling_key
        batching, forest = learners.batching, learners.batching.forest
        num_players = len(forest.sequence_bounds) - 1
        players = list(range(0, num_players + 1, 1 if alternating else num_players))
        self._groups = [range(*pair) for pair in itertools.pairwise(players)]
        self._utility = np.zeros(forest.sequence_bounds[-1])

        # Where threads or a cluster have no part, the whole loop is compiled.
        self._compiled_loop = None
        largest = max(payoffs.num_terminals, forest.cell_bounds[-1] // num_players)
        if payoffs.is_local and largest < 2 * MIN_WORK:
            batches = batching.part_bounds[batching.player_parts[players]]
            protocol = _Protocol(forest.sequence_bounds[players], batches, sampling_key)
            game = (forest, payoffs.table().terms, batching.layout)
            self._compiled_loop = (*game, learners.state, learners.rule, protocol, self._utility)

    def compile(self) -> None:
        """Compiling takes seconds, which should not pass while Ctrl-C is held back."""
        if self._compiled_loop:
            self.play(0, np.empty(0), np.empty((0, len(self._utility))))
        else:
            self._learners.compile()

    def play(self, first: int, regret_weights: Floats, profiles: Floats) -> None:
        """Plays one iteration, numbered from `first`, for each row of `profiles`."""
        if self._compiled_loop:
            _play_compiled(*self._compiled_loop, first, regret_weights, profiles)
            return
        forest, strategy = self._learners.batching.forest, self._learners.state.strategy
        for row, profile in enumerate(profiles):
            played = profile[:] = strategy
            if self._sampling_key != NO_SAMPLING:
                sample_plans(forest, strategy, self._sampling_key, first + row, played := profile)
            for players in self._groups:
                self._payoffs.gradient(played, players, self._utility)
                self._learners.update(players, self._utility, regret_weights[row])


@kernel
def _play_compiled(
    forest: Forest,
    terms: Terms,
    layout: Layout,
    state: LearnerState,
    rule: Rule,
    protocol: _Protocol,
    utility: Floats,
    first: int,
    regret_weights: Floats,
    profiles: Floats,
) -> None:
    for row in range(len(profiles)):
        if protocol.sampling_key == NO_SAMPLING:
            played = state.strategy
            for sequence in range(len(played)):
                profiles[row, sequence] = played[sequence]
        else:
            played = profiles[row]
            sample_plans(forest, state.strategy, protocol.sampling_key, first + row, played)
        for group in range(len(protocol.batch_bounds) - 1):
            start, stop = protocol.sequence_bounds[group], protocol.sequence_bounds[group + 1]
            sum_gradient(terms, played, utility, start, stop)
            start, stop = protocol.batch_bounds[group], protocol.batch_bounds[group + 1]
            update_batches(layout, state, rule, utility, regret_weights[row], start, stop)
