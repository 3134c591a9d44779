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

from efce_spiel.equilibrium.measuring.incentives import Incentives
from efce_spiel.numerics.compiled import Floats, Ints, kernel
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
    start, stop = forest.infoset_bounds[player : player + 2]
    if concept == "cce":
        condition = deviation
        tops = start + np.flatnonzero(forest.parent[start:stop] == deviation)
    else:
        tops = forest.infoset_of[[deviation]]
        condition = deviation if concept == "efce" else int(forest.parent[tops[0]])

    trigger = deviation if concept == "efce" else -1
    cells = incentives.best if concept == "efce" else incentives.coarse_best
    columns = np.full(len(forest.infoset_of), -1)
    is_given_up = np.zeros(len(columns), bool)
    _mark_cut(forest, cells, tops, trigger, stop, columns, is_given_up)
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
    forest: Forest,
    cells: Floats,
    tops: Ints,
    trigger: int,
    stop: int,
    columns: Ints,
    is_given_up: np.ndarray,
) -> None:
    """Top down. A sequence that is played gets the column of `cells` in which the trigger stands.

    A trigger has the same column at every infoset at or below its own. A coarse one, given as -1,
    has that of its infoset's last sequence.
    """
    tops_seen = 0
    for infoset in range(tops[0] if len(tops) else stop, stop):
        first = forest.first[infoset]
        end = first + forest.num_actions[infoset]
        width = forest.trigger_bounds[infoset + 1] - forest.trigger_bounds[infoset]
        column = columns[forest.parent[infoset]]
        is_top = tops_seen < len(tops) and tops[tops_seen] == infoset
        if is_top:
            tops_seen += 1
            column = width - 1 if trigger < 0 else width - end + trigger

        best = first
        cell = forest.cell_bounds[infoset] + column
        for sequence in range(first, end):
            fires = is_top and (trigger < 0 or trigger == sequence)
            is_given_up[sequence] = fires or is_given_up[forest.parent[infoset]]
            own_cell = cell + (sequence - first) * width
            if column >= 0 and cells[own_cell] > cells[cell + (best - first) * width]:
                best = sequence
        columns[best] = column
