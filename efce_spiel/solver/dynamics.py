"""A run of the dynamics: self-play, and the record of what was played.

Each iteration plays a *profile*, which holds one sequence-form strategy for each player. The run
keeps two records of the profiles. The *ledger* holds running sums, from which a report follows at
once. The *members* are the weighted profiles themselves, which make up the correlation device.

A report needs a sum for each of the EFCE's cells, which far outnumber CFR's regrets. So CFR keeps
sums for its own cells only, until a report is first asked for. The members then supply the rest.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.ledger import Ledger
from efce_spiel.equilibrium.storing.members import Members
from efce_spiel.errors import check_count, check_flag, check_number
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.open_learners import (
    MinimizerClass,
    OpenLearners,
    check_leaves,
    make_learners,
)
from efce_spiel.learning.state import rule_named
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.sequence_form.best_response import action_values
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Incentives, find_incentives
from efce_spiel.sequence_form.strategies import random_profile
from efce_spiel.sequence_form.treeplex import players_of, triggers_of
from efce_spiel.solver import footprint, safeguard
from efce_spiel.solver.self_play import NO_SAMPLING, SelfPlay

_MAX_AVERAGING_POWER = 8  # Beyond it the weights of a long run could overflow.
_SHORT_RUN = 32  # So few iterations often fit on the open stage, and then hold no signals back.
_WORK_PER_SLICE = 40_000_000  # About a tenth of a second, after which Ctrl-C is answered.
_DEVICE_GROWTH_BYTES = 2**24  # The most that the members allocate at once, beside their rows.


@dataclasses.dataclass(frozen=True)
class SolverOptions:
    """What a solver was made with. `EFCESolver` describes the arguments of the same names.

    Two solvers of one game that have equal options and initial policies play the same iterates.

    Attributes:
        regret_matching: "predictive", "plus" or "vanilla".
        alternating_updates: whether the players start by updating in turn.
        averaging_power: iteration t has weight t ** averaging_power.
        keep_device: whether the profiles played are kept.
        memory_budget: the bytes of the device that are held in memory.
        sampling_key: the number that fixes the pure plans of a `ClassicEFCESolver`, which its seed
            gave. It is -1 for a solver that plays mixed strategies.
        seed: the seed of the random first iterate. It is None if there is none, as for a solver
            that samples.
        minimizer: the class of the user's regret minimizers, or None.
        concept: "efce", "efcce" or "cce".
    """

    regret_matching: str = defaults.REGRET_MATCHING
    alternating_updates: bool = True
    averaging_power: float = defaults.AVERAGING_POWER
    keep_device: bool = True
    memory_budget: int = defaults.MEMORY_BUDGET
    sampling_key: int = NO_SAMPLING
    seed: int | None = None
    minimizer: MinimizerClass | None = None
    concept: str = "efce"

    def checked(self) -> "SolverOptions":
        """Returns the same options as plain Python values.

        Raises:
            InvalidInputError: an option makes no sense.
        """
        rule_named(self.regret_matching)
        check_leaves(self.minimizer, self.concept)
        power = check_number("averaging_power", self.averaging_power, _MAX_AVERAGING_POWER)
        return dataclasses.replace(
            self,
            alternating_updates=check_flag("alternating_updates", self.alternating_updates),
            averaging_power=power,
            keep_device=check_flag("keep_device", self.keep_device),
            memory_budget=check_count("memory_budget", self.memory_budget),
            seed=None if self.seed is None else check_count("seed", self.seed),
        )


@dataclasses.dataclass
class _Stage:
    """The coming iterations' weights, and a row for each in which self-play writes its profile.

    A row's first entry is the weight of an empty sequence. It is 0 until the row is played, and 1
    after. The kernel that plays thus also keeps the count. No signal handler runs inside a kernel,
    so the count is always right, and a single iteration needs no `DeferredInterrupt`.
    """

    first_iteration: int  # The number of iterations played before the first row.
    weights: Floats  # Each row's weight in the device.
    regret_weights: Floats  # Each row's weight in the learners' regrets.
    profiles: Floats
    known_played: int = 0  # This many rows have been played, and perhaps more.
    recorded: int = 0  # How many rows have been handed to the ledger and the members.

    def played(self) -> int:
        """How many rows have been played."""
        count = self.known_played
        while count < len(self.weights) and self.profiles[count, 0]:
            count += 1
        return count


class Dynamics:
    """Self-play on one game. It advances by whole iterations, whatever goes wrong.

    Profiles wait on a stage, and go to the ledger and the members many at a time. Whatever can fail
    is done before a stage opens. The stage has no more rows than the ledger has room for, so
    recording them cannot fail.

    Attributes:
        tree: the game.
        options: checked options.
        learners: the players' regret minimizers.
        ledger: the running sums. Read it through `settled_ledger`.
        members: the profiles played, or None if no device is kept. Call `record` before reading.
        is_alternating: whether the players still update in turn.
        watched_gaps: the gaps that the safeguard has measured.

    Raises:
        GameTooLargeError: the run does not fit in memory.
    """

    def __init__(self, tree: GameTree, options: SolverOptions) -> None:
        self.tree = tree
        self.options = options
        self.concept = Concept(options.concept)
        self.watched_gaps: list[float] = []
        with self.explaining_lack_of_memory():
            batching = Batching(tree.forest, self.concept)
            footprint.check_room(tree, batching)
            rule = rule_named(options.regret_matching)
            ranges = tree.highest_payoffs - tree.lowest_payoffs
            self.learners = make_learners(batching, rule, ranges, options.minimizer)
            if options.seed is not None:
                rng = np.random.default_rng(options.seed)
                self.learners.start_from(random_profile(tree.forest, rng, concentration=1.0))

            profile_size = int(tree.forest.sequence_bounds[-1])
            self._has_all_cells = self.concept.begins_in_play or not options.keep_device
            summed = tree.forest if self._has_all_cells else batching.forest
            self.ledger = Ledger(summed, tree.payoffs)
            self.members: Members | None = None
            if options.keep_device:
                is_pure = options.sampling_key != NO_SAMPLING
                self.members = Members(profile_size, is_pure, options.memory_budget)
            self._stage_buffer = np.empty((self.ledger.capacity, profile_size))
            self._set_alternating(options.alternating_updates)
        self._stage = self._new_stage(first_iteration=0, length=0)
        self._slice_length = 1
        if tree.payoffs.is_local:
            self._slice_length = max(_WORK_PER_SLICE // (batching.work + tree.payoffs.work + 1), 1)
        if isinstance(self.learners, OpenLearners):
            self._slice_length = min(self._slice_length, _SHORT_RUN)

    @property
    def iterations(self) -> int:
        """How many iterations have been played."""
        return self._stage.first_iteration + self._stage.played()

    def _set_alternating(self, alternating: bool) -> None:
        """Chooses between updates in turn and simultaneous ones, from the next iteration on."""
        sampling_key = self.options.sampling_key
        self._self_play = SelfPlay(self.learners, self.tree.payoffs, alternating, sampling_key)
        self.is_alternating = alternating

    def advance(self, iterations: int, should_stop: Callable[[], bool] | None = None) -> None:
        """Plays more iterations, in short slices. Deferred signals are delivered between slices.

        Args:
            iterations: how many to play.
            should_stop: it is asked before each slice, and ends the call by answering True.
        """
        if should_stop is None and iterations > _SHORT_RUN:
            with DeferredInterrupt():  # Once for all stages, which is cheaper than once for each.
                self._advance(iterations, None)
        else:
            self._advance(iterations, should_stop)

    def _advance(self, iterations: int, should_stop: Callable[[], bool] | None) -> None:
        reached = self.iterations
        end = reached + iterations
        while reached < end:
            deliver_interrupt()
            if should_stop is not None and should_stop():
                return
            reached = self._play_slice(end)

    def _play_slice(self, end: int) -> int:
        """Plays some iterations, stopping at iteration `end`. Returns the total played so far."""
        if self._stage.played() == len(self._stage.weights):
            self._open_stage()
        stage = self._stage
        start = stage.played()
        stop = min(end - stage.first_iteration, len(stage.weights), start + self._slice_length)
        play = self._self_play.play if self.tree.payoffs.is_local else self._play_or_undo
        rows = slice(start, stop)
        play(stage.first_iteration + start, stage.regret_weights[rows], stage.profiles[rows])
        stage.known_played = max(start, stop)
        return stage.first_iteration + stage.known_played

    def _play_or_undo(self, first: int, regret_weights: Floats, profiles: Floats) -> None:
        """Plays one iteration on a cluster, which can fail between two players' updates."""
        with DeferredInterrupt():
            before = self.learners.export_arrays()
            try:
                self._self_play.play(first, regret_weights, profiles)
            except BaseException:
                self.learners.import_arrays(before)
                profiles[:, 0] = 0.0  # Unplayed.
                raise

    def _open_stage(self) -> None:
        """Does all that can fail between iterations. After a failure it can be tried again."""
        with DeferredInterrupt(), self.explaining_lack_of_memory():
            self.record()
            self.ledger.settle()
            length = self.ledger.room
            if self.members is not None:
                self.members.make_room()
                if self.members.may_allocate(length):
                    # Under a cap on memory, fail here and not halfway through recording.
                    np.empty(_DEVICE_GROWTH_BYTES + self._stage_buffer.nbytes, np.uint8)
            self._consult_safeguard()
            if self.is_alternating:
                length = min(length, safeguard.next_look(self.watched_gaps) - self.iterations)
            self._stage = self._new_stage(self.iterations, length)

    def _consult_safeguard(self) -> None:
        if self.is_alternating and self.iterations == safeguard.next_look(self.watched_gaps):
            gaps = [*self.watched_gaps, self._gap()]
            if safeguard.has_stalled(gaps, self.tree.payoff_range):
                self._set_alternating(False)
            self.watched_gaps = gaps

    def _gap(self) -> float:
        """The most that a player gains by one of the concept's deviations."""
        forest = self.tree.forest
        if self._has_all_cells:
            return float(self.concept.gaps(forest, self.incentives()).max())
        sums = self.ledger.sums()
        # The cells hold each move's summed utility. Nobody can change what an empty sequence earns.
        is_move = forest.infoset_of >= 0
        utility = np.zeros(len(is_move))
        utility[is_move] = sums.cells
        roots = forest.sequence_bounds[:-1]
        earned = np.add.reduceat(sums.earned * is_move, roots)
        gains = action_values(forest, utility)[roots] - earned
        return max(float(gains.max() / sums.played[0]), 0.0)

    def _new_stage(self, first_iteration: int, length: int) -> _Stage:
        numbers = np.arange(first_iteration + 1, first_iteration + 1 + length, dtype=np.float64)
        weights = numbers**self.options.averaging_power
        # Clipped regrets bound the regret under any rising weights. Plain ones must be weighted.
        is_plain = self.options.regret_matching == "vanilla" and self.options.minimizer is None
        regret_weights = weights if is_plain else np.ones(length)
        profiles = self._stage_buffer[:length]
        profiles[:, 0] = 0.0  # Unplayed.
        return _Stage(first_iteration, weights, regret_weights, profiles)

    def record(self) -> None:
        """Hands the profiles that wait on the stage to the ledger and the members."""
        stage = self._stage
        if stage.recorded == stage.played():
            return
        with DeferredInterrupt():
            rows = slice(stage.recorded, stage.played())
            self.ledger.add(stage.weights[rows], stage.profiles[rows])
            if self.members is not None:
                self.members.add(stage.weights[rows], stage.profiles[rows])
            stage.recorded = rows.stop

    def settled_ledger(self) -> Ledger:
        """The ledger, with every iteration so far in it, and all the cells that a report needs."""
        self._sum_all_cells()
        with DeferredInterrupt():
            self.record()
            self.ledger.settle()
        return self.ledger

    def _sum_all_cells(self) -> None:
        """Replaces CFR's own ledger for good: keeping up is cheaper than catching up again."""
        self.record()
        if self._has_all_cells or self.members is None:
            return
        ledger = Ledger(self.tree.forest, self.tree.payoffs)
        for weights, profiles in self.members.blocks():
            ledger.add(weights, profiles)
        with DeferredInterrupt():
            self.ledger = ledger
            self._has_all_cells = True
            self._stage = self._new_stage(self.iterations, length=0)  # The room may differ.

    def incentives(self) -> Incentives:
        """What each player could gain by disobeying the play so far."""
        with self.explaining_lack_of_memory():
            return find_incentives(self.tree.forest, self.settled_ledger().sums())

    def export_state(self) -> dict[str, Any]:
        """Everything but the options and the members, as numbers and arrays."""
        self._sum_all_cells()
        return {
            "iterations": self.iterations,
            "is_alternating": self.is_alternating,
            "watched_gaps": np.array(self.watched_gaps, np.float64),
            **self.learners.export_arrays(),
            **self.ledger.export_arrays(),
        }

    def import_state(self, state: dict[str, Any], members: Members | None) -> None:
        """Makes a new run carry on from what `export_state` gave. The state is taken on trust."""
        self._sum_all_cells()
        self._stage = self._new_stage(state["iterations"], length=0)
        self.watched_gaps = state["watched_gaps"].tolist()
        self._set_alternating(state["is_alternating"])
        self.learners.import_arrays(self._with_own_triggers(state))
        self.ledger.import_arrays(state)
        self.members = members

    def _with_own_triggers(self, state: dict[str, Any]) -> dict[str, Any]:
        """File format 4 gave each of the EFCE's triggers a copy of its infoset's EFCCE state."""
        forest = self.tree.forest
        if len(state["regret"]) == self.learners.batching.forest.cell_bounds[-1]:
            return state
        sequence, trigger = triggers_of(forest, np.arange(len(forest.infoset_of)))
        is_kept = np.isin(trigger, forest.first)
        firsts = np.isin(np.flatnonzero(forest.infoset_of >= 0), forest.first)
        scale = self.learners.state.inverse_scale  # Its regrets were in the game's units.
        return state | {
            "regret": (state["regret"] * scale[players_of(forest, sequence)])[is_kept],
            "behaviour": state["behaviour"][is_kept],
            "trigger_regret": state["trigger_regret"][firsts]
            * scale[players_of(forest, forest.first)],
            "mixture": state["mixture"][firsts],
        }

    @contextlib.contextmanager
    def explaining_lack_of_memory(self) -> Iterator[None]:
        """A context that turns a `MemoryError` into an error that gives the size of this run."""
        try:
            yield
        except MemoryError as error:
            device_bytes = self.options.memory_budget if self.options.keep_device else 0
            raise footprint.out_of_memory(self.tree, device_bytes) from error
