"""Best responses to a device's sums: what each way of leaving it would gain.

A trigger t fires when t is recommended. A coarse trigger fires on reaching an infoset, before the
recommendation is seen; its cells are the sum of those of the infoset's triggers.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel, step
from efce_spiel.sequence_form.treeplex import Forest


class Sums(NamedTuple):
    """Sums over a device's members, each with its weight w, strategy x and gradient l."""

    cells: Floats  # w x[t] l[s], in canonical order.
    earned: Floats  # w x[s] l[s].
    played: Floats  # w x[s]; at an empty sequence, the total weight.

    @classmethod
    def zeros(cls, forest: Forest) -> "Sums":
        """Those of no member."""
        size = len(forest.infoset_of)
        return cls(np.zeros(forest.cell_bounds[-1]), np.zeros(size), np.zeros(size))


class Incentives(NamedTuple):
    """Expected payoffs and gains, with the device's weights summing to 1."""

    values: Floats  # By player, as are the next three.
    efce: Floats
    efcce: Floats
    cce: Floats
    gains: Floats  # By trigger; -inf at the empty sequences.
    best: Floats  # By cell (s, t): what t earns at and below s, continuing at its best.
    coarse_gains: Floats  # By infoset: the gain of its coarse trigger.
    coarse_best: Floats  # As `best`. An infoset's last trigger stands for its coarse one.
    committed: tuple[int, ...] = ()  # These players have no triggers: their gains are all -inf.


class _Totals(NamedTuple):
    """By sequence, over everything below it."""

    followed: Floats  # What obeying earns.
    efce: Floats  # The most that disobeying gains, under each concept.
    efcce: Floats
    cce: Floats


def find_incentives(forest: Forest, sums: Sums, committed: tuple[int, ...] = ()) -> Incentives:
    """Finds every trigger's best continuation in one pass over the cells, and what it gains."""
    size = len(sums.earned)
    weight = sums.played[0]
    totals = _Totals(sums.earned / weight, np.zeros(size), np.zeros(size), np.zeros(size))
    best = sums.cells / weight
    coarse = np.empty_like(best)
    gains = np.full(size, -np.inf)
    coarse_gains = np.empty(len(forest.first))
    _sum_coarse_cells(forest, best, coarse)
    _respond(forest, best, coarse, gains, coarse_gains, totals)

    roots = forest.sequence_bounds[:-1]
    for player in committed:
        gains[slice(*forest.sequence_bounds[player : player + 2])] = -np.inf
        coarse_gains[slice(*forest.infoset_bounds[player : player + 2])] = -np.inf
        totals.efce[roots[player]] = totals.efcce[roots[player]] = totals.cce[roots[player]] = 0.0
    return Incentives(
        values=totals.followed[roots],
        efce=totals.efce[roots],
        efcce=totals.efcce[roots],
        cce=np.maximum(totals.cce[roots], 0.0),
        gains=gains,
        best=best,
        coarse_gains=coarse_gains,
        coarse_best=coarse,
        committed=committed,
    )


@step
def _best_action_value(cells: Floats, first: int, actions: int, triggers: int) -> float:
    """The largest of one trigger's cells at an infoset, which lie `triggers` apart."""
    value = cells[first]
    for action in range(1, actions):
        value = max(value, cells[first + action * triggers])
    return value


@kernel
def _sum_coarse_cells(forest: Forest, cells: Floats, coarse: Floats) -> None:
    """Running sums over each infoset's triggers, so its last one stands for the coarse trigger."""
    for infoset in range(len(forest.first)):
        cell = forest.cell_bounds[infoset]
        for _ in range(forest.num_actions[infoset]):
            total = 0.0
            previous_owner = -1
            for entry in range(forest.trigger_bounds[infoset], forest.trigger_bounds[infoset + 1]):
                owner = forest.infoset_of[forest.triggers[entry]]
                total = cells[cell] + (total if owner == previous_owner else 0.0)
                coarse[cell] = total
                previous_owner = owner
                cell += 1


@kernel
def _respond(
    forest: Forest,
    best: Floats,
    coarse: Floats,
    gains: Floats,
    coarse_gains: Floats,
    totals: _Totals,
) -> None:
    """Bottom up: adds each infoset's best values to its parent's cells, and finds its gains."""
    for infoset in range(len(forest.first) - 1, -1, -1):
        cell = forest.cell_bounds[infoset]
        parent = forest.parent[infoset]
        actions = forest.num_actions[infoset]
        triggers = forest.trigger_bounds[infoset + 1] - forest.trigger_bounds[infoset]
        inherited = triggers - actions
        if inherited:
            owner = forest.infoset_of[parent]
            above = forest.cell_bounds[owner] + (parent - forest.first[owner]) * inherited
            for trigger in range(inherited):
                best[above + trigger] += _best_action_value(best, cell + trigger, actions, triggers)
                coarse[above + trigger] += _best_action_value(
                    coarse, cell + trigger, actions, triggers
                )

        followed = 0.0
        coarse_below = 0.0
        for action in range(actions):
            sequence = forest.first[infoset] + action
            deviating = _best_action_value(best, cell + inherited + action, actions, triggers)
            gains[sequence] = deviating - totals.followed[sequence]
            totals.efce[parent] += max(gains[sequence], totals.efce[sequence])
            followed += totals.followed[sequence]
            coarse_below += totals.efcce[sequence]
        coarse_gain = _best_action_value(coarse, cell + triggers - 1, actions, triggers) - followed
        coarse_gains[infoset] = coarse_gain
        totals.followed[parent] += followed
        totals.efcce[parent] += max(coarse_gain, coarse_below)
        totals.cce[parent] += coarse_gain
