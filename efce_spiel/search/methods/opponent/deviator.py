"""The deviator, which learns where to disobey a device and what to play instead.

At each deviation it chooses between firing and obeying, and it has a continuation for the region.
The mediator's members see only the result, as `Switches`.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import any_positive, broadcast, lane_sum, load, store, zero_rows
from efce_spiel.numerics.threads import run_together, threads_for
from efce_spiel.search.concepts import Concept, Deviations, list_deviations
from efce_spiel.search.methods.opponent.matching import match_regrets, widen_choices
from efce_spiel.sequence_form.treeplex import Forest

_FIRE = 0
_OBEY = 1
_CELLS_PER_RUN = 2048


class Switches(NamedTuple):
    """A linear map from a strategy x to the penalty times the change that the deviator makes in it.

    The change at sequence s is the sum of `weight * x[condition]` over the entries whose
    `sequence` is s, less `fired[s] * x[s]`. Most weights are zero, and only the others are listed.
    """

    fired: Floats  # By sequence: the penalty times the chance of having disobeyed on the way there.
    player_bounds: Ints  # Each player's entries.
    sequence: Indices
    condition: Indices
    weight: Floats


class _State(NamedTuple):
    regret: Floats  # By cell.
    behaviour: Floats  # By cell: the continuations.
    choice_regret: Floats  # By deviation, for firing and for obeying.
    choice: Floats
    choice_value: Floats
    given_up: Floats  # By deviation: what obedience earns where the deviation would not obey.
    fired: Floats  # By deviation: as in `Switches`.
    switched_cell: Indices  # By entry of the switches.
    was_active: npt.NDArray[np.bool_]  # By deviation: its behaviour may hold a prediction.
    most_regret: Floats  # By deviation.
    # By deviation, summed over the steps since `take_pressures`: its gain, and `fired`.
    total_gain: Floats
    total_fired: Floats


class Deviator:
    """Learns to exploit a device: a few members in lanes, or one that is given by its terms."""

    def __init__(self, forest: Forest, concept: Concept, most_regret: Floats) -> None:
        self._forest = forest
        self._deviations = deviations = list_deviations(forest, concept)
        count = len(deviations.condition)
        cells = int(deviations.cell_bounds[-1])
        size = len(forest.infoset_of)
        self._state = _State(
            regret=np.zeros(cells),
            behaviour=np.empty(cells),
            choice_regret=np.zeros((count, 2)),
            choice=np.full((count, 2), 0.5),
            choice_value=np.zeros((count, 2)),
            given_up=np.zeros(count),
            fired=np.zeros(count),
            switched_cell=np.empty(cells, np.uint32),
            was_active=np.zeros(count, bool),
            most_regret=most_regret[deviations.player],
            total_gain=np.zeros(count),
            total_fired=np.zeros(count),
        )
        _start_uniform(forest, deviations, self._state.behaviour)
        self.switches = Switches(
            fired=np.zeros(size),
            player_bounds=np.zeros(len(forest.sequence_bounds), np.int64),
            sequence=np.empty(cells, np.uint32),
            condition=np.empty(cells, np.uint32),
            weight=np.empty(cells),
        )
        self._scratch: list[_Scratch] = [_Scratch(zero_rows(size), np.zeros(size))]

    def choose(self, penalties: Floats) -> None:
        """Writes its present strategy to `switches`, with each player's penalty."""
        flow = self._scratch[0].values
        _list_switches(self._forest, self._deviations, self._state, penalties, flow, self.switches)

    def observe(self, weights: Floats, profiles: Floats, gradients: Floats) -> None:
        """A step of learning, against members of these weights, strategies and gradients."""
        members = WeightedLanes(weights, profiles, gradients)
        deviations = self._deviations
        threads = threads_for(int(deviations.cell_bounds[-1]) * (len(weights) + 4) // 2)
        while len(self._scratch) < threads:
            self._scratch.append(_Scratch(*map(np.zeros_like, self._scratch[0])))
        shared = (self._forest, deviations, self._state, members)
        calls = [(*shared, self._scratch[thread], thread, threads) for thread in range(threads)]
        run_together(_improve_continuations, calls)

        rows, earned = self._scratch[0]
        sum_earnings(members, rows, earned)
        _improve_choices(self._forest, deviations, self._state, earned)

    def multipliers(self, penalty: float) -> tuple[Floats, Floats]:
        """Its present strategy, as weights of the cells and of the deviations but the roots."""
        state = self._state
        num_players = len(self._forest.sequence_bounds) - 1
        self.choose(np.full(num_players, penalty))
        count = self.switches.player_bounds[-1]
        by_cell = np.zeros(len(state.regret))
        by_cell[state.switched_cell[:count]] = self.switches.weight[:count]
        return by_cell, (state.fired - state.fired[self._deviations.above])[num_players:]

    def observe_terms(self, earned: Floats, cells: Floats) -> None:
        """A step of learning, against a device with these terms, by sequence and by cell."""
        values = self._scratch[0].values
        _improve_on_terms(self._forest, self._deviations, self._state, cells, values)
        _improve_choices(self._forest, self._deviations, self._state, earned)

    def take_pressures(self, inverse_scales: Floats) -> tuple[Floats, Floats]:
        """By deviation, over the steps since the last call: its total gain and total `fired`.

        Gains are in their player's scales, and `fired` is for gains in those scales.
        """
        state = self._state
        inverse_scale = inverse_scales[self._deviations.player]
        gains = state.total_gain * inverse_scale
        fired = state.total_fired / np.where(inverse_scale > 0, inverse_scale, 1.0)
        state.total_gain[:] = 0.0
        state.total_fired[:] = 0.0
        return gains, fired

    def widen(self, penalties: Floats, factor: float) -> None:
        """Makes up for `penalties` that are to be `factor` times greater."""
        self.choose(penalties)
        state = self._state
        fired_above = state.fired[self._deviations.above]
        left = penalties[self._deviations.player] - fired_above
        left_after = factor * penalties[self._deviations.player] - fired_above
        shrink = np.divide(left, left_after, out=np.zeros(len(left)), where=left_after > 0)
        widen_choices(state.choice, state.choice_regret, shrink.clip(0.0), factor)


class _Scratch(NamedTuple):
    """A thread's own memory."""

    rows: Floats  # A row of lanes for each cell of a region.
    values: Floats  # By sequence.


class WeightedLanes(NamedTuple):
    """A device whose members lie in lanes."""

    weights: Floats  # (groups, WIDTH).
    profiles: Floats  # (groups, sequences, WIDTH).
    gradients: Floats


@kernel
def _start_uniform(forest: Forest, deviations: Deviations, behaviour: Floats) -> None:
    cell = 0
    for deviation in range(len(deviations.condition)):
        for position in range(
            deviations.region_start[deviation], deviations.region_stop[deviation]
        ):
            actions = forest.num_actions[deviations.infosets[position]]
            for _ in range(actions):
                behaviour[cell] = 1.0 / actions
                cell += 1


@kernel
def _list_switches(
    forest: Forest,
    deviations: Deviations,
    state: _State,
    penalties: Floats,
    flow: Floats,
    switches: Switches,
) -> None:
    """Top down: each deviation spends a share of the penalty that those above it have left."""
    count = 0
    deviation = len(penalties)
    for player in range(len(penalties)):
        end = forest.sequence_bounds[player + 1]
        while deviation < len(state.fired) and deviations.condition[deviation] < end:
            fired_above = state.fired[deviations.above[deviation]]
            rate = (penalties[player] - fired_above) * state.choice[deviation, _FIRE]
            state.fired[deviation] = fired_above + rate
            if rate > 0.0:
                flow[deviations.entry[deviation]] = rate
                count = _list_continuation(
                    forest, deviations, state, deviation, flow, switches, count
                )
            deviation += 1
        switches.player_bounds[player + 1] = count

    for sequence in range(len(switches.fired)):
        switches.fired[sequence] = state.fired[deviations.nearest[sequence]]


@step
def _list_continuation(
    forest: Forest,
    deviations: Deviations,
    state: _State,
    deviation: int,
    flow: Floats,
    switches: Switches,
    count: int,
) -> int:
    """Appends the sequences that a continuation plays to the first `count` switches."""
    cell = deviations.cell_bounds[deviation]
    for position in range(deviations.region_start[deviation], deviations.region_stop[deviation]):
        infoset = deviations.infosets[position]
        arriving = flow[forest.parent[infoset]]
        first = forest.first[infoset]
        for sequence in range(first, first + forest.num_actions[infoset]):
            flow[sequence] = arriving * state.behaviour[cell]
            if flow[sequence] > 0.0:
                state.switched_cell[count] = cell
                switches.sequence[count] = sequence
                switches.condition[count] = deviations.condition[deviation]
                switches.weight[count] = flow[sequence]
                count += 1
            cell += 1
    return count


@kernel
def _improve_continuations(
    forest: Forest,
    deviations: Deviations,
    state: _State,
    members: WeightedLanes,
    scratch: _Scratch,
    thread: int,
    threads: int,
) -> None:
    """A step of CFR in each region, which finds what firing earns. Threads take runs in turn."""
    rows, values = scratch
    for deviation in range(len(deviations.condition)):
        if (deviations.cell_bounds[deviation] // _CELLS_PER_RUN) % threads != thread:
            continue
        is_active = sum_utilities(deviations, deviation, members, rows)
        earned = 0.0
        # One whose condition is never recommended changes only to drop its last prediction.
        if is_active or state.was_active[deviation]:
            first = deviations.sequence_bounds[deviations.region_start[deviation]]
            end = deviations.sequence_bounds[deviations.region_stop[deviation]]
            for position in range(np.uint64(first), np.uint64(end)):
                utility = lane_sum(load(rows, position)) if is_active else 0.0
                values[np.uint64(deviations.sequences[position])] = utility
            earned = _improve_region(forest, deviations, state, deviation, values)
        state.was_active[deviation] = is_active
        state.choice_value[deviation, _FIRE] = earned


@kernel
def _improve_on_terms(
    forest: Forest, deviations: Deviations, state: _State, cells: Floats, values: Floats
) -> None:
    """The same as `_improve_continuations`, where each cell's utility is given."""
    for deviation in range(len(deviations.condition)):
        position = deviations.sequence_bounds[deviations.region_start[deviation]]
        is_active = False
        for cell in range(deviations.cell_bounds[deviation], deviations.cell_bounds[deviation + 1]):
            values[deviations.sequences[position]] = cells[cell]
            is_active |= cells[cell] != 0.0
            position += 1
        earned = 0.0
        if is_active or state.was_active[deviation]:
            earned = _improve_region(forest, deviations, state, deviation, values)
        state.was_active[deviation] = is_active
        state.choice_value[deviation, _FIRE] = earned


@step
def sum_utilities(
    deviations: Deviations, deviation: int, members: WeightedLanes, rows: Floats
) -> bool:
    """Writes a row for each cell: its sequence's gradient, times the chance of the condition.

    Returns whether any member recommends the condition. If none does, nothing is written.
    """
    first = deviations.sequence_bounds[deviations.region_start[deviation]]
    end = deviations.sequence_bounds[deviations.region_stop[deviation]]
    is_active = False
    for group in range(len(members.weights)):
        recommended = load(members.profiles[group], deviations.condition[deviation])
        recommended *= load(members.weights, group)
        if any_positive(recommended):
            gradients = members.gradients[group]
            for position in range(np.uint64(first), np.uint64(end)):
                earlier = load(rows, position) if is_active else broadcast(0.0)
                utility = recommended * load(gradients, deviations.sequences[position])
                store(rows, position, earlier + utility)
            is_active = True
    return is_active


@step
def _improve_region(
    forest: Forest, deviations: Deviations, state: _State, deviation: int, values: Floats
) -> float:
    """Bottom up: a step of regret matching at each infoset. Returns the continuation's value."""
    start = deviations.region_start[deviation]
    stop = deviations.region_stop[deviation]
    first = deviations.sequence_bounds[start]
    values[deviations.entry[deviation]] = 0.0
    for position in range(stop - 1, start - 1, -1):
        infoset = deviations.infosets[position]
        cell = deviations.cell_bounds[deviation] + deviations.sequence_bounds[position] - first
        values[forest.parent[infoset]] += match_regrets(
            values[forest.first[infoset] :],
            state.regret[cell:],
            state.behaviour[cell:],
            forest.num_actions[infoset],
            state.most_regret[deviation],
        )
    return values[deviations.entry[deviation]]


@kernel
def sum_earnings(members: WeightedLanes, rows: Floats, earned: Floats) -> None:
    """Writes what obedience earns at each sequence."""
    for sequence in range(len(rows)):
        store(rows, sequence, broadcast(0.0))
    for group in range(len(members.weights)):
        weight = load(members.weights, group)
        for sequence in range(len(rows)):
            played = load(members.profiles[group], sequence)
            own = played * load(members.gradients[group], sequence)
            store(rows, sequence, load(rows, sequence) + weight * own)
    for sequence in range(len(rows)):
        earned[sequence] = lane_sum(load(rows, sequence))


@kernel
def _improve_choices(forest: Forest, deviations: Deviations, state: _State, earned: Floats) -> None:
    """Bottom up: firing earns its gain, and obeying keeps the gains of the deviations below."""
    for deviation in range(len(state.given_up)):
        state.given_up[deviation] = 0.0
        state.choice_value[deviation, _OBEY] = 0.0
    for sequence in range(len(earned)):
        state.given_up[deviations.nearest[sequence]] += earned[sequence]

    num_players = len(forest.sequence_bounds) - 1
    for deviation in range(len(state.given_up) - 1, num_players - 1, -1):
        above = deviations.above[deviation]
        state.given_up[above] += state.given_up[deviation]
        state.choice_value[deviation, _FIRE] -= state.given_up[deviation]
        state.total_gain[deviation] += state.choice_value[deviation, _FIRE]
        state.total_fired[deviation] += state.fired[deviation]
        state.choice_value[above, _OBEY] += match_regrets(
            state.choice_value[deviation],
            state.choice_regret[deviation],
            state.choice[deviation],
            2,
            state.most_regret[deviation],
        )
