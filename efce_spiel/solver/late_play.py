"""Runs the dynamics, and offers the parts of their play that may be closest to equilibrium."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.averaging import Block, averages
from efce_spiel.equilibrium.measuring.ledger import Sums
from efce_spiel.equilibrium.storing.members import MembersView
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.runtime.budget import Budget
from efce_spiel.solver.dynamics import Dynamics
from efce_spiel.solver.solver import EFCESolver

# A stretch is this share of all play so far, so the longer window is its last third.
_STRETCHES_PER_RUN = 8
_WINDOWS = (1, 4)  # In stretches.
_SHORTEST_STRETCH = 24  # Measuring its candidates costs about as much.
# Measuring has a fixed cost, about that of this much work. A stretch should outweigh it.
_WORK_PER_STRETCH = 600_000
# Beyond either of these the profiles played are no longer kept, and only averages are offered.
_MAX_KEPT_PROFILES = 2**16  # A device of more would take seconds to build, after time is up.
_MAX_KEPT_FLOATS = 2**27


class _Mark(NamedTuple):
    """Where a stretch began."""

    sums: Sums
    members: int


class LatePlay:
    """The dynamics of `EFCESolver`, a stretch at a time.

    Args:
        tree: the game.
        seed: that of a random start; or None, to start from uniform play.
        small_only: whether to leave out the candidates that have a member for each iteration.

    Attributes:
        work_per_iteration: about how many products an iteration sums.
    """

    def __init__(self, tree: GameTree, seed: int | None, small_only: bool) -> None:
        self._tree = tree
        self._dynamics = Dynamics(
            tree, EFCESolver.options_for(seed=seed, keep_device=not small_only)
        )
        self._marks: collections.deque[_Mark] = collections.deque(maxlen=max(_WINDOWS))
        self.work_per_iteration = work_per_iteration(tree)

    @property
    def iterations(self) -> int:
        """How many have been played."""
        return self._dynamics.iterations

    @property
    def next_stretch(self) -> int:
        """How many iterations `advance` will play."""
        shortest = max(_WORK_PER_STRETCH // self.work_per_iteration, _SHORTEST_STRETCH)
        return max(self.iterations // _STRETCHES_PER_RUN, shortest)

    def advance(self, budget: Budget) -> Iterator[Candidate]:
        """Plays a stretch, which is one step. Then yields candidates, the smallest first."""
        dynamics = self._dynamics
        before = dynamics.iterations
        dynamics.advance(self.next_stretch, lambda: budget.deadline.has_passed)
        budget.spend(dynamics.iterations - before)

        last = dynamics.learners.state.strategy[None].copy()
        yield Candidate.of("last iterate", self._tree, (np.ones(1), last))
        if dynamics.iterations == before:
            return

        sums = Sums(*(array.copy() for array in dynamics.settled_ledger().sums()))
        members = None if dynamics.members is None else dynamics.members.snapshot()
        marks = [self._marks[-count] for count in _WINDOWS if count <= len(self._marks)]
        self._marks.append(_Mark(sums, 0 if members is None else len(members)))
        if dynamics.iterations > min(_MAX_KEPT_PROFILES, _MAX_KEPT_FLOATS / len(sums.played)):
            dynamics.members = None

        for mark in marks:
            totals = sums.played - mark.sums.played
            yield Candidate.of("late average", self._tree, averages(self._tree, totals[None]))
        if members is not None:
            if marks:
                yield _window(members, sums, marks[-1])
            yield Candidate("whole play", sums, members.blocks)


def work_per_iteration(tree: GameTree) -> int:
    """About how many products an iteration of the dynamics sums."""
    return 3 * int(tree.forest.cell_bounds[-1]) + tree.payoffs.work + 1000


def _window(members: MembersView, sums: Sums, mark: _Mark) -> Candidate:
    """All that was played since `mark`. Its sums are a difference, so it costs little to judge."""

    def blocks() -> Iterator[Block]:
        # A profile that is played again joins the last member, which may precede the mark.
        to_skip = min(mark.members, len(members) - 1)
        for weights, profiles in members.blocks():
            if to_skip < len(weights):
                yield weights[to_skip:], profiles[to_skip:]
            to_skip = max(to_skip - len(weights), 0)

    differences = (now - then for now, then in zip(sums, mark.sums, strict=True))
    return Candidate("late window", Sums(*differences), blocks)
