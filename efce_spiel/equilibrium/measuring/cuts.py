"""The most profitable ways to disobey a device, each fixed as a *cut*.

A cut is one deviation with one pure continuation. Its gain is linear in the members' weights, and a
device is an equilibrium just when no cut gains anything.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Incentives
from efce_spiel.sequence_form.matrices import parent_sequences
from efce_spiel.sequence_form.treeplex import Forest, players_of


class Cut(NamedTuple):
    """If `condition` is recommended, the player plays some sequences and gives up others."""

    player: int
    deviation: int  # Its name; see `Concept`.
    condition: int
    played: tuple[int, ...]  # Parents first.
    given_up: tuple[int, ...]


def best_cut(forest: Forest, incentives: Incentives, concept: Concept, deviation: int) -> Cut:
    """The cut that has the deviation's gain."""
    player = int(players_of(forest, np.array(deviation)))
    infoset = forest.infoset_of[deviation]
    condition = int(forest.parent[infoset]) if concept is Concept.EFCCE else deviation
    is_given_up = np.zeros(len(forest.infoset_of), bool)
    if concept.sees_advice:
        is_given_up[deviation] = True
    elif concept.begins_in_play:
        is_given_up[deviation : deviation + forest.num_actions[infoset]] = True
    else:
        is_given_up[parent_sequences(forest) == deviation] = True

    cells = incentives.best if concept.sees_advice else incentives.coarse_best
    columns = np.full(len(is_given_up), -1)
    start, stop = forest.infoset_bounds[player : player + 2]
    _mark_cut(forest, cells, max(start, infoset), stop, columns, is_given_up)
    played = np.flatnonzero(columns >= 0).tolist()
    given_up = np.flatnonzero(is_given_up).tolist()
    return Cut(player, deviation, condition, tuple(played), tuple(given_up))


def worst_cuts(
    forest: Forest, incentives: Incentives, concept: Concept, faults: Floats, count: int
) -> list[Cut]:
    """The best cuts of up to `count` deviations: those with the greatest positive `faults`."""
    faulty = np.flatnonzero(faults > 0)
    worst = faulty[np.argsort(-faults[faulty], kind="stable")[:count]]
    return [best_cut(forest, incentives, concept, deviation) for deviation in worst.tolist()]


@kernel
def _mark_cut(
    forest: Forest, cells: Floats, start: int, stop: int, columns: Ints, is_given_up: np.ndarray
) -> None:
    """Top down, from the sequences at which the cut fires, which alone are given up at first.

    A sequence that is played gets the column of `cells` in which the trigger stands. That is the
    same at every infoset at or below the trigger's own. A coarse trigger has that of its infoset's
    last sequence.
    """
    for infoset in range(start, stop):
        first = forest.first[infoset]
        end = first + forest.num_actions[infoset]
        width = forest.trigger_bounds[infoset + 1] - forest.trigger_bounds[infoset]
        column = columns[forest.parent[infoset]]
        for sequence in range(first, end):
            if is_given_up[sequence]:
                column = width - (end - sequence)
            is_given_up[sequence] |= is_given_up[forest.parent[infoset]]
        if column >= 0:
            cell = forest.cell_bounds[infoset] + column
            best = 0
            for action in range(1, end - first):
                if cells[cell + action * width] > cells[cell + best * width]:
                    best = action
            columns[first + best] = column
