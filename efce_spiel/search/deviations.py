"""The ways in which a concept lets players disobey, in one form for all three concepts.

A *deviation* fires when its *condition*, a sequence, is recommended. The player then ignores the
mediator in a *region* of its infosets.

    concept   one deviation for each   condition              region
    efce      sequence                 that sequence          its infoset and all below
    efcce     infoset                  the infoset's parent   that infoset and all below
    cce       player                   the empty sequence     all of the player's infosets

Deviations form a tree: one can fire only if the one *above* it has not. The first deviations, one
for each player, are the roots. They have no region, and never fire.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, expand_ranges, players_of


class Deviations(NamedTuple):
    """A concept's deviations, parents first, so that each player's are adjacent but for its root.

    Infosets are listed depth first, which makes every region a slice of that list. A deviation has
    a *cell* for each sequence of its region, in the same order.
    """

    player: Ints
    condition: Ints
    above: Ints
    entry: Ints  # The sequence from which the region hangs.
    region_start: Ints  # Into `infosets`.
    region_stop: Ints
    cell_bounds: Ints
    nearest: Ints  # By sequence: the lowest deviation that gives up playing it; or else the root.
    infosets: Ints  # Depth first.
    sequences: Ints  # Those of `infosets`, in that order.
    sequence_bounds: Ints  # By position in `infosets`, into `sequences`.
    rank: Ints  # By sequence: its position in `sequences`.

    def cells(self) -> tuple[Ints, Ints]:
        """Each cell's deviation, and its sequence."""
        starts = self.sequence_bounds[self.region_start]
        deviation, position = expand_ranges(starts, self.sequence_bounds[self.region_stop])
        return deviation, self.sequences[position]

    def cell_of(self, deviation: Ints | int, sequence: Ints) -> Ints:
        """The inverse of `cells`."""
        first = self.sequence_bounds[self.region_start[deviation]]
        return self.cell_bounds[deviation] + self.rank[sequence] - first


class Disobedience(NamedTuple):
    """A multiplier for each deviation, and its continuation. None of the numbers is negative."""

    deviations: Deviations
    rates: Floats  # By deviation.
    shares: Floats  # By cell. At an infoset where all are 0, the first action is played.


class Switches(NamedTuple):
    """A linear map from a strategy x to the change that some `Disobedience` makes in it.

    The change at sequence s is the sum of `weight * x[condition]` over the entries whose
    `sequence` is s, less `fired[s] * x[s]`. Most weights are zero, and only the others are listed.
    """

    fired: Floats  # By sequence: the sum of the rates of the deviations that give it up.
    player_bounds: Ints  # Each player's entries.
    sequence: Indices
    condition: Indices
    cell: Indices
    weight: Floats

    @classmethod
    def empty(cls, forest: Forest, room: int) -> "Switches":
        """No change, with room for so many entries."""
        sequence, condition, cell = np.empty((3, room), np.uint32)
        bounds = np.zeros(len(forest.sequence_bounds), np.int64)
        return cls(
            np.zeros(len(forest.infoset_of)), bounds, sequence, condition, cell, np.empty(room)
        )


