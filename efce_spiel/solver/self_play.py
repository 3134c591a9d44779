"""Iterations of self-play: every learner plays, and sees the gradient that the others cause."""

import itertools
from typing import NamedTuple

import numpy as np

from efce_spiel.learning.layout import Layout
from efce_spiel.learning.learners import Learners, update_parts
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.numerics.threads import even_shares, meet, meeting_point, run_together, threads_for
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.strategies import sample_plans
from efce_spiel.sequence_form.terms import Terms, sum_gradient
from efce_spiel.sequence_form.treeplex import Forest

NO_SAMPLING = -1


class _Team(NamedTuple):
    """How threads divide each turn, in which one player updates, or all do."""

    term_bounds: Ints  # (turns, threads + 1): shares of the gradient's batches.
    part_bounds: Ints  # By turn. Threads take a turn's parts in rotation.
    meeting_point: Ints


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
        self._forest = forest = learners.batching.forest
        num_players = len(forest.sequence_bounds) - 1
        self._turn_bounds = list(range(0, num_players + 1, 1 if alternating else num_players))
        self._utility = np.zeros(forest.sequence_bounds[-1])
        self._work_per_turn = int(forest.cell_bounds[-1]) // num_players + payoffs.num_terminals
        self._teams: dict[int, _Team] = {}

    def compile(self) -> None:
        """Compiling takes seconds, which should not pass while Ctrl-C is held back."""
        self.play(0, np.empty(0), np.empty((0, len(self._utility))))

    def play(self, first: int, regret_weights: Floats, profiles: Floats) -> None:
        """Plays one iteration, numbered from `first`, for each row of `profiles`."""
        if not self._payoffs.is_local:
            self._play_remote(first, regret_weights, profiles)
            return
        learners, terms = self._learners, self._payoffs.table().terms
        threads = threads_for(self._work_per_turn)
        team = self._teams.get(threads) or self._form_team(terms, threads)
        arguments = (
            *(self._forest, terms, learners.batching.layout, learners.state, learners.rule),
            *(self._sampling_key, first, regret_weights, self._utility, profiles, team),
        )
        run_together(_play_local, [(*arguments, thread) for thread in range(threads)])

    def _form_team(self, terms: Terms, threads: int) -> _Team:
        turns = itertools.pairwise(terms.player_bounds[self._turn_bounds])
        shares = np.array(
            [even_shares(terms.bounds, start, stop, threads) for start, stop in turns]
        )
        parts = self._learners.batching.player_parts[self._turn_bounds]
        return self._teams.setdefault(threads, _Team(shares, parts, meeting_point(threads)))

    def _play_remote(self, first: int, regret_weights: Floats, profiles: Floats) -> None:
        """The same steps as `_play_local`, which cannot call on a cluster."""
        strategy = self._learners.state.strategy
        for row, profile in enumerate(profiles):
            if self._sampling_key == NO_SAMPLING:
                played = profile[:] = strategy
            else:
                played = profile
                sample_plans(self._forest, strategy, self._sampling_key, first + row, played)
            for players in itertools.starmap(range, itertools.pairwise(self._turn_bounds)):
                self._payoffs.gradient(played, players, self._utility)
                self._learners.update(players, self._utility, regret_weights[row])


@kernel
def _play_local(
    forest: Forest,
    terms: Terms,
    layout: Layout,
    state: LearnerState,
    rule: Rule,
    sampling_key: int,
    first: int,
    regret_weights: Floats,
    utility: Floats,
    profiles: Floats,
    team: _Team,
    thread: int,
) -> None:
    """One thread's share of the iterations."""
    threads = len(team.meeting_point)
    for row in range(len(profiles)):
        played = state.strategy
        if sampling_key != NO_SAMPLING:
            played = profiles[row]
            if thread == 0:
                sample_plans(forest, state.strategy, sampling_key, first + row, played)
            meet(team.meeting_point, thread)
        elif thread == 0:
            for sequence in range(len(played)):
                profiles[row, sequence] = played[sequence]

        for turn in range(len(team.term_bounds)):
            start, stop = team.term_bounds[turn, thread], team.term_bounds[turn, thread + 1]
            sum_gradient(terms, played, utility, start, stop)
            meet(team.meeting_point, thread)
            for part in range(team.part_bounds[turn] + thread, team.part_bounds[turn + 1], threads):
                update_parts(layout, state, rule, utility, regret_weights[row], part, part + 1)
            meet(team.meeting_point, thread)
