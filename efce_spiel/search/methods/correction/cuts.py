"""The most profitable ways to disobey a device, each fixed as a *cut*.

A cut is one deviation with one pure continuation. Its gain is a smooth function of the members,
and the device is an equilibrium just when no cut gains anything.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints, kernel, step
from efce_spiel.numerics.lanes import lane_sum, load, zero_rows
from efce_spiel.search.concepts import Concept, Deviations, list_deviations
from efce_spiel.search.methods.opponent.deviator import Switches, WeightedLanes, sum_utilities
from efce_spiel.sequence_form.treeplex import Forest

_PLAYED = 1
_GIVEN_UP = 2


class Cut(NamedTuple):
    """If `condition` is recommended, the player plays some sequences and gives up others."""

    player: int
    condition: int
    played: tuple[int, ...]
    given_up: tuple[int, ...]

    def switches(self, forest: Forest) -> Switches:
        """Those of a deviator that does only this, with a penalty of 1."""
        fired = np.zeros(len(forest.infoset_of))
        fired[list(self.given_up)] = 1.0
        count = len(self.played)
        return Switches(
            fired=fired,
            player_bounds=count * (np.arange(len(forest.sequence_bounds)) > self.player),
            sequence=np.array(self.played, np.uint32),
            condition=np.full(count, self.condition, np.uint32),
            weight=np.ones(count),
        )


class CutFinder:
    """Finds best continuations, for the deviations of one concept.

    Attributes:
        players: by deviation, whose it is.
    """

    def __init__(self, forest: Forest, concept: Concept) -> None:
        self._forest = forest
        self._deviations = list_deviations(forest, concept)
        self.players = self._deviations.player
        self._rows = zero_rows(len(forest.infoset_of))
        self._values = np.zeros(len(forest.infoset_of))

    def gains(self, members: WeightedLanes) -> Floats:
        """By deviation, what it gains with its best continuation."""
        earned = np.einsum("gl,gsl,gsl->s", *members)
        given_up = np.zeros(len(self.players))
        np.add.at(given_up, self._deviations.nearest, earned)
        gains = np.zeros(len(self.players))
        scratch = (self._rows, self._values)
        _find_gains(self._forest, self._deviations, members, *scratch, given_up, gains)
        return gains

    def best_cut(self, members: WeightedLanes, deviation: int) -> Cut:
        """The cut that has the deviation's gain."""
        marks = np.zeros(len(self._values), np.int64)
        scratch = (self._rows, self._values)
        _mark_best_cut(self._forest, self._deviations, members, *scratch, deviation, marks)
        marked = np.flatnonzero(marks)
        return Cut(
            player=int(self.players[deviation]),
            condition=int(self._deviations.condition[deviation]),
            played=tuple(marked[marks[marked] & _PLAYED > 0].tolist()),
            given_up=tuple(marked[marks[marked] & _GIVEN_UP > 0].tolist()),
        )


@kernel
def _find_gains(
    forest: Forest,
    deviations: Deviations,
    members: WeightedLanes,
    rows: Floats,
    values: Floats,
    given_up: Floats,
    gains: Floats,
) -> None:
    """Bottom up, as a deviation gives up all that those below it do. The roots gain nothing."""
    num_roots = len(forest.sequence_bounds) - 1
    for deviation in range(len(gains) - 1, num_roots - 1, -1):
        given_up[deviations.above[deviation]] += given_up[deviation]
        earned = _respond(forest, deviations, members, rows, values, deviation)
        gains[deviation] = earned - given_up[deviation]


@kernel
def _mark_best_cut(
    forest: Forest,
    deviations: Deviations,
    members: WeightedLanes,
    rows: Floats,
    values: Floats,
    deviation: int,
    marks: Ints,
) -> None:
    """Top down: marks the sequences that the best continuation plays, and those it gives up."""
    _respond(forest, deviations, members, rows, values, deviation)
    for position in range(deviations.region_start[deviation], deviations.region_stop[deviation]):
        infoset = deviations.infosets[position]
        parent = forest.parent[infoset]
        first = forest.first[infoset]
        for sequence in range(first, first + forest.num_actions[infoset]):
            if deviations.nearest[sequence] == deviation or marks[parent] & _GIVEN_UP:
                marks[sequence] |= _GIVEN_UP
        if parent == deviations.entry[deviation] or marks[parent] & _PLAYED:
            marks[_best_action(forest, values, infoset)] |= _PLAYED


@step
def _respond(
    forest: Forest,
    deviations: Deviations,
    members: WeightedLanes,
    rows: Floats,
    values: Floats,
    deviation: int,
) -> float:
    """What the best continuation earns. The region's action values are left in `values`."""
    if not sum_utilities(deviations, deviation, members, rows):
        return 0.0
    start = deviations.region_start[deviation]
    stop = deviations.region_stop[deviation]
    for position in range(deviations.sequence_bounds[start], deviations.sequence_bounds[stop]):
        values[deviations.sequences[position]] = lane_sum(load(rows, position))

    values[deviations.entry[deviation]] = 0.0
    for position in range(stop - 1, start - 1, -1):
        infoset = deviations.infosets[position]
        values[forest.parent[infoset]] += values[_best_action(forest, values, infoset)]
    return values[deviations.entry[deviation]]


@step
def _best_action(forest: Forest, values: Floats, infoset: int) -> int:
    best = forest.first[infoset]
    for sequence in range(best + 1, best + forest.num_actions[infoset]):
        if values[sequence] > values[best]:
            best = sequence
    return best
