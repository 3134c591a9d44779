"""Chooses steering's number of members, and guards against an unlucky start.

Too few members cost value, and so can a bad start, but a run cannot tell from within. So the
*leader* shares the work with a *challenger*, a fresh run, which takes its place if it does better.
Challengers have more members for as long as that helps. Every choice rests on counts of work and
never on the clock, so a seed fixes the result.
"""

import numpy as np

from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.steering.entrant import Entrant
from efce_spiel.optimize.steering.run import largest_size
from efce_spiel.runtime.budget import Budget

_FIRST_SIZE = 2 * WIDTH
_GROWTH = 4

_HEAD_START = 384  # The iterations that a leader plays before it is challenged.
_EARLY_LOOK = 192  # Iterations after which a challenger may already be clearly ahead.
_CLEAR_LEAD = 2e-3  # In the objective's scale.
_TRIAL = 1024  # Iterations after which it must be ahead.
_LEADERS_SHARE = 2  # The leader does this many times a challenger's work.
_FINEST_RESOLUTION = 1e-6


class Tournament:
    """Steers until several challengers in a row have failed, and the leader is finished.

    Args:
        best: is offered the devices of every run.
        rng: the source of the runs' random starts.
        patience: how many challengers may fail in a row.
    """

    def __init__(self, best: Incumbent, rng: np.random.Generator, patience: int) -> None:
        self._best = best
        self._rng = rng
        self._patience = patience
        self._max_size = largest_size(best.model)
        # A difference that the tolerance could buy says nothing about which run is better.
        scaled_tolerance = best.tolerance / (best.model.scales[:-1].max() or 1.0)
        self._resolution = max(scaled_tolerance, _FINEST_RESOLUTION)

        self.leader = Entrant(best, min(_FIRST_SIZE, self._max_size), rng)
        self._challenger: Entrant | None = None
        self._failures = 0
        self._leaders_due = 0  # The work that the leader is owed.

    def play_round(self, budget: Budget) -> int:
        """Advances one run. Returns the work that it took: 0 if the tournament is over."""
        leader = self.leader
        leader_is_finished = leader.is_finished(self._resolution)
        may_be_challenged = leader.iterations >= _HEAD_START and self._failures < self._patience
        if self._challenger is None and may_be_challenged:
            self._challenger = self._new_challenger()

        challenger = self._challenger
        if challenger is not None and (leader_is_finished or self._leaders_due <= 0):
            work = challenger.advance(budget)
            self._leaders_due = _LEADERS_SHARE * work
            self._judge(challenger)
            return work
        if leader_is_finished:
            return 0

        work = leader.advance(budget)
        self._leaders_due -= work
        return work + leader.correct_if_due(budget, self._resolution)

    def _new_challenger(self) -> Entrant:
        # After more members have failed to help, another start is the cheaper thing to try.
        growth = _GROWTH if self._failures == 0 else 1
        return Entrant(self._best, min(growth * self.leader.run.size, self._max_size), self._rng)

    def _judge(self, challenger: Entrant) -> None:
        leader = self.leader
        iterations = challenger.iterations
        if iterations < _EARLY_LOOK:
            return
        penalty = max(leader.run.penalty, challenger.run.penalty)
        promise = challenger.promise(penalty)
        to_beat = max(leader.promise(penalty), self._best.to_scaled(self._best.value))
        margin = self._resolution if iterations >= _TRIAL else _CLEAR_LEAD

        if promise > to_beat + margin:
            self.leader = challenger
            self._challenger = None
            self._failures = 0
        elif iterations >= _TRIAL:
            self._challenger = None
            self._failures += 1
