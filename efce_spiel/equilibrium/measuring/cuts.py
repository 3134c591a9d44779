"""The most profitable ways to disobey a device, each fixed as a *cut*.

A cut is one deviation with one pure continuation. Its gain is linear in the members' weights, and a
device is an equilibrium just when no cut gains anything. A deviation is named by one sequence:

    concept   it fires when the player               its name
    efce      is recommended a sequence              that sequence
    efcce     arrives at an infoset                  the infoset's first sequence
    cce       starts to play                         the player's empty sequence
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.sequence_form.incentives import Incentives
from efce_spiel.sequence_form.matrices import parent_sequences
from efce_spiel.sequence_form.treeplex import Forest, players_of


class Cut(NamedTuple):
    """If `condition` is recommended, the player plays some sequences and gives up others."""

    player: int
    deviation: int  # Its name.
    condition: int
    played: tuple[int, ...]  # Parents first.
    given_up: tuple[int, ...]


def gains_of(forest: Forest, incentives: Incentives, concept: str) -> Floats:
    """What each deviation gains at best, by its name. It is -inf at the other sequences."""
    if concept == "efce":
        return incentives.gains
    gains = np.full(len(incentives.gains), -np.inf)
    if concept == "efcce":
        gains[forest.first] = incentives.coarse_gains
    else:
        gains[forest.sequence_bounds[:-1]] = incentives.cce
    return gains


def best_cut(forest: Forest, incentives: Incentives, concept: str, deviation: int) -> Cut:
    """The cut that has the deviation's gain."""
    player = int(players_of(forest, np.array(deviation)))
    infoset = forest.infoset_of[deviation]
    condition = int(forest.parent[infoset]) if concept == "efcce" else deviation
    is_given_up = np.zeros(len(forest.infoset_of), bool)
    if concept == "efce":
        is_given_up[deviation] = True
    elif concept == "efcce":
        is_given_up[deviation : deviation + forest.num_actions[infoset]] = True
    else:
        is_given_up[parent_sequences(forest) == deviation] = True

    cells = incentives.best if concept == "efce" else incentives.coarse_best
    columns = np.full(len(is_given_up), -1)
    start, stop = forest.infoset_bounds[player : player + 2]
    _mark_cut(forest, cells, max(start, infoset), stop, columns, is_given_up)
    played = np.flatnonzero(columns >= 0).tolist()
    given_up = np.flatnonzero(is_given_up).tolist()
    return Cut(player, deviation, condition, tuple(played), tuple(given_up))


def worst_cuts(
    forest: Forest, incentives: Incentives, concept: str, faults: Floats, count: int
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
