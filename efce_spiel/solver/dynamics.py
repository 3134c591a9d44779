"""A run of the dynamics: self-play, and the record of what was played."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.incentives import Incentives, find_incentives
from efce_spiel.equilibrium.ledger import Ledger
from efce_spiel.equilibrium.members import Members
from efce_spiel.equilibrium.report import efce_gap
from efce_spiel.errors import GameTooLargeError, check_count, check_flag, check_number
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.state import rule_named
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.interrupts import DeferredInterrupt
from efce_spiel.solver import safeguard
from efce_spiel.solver.self_play import SelfPlay

_MAX_AVERAGING_POWER = 8  # Beyond it the weights of a long run could overflow.
_WORK_PER_SLICE = 40_000_000  # About a tenth of a second, after which Ctrl-C is answered.


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `EFCESolver`, and the key that `ClassicEFCESolver` samples with."""

    regret_matching: str
    alternating_updates: bool
    averaging_power: float
    keep_device: bool
    memory_budget: int
    sampling_key: int

    def checked(self) -> "Options":
        rule_named(self.regret_matching)
        return dataclasses.replace(
            self,
            alternating_updates=check_flag("alternating_updates", self.alternating_updates),
            averaging_power=check_number(
                "averaging_power", self.averaging_power, _MAX_AVERAGING_POWER
            ),
            keep_device=check_flag("keep_device", self.keep_device),
            memory_budget=check_count("memory_budget", self.memory_budget),
        )


def bytes_needed(tree: GameTree, batching: Batching) -> int:
    """The arrays of a run and of one report, leaving out the device and the tree's strings."""
    forest, players = tree.forest, tree.num_players
    ledger = 8 * (4 * int(forest.cell_bounds[-1]) + 32 * int(forest.sequence_bounds[-1]))
    indices = forest.triggers.nbytes + batching.layout.trigger_sequence.nbytes
    payoffs = tree.payoffs.num_terminals * players * (16 + 4 * players) * tree.payoffs.is_local
    return Learners.bytes_needed(batching) + ledger + indices + payoffs


class Dynamics:
    """Advances by whole iterations, whatever goes wrong.

    The profiles played are staged, and go to the ledger and the members many at a time. The stage
    never holds more than the ledger has room for, so `record` cannot fail.
    """

    def __init__(self, tree: GameTree, options: Options) -> None:
        self.tree = tree
        self.options = options
        forest, size = tree.forest, int(tree.forest.sequence_bounds[-1])
        batching = Batching(forest)
        _check_memory(bytes_needed(tree, batching))
        ranges = tree.highest_payoffs - tree.lowest_payoffs
        self.learners = Learners(batching, rule_named(options.regret_matching), ranges)
        self.ledger = Ledger(forest, tree.payoffs)
        self.members = None
        if options.keep_device:
            self.members = Members(size, options.sampling_key >= 0, options.memory_budget)
        self.iterations = 0
        self.watched_gaps: list[float] = []
        self.set_alternating(options.alternating_updates)

        self._stage = np.empty((self.ledger.capacity, size))
        self._staged = 0
        self._weights = self._regret_weights = np.empty(0)  # Of the rows of the open stage.
        chains = batching.layout.batches["actions"] ** 3
        work = forest.cell_bounds[-1] + chains.sum() + tree.payoffs.num_terminals * tree.num_players
        self._slice = max(int(_WORK_PER_SLICE // (work + 1)), 1) if tree.payoffs.is_local else 1

    def set_alternating(self, alternating: bool) -> None:
        self.is_alternating = alternating
        key = self.options.sampling_key
        self._self_play = SelfPlay(self.learners, self.tree.payoffs, alternating, key)
        self._self_play.compile()

    def advance(self, iterations: int, should_stop: Callable[[], bool] | None = None) -> None:
        """Plays `iterations` more, in slices, before each of which `should_stop` may end it."""
        end = self.iterations + iterations
        while self.iterations < end and not (should_stop and should_stop()):
            with DeferredInterrupt():
                if self._staged == len(self._weights):
                    self._open_stage()
                count = min(end - self.iterations, len(self._weights) - self._staged, self._slice)
                self._play(slice(self._staged, self._staged + count))
                self._staged += count
                self.iterations += count

    def record(self) -> None:
        """Hands the staged profiles to the ledger and the members."""
        if self._staged:
            with DeferredInterrupt():
                weights, profiles = self._weights[: self._staged], self._stage[: self._staged]
                self.ledger.add(weights, profiles)
                if self.members is not None:
                    self.members.add(weights, profiles)
                self._staged, self._weights = 0, np.empty(0)

    def settled_ledger(self) -> Ledger:
        with DeferredInterrupt():
            self.record()
            self.ledger.settle()
        return self.ledger

    def incentives(self) -> Incentives:
        return find_incentives(self.tree.forest, self.settled_ledger().sums())

    def export_state(self) -> dict[str, Any]:
        """Everything but the options and the members, as numbers and arrays."""
        self.record()
        return {
            "iterations": self.iterations,
            "is_alternating": self.is_alternating,
            "watched_gaps": np.array(self.watched_gaps, np.float64),
            **self.learners.export_arrays(),
            **self.ledger.export_arrays(),
        }

    def import_state(self, state: dict[str, Any], members: Members | None) -> None:
        """Restores a new run. The state is taken on trust."""
        self.iterations = state["iterations"]
        self.watched_gaps = state["watched_gaps"].tolist()
        self.set_alternating(state["is_alternating"])
        self.learners.import_arrays(state)
        self.ledger.import_arrays(state)
        self.members = members

    def _open_stage(self) -> None:
        """Does all that can fail between iterations. After a failure it can be tried again."""
        rows = self.settled_ledger().room
        if self.members is not None:
            self.members.make_room()
        if self.is_alternating and self.iterations == safeguard.next_look(self.watched_gaps):
            self.watched_gaps.append(efce_gap(self.incentives()))
            if safeguard.has_stalled(self.watched_gaps, self.tree.payoff_range):
                self.set_alternating(False)
        if self.is_alternating:
            rows = min(rows, safeguard.next_look(self.watched_gaps) - self.iterations)
        self._weights = self._weights_from(self.iterations + 1, rows)
        # Clipped regrets bound the regret under any rising weights. Plain ones must be weighted.
        is_plain = self.options.regret_matching == "vanilla"
        self._regret_weights = self._weights if is_plain else np.ones(rows)

    def _weights_from(self, first: int, count: int) -> Floats:
        return np.arange(first, first + count, dtype=np.float64) ** self.options.averaging_power

    def _play(self, rows: slice) -> None:
        # A cluster can fail between two players' updates.
        before = None if self.tree.payoffs.is_local else self.learners.export_arrays()
        try:
            self._self_play.play(self.iterations, self._regret_weights[rows], self._stage[rows])
        except BaseException:
            if before is not None:
                self.learners.import_arrays(before)
            raise


def _check_memory(needed: int) -> None:
    limit = 2**35  # Kernels index rows with 32 bits.
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        limit = min(limit, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if needed > limit:
        raise GameTooLargeError(
            f"Solving this game takes about {needed / 2**30:.1f} GB, and at most "
            f"{limit / 2**30:.1f} GB can be had. Choose smaller game parameters or, if terminals "
            "are the bulk of it, spread them over a cluster (see docs/clusters.md)."
        )