def list_deviations(forest: Forest, concept: Concept, players: Collection[int]) -> Deviations:
    """The deviations of some players that `concept` guards against. The others always obey."""
    empty = forest.sequence_bounds[:-1]
    num_players = len(empty)
    position, subtree_size = _depth_first(forest)
    player_of = players_of(forest, np.arange(len(forest.infoset_of)))
    own = np.flatnonzero((forest.infoset_of >= 0) & np.isin(player_of, list(players)))
    names = concept.deviation_at(forest)[own]
    _, example, deviation = np.unique(names, return_index=True, return_inverse=True)
    nearest = player_of.astype(np.int64)
    nearest[own] = num_players + deviation

    top = forest.infoset_of[own[example]]
    entry = forest.parent[top]
    condition = own if concept.sees_advice else entry
    start = position[top]
    stop = start + subtree_size[top]
    if not concept.begins_in_play:
        stop = forest.infoset_bounds[players_of(forest, entry) + 1]

    infosets = position.argsort()
    num_actions = forest.num_actions[infosets]
    sequence_bounds = bounds_of(num_actions)
    _, sequences = expand_ranges(forest.first[infosets], forest.first[infosets] + num_actions)
    rank = np.zeros(len(nearest), np.int64)
    rank[sequences] = np.arange(len(sequences))
    nothing = np.zeros(num_players, np.int64)
    cells = sequence_bounds[stop] - sequence_bounds[start]
    return Deviations(
        player=players_of(forest, np.append(empty, condition)),
        condition=np.append(empty, condition),
        above=np.append(nearest[empty], nearest[entry]),
        entry=np.append(empty, entry),
        region_start=np.append(nothing, start),
        region_stop=np.append(nothing, stop),
        cell_bounds=bounds_of(np.append(nothing, cells)),
        nearest=nearest,
        infosets=infosets,
        sequences=sequences,
        sequence_bounds=sequence_bounds,
        rank=rank,
    )


def list_switches(forest: Forest, disobedience: Disobedience) -> Switches:
    """The change that these deviations make, each times its rate."""
    switches = Switches.empty(forest, len(disobedience.shares))
    fired = np.zeros(len(disobedience.rates))
    _list_switches(forest, disobedience, fired, np.empty(len(switches.fired)), switches)
    return switches


def _depth_first(forest: Forest) -> tuple[Ints, Ints]:
    """Each infoset's position in depth-first order, and the number of infosets at or below it."""
    above = forest.infoset_of[forest.parent].tolist()
    sizes = [1] * (len(above) + 1)  # The last entry serves the infosets that have none above.
    for infoset in reversed(range(len(above))):
        sizes[above[infoset]] += sizes[infoset]

    positions = []
    next_free = [0] * len(sizes)
    for infoset, parent in enumerate(above):
        positions.append(next_free[parent])
        next_free[parent] += sizes[infoset]
        next_free[infoset] = positions[infoset] + 1
    return np.array(positions, np.int64), np.array(sizes[:-1], np.int64)


@kernel
def _list_switches(
    forest: Forest, disobedience: Disobedience, fired: Floats, flow: Floats, switches: Switches
) -> None:
    deviations = disobedience.deviations
    count = 0
    deviation = len(forest.sequence_bounds) - 1
    for player in range(len(forest.sequence_bounds) - 1):
        while deviation < len(fired) and deviations.player[deviation] == player:
            rate = max(disobedience.rates[deviation], 0.0)
            fired[deviation] = fired[deviations.above[deviation]] + rate
            if rate > 0.0:
                flow[deviations.entry[deviation]] = rate
                count = _list_continuation(forest, disobedience, deviation, flow, switches, count)
            deviation += 1
        switches.player_bounds[player + 1] = count

    for sequence in range(len(switches.fired)):
        switches.fired[sequence] = fired[deviations.nearest[sequence]]


@step
def _list_continuation(
    forest: Forest,
    disobedience: Disobedience,
    deviation: int,
    flow: Floats,
    switches: Switches,
    count: int,
) -> int:
    """Appends the sequences that a continuation plays to the first `count` switches."""
    deviations, _, shares = disobedience
    cell = deviations.cell_bounds[deviation]
    for position in range(deviations.region_start[deviation], deviations.region_stop[deviation]):
        infoset = deviations.infosets[position]
        first = forest.first[infoset]
        total = 0.0
        for action in range(forest.num_actions[infoset]):
            total += max(shares[cell + action], 0.0)
        for sequence in range(first, first + forest.num_actions[infoset]):
            share = max(shares[cell], 0.0) / total if total > 0.0 else 1.0 * (sequence == first)
            flow[sequence] = flow[forest.parent[infoset]] * share
            if flow[sequence] > 0.0:
                switches.sequence[count] = sequence
                switches.condition[count] = deviations.condition[deviation]
                switches.cell[count] = cell
                switches.weight[count] = flow[sequence]
                count += 1
            cell += 1
    return count
