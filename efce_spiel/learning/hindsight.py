"""The paper's trigger regret: what the best trigger deviation would have gained, in hindsight.

The regrets by which a learner steers cannot tell. They may be clipped, they compare with the
continuations of the time, and they belong to the mixed strategy even if a plan was sampled.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel, step
from efce_spiel.sequence_form.treeplex import Forest


class Hindsight:
    """Sums over the rounds so far, of strategies x and utilities l."""

    _is_coarse = False  # As in the pickles of earlier releases.

    def __init__(self, forest: Forest, is_coarse: bool = False) -> None:
        self._is_coarse = is_coarse
        self._forest = forest
        self._cells = np.zeros(forest.cell_bounds[-1])  # x[t] l[s] by cell, in canonical order.
        self._earned = np.zeros(len(forest.infoset_of))  # x[s] l[s] by sequence.

    def add(self, strategy: Floats, utility: Floats) -> None:
        """Adds one round."""
        fires = strategy
        if self._is_coarse:  # A trigger then fires whenever the player arrives at its infoset.
            fires = strategy[np.append(self._forest.parent, 0)[self._forest.infoset_of]]
        _add_to_cells(self._forest, fires, utility, self._cells)
        self._earned += strategy * utility

    def trigger_regret(self) -> float:
        """The largest gain of any trigger, or 0 if there are no triggers."""
        if not len(self._cells):
            return 0.0
        return _largest_gain(self._forest, self._cells.copy(), self._earned.copy(), self._is_coarse)


@kernel
def _add_to_cells(forest: Forest, strategy: Floats, utility: Floats, cells: Floats) -> None:
    for sequence in range(len(utility)):
        infoset = forest.infoset_of[sequence]
        if infoset < 0 or utility[sequence] == 0.0:
            continue
        first_cell = _first_cell(forest, sequence)
        for trigger in range(_count_triggers(forest, infoset)):
            fires = strategy[forest.triggers[forest.trigger_bounds[infoset] + trigger]]
            cells[first_cell + trigger] += fires * utility[sequence]


@kernel
def _largest_gain(forest: Forest, cells: Floats, earned: Floats, is_coarse: bool) -> float:
    """Finds every trigger's best continuation, bottom up. Both arrays are used up."""
    largest = -np.inf
    for infoset in range(len(forest.first) - 1, -1, -1):
        parent = forest.parent[infoset]
        inherited = _count_triggers(forest, infoset) - forest.num_actions[infoset]
        for trigger in range(inherited):
            best = _best_value(forest, cells, infoset, trigger)
            cells[_first_cell(forest, parent) + trigger] += best
        total = 0.0
        for action in range(forest.num_actions[infoset]):
            total += earned[forest.first[infoset] + action]
        for action in range(forest.num_actions[infoset]):
            followed = total if is_coarse else earned[forest.first[infoset] + action]
            best = _best_value(forest, cells, infoset, inherited + action)
            largest = max(largest, best - followed)
        earned[parent] += total
    return largest


@step
def _best_value(forest: Forest, cells: Floats, infoset: int, trigger: int) -> float:
    """The largest of an infoset's cells for one of its triggers."""
    first_cell = forest.cell_bounds[infoset] + trigger
    best = -np.inf
    for action in range(forest.num_actions[infoset]):
        best = max(best, cells[first_cell + action * _count_triggers(forest, infoset)])
    return best


@step
def _first_cell(forest: Forest, sequence: int) -> int:
    infoset = forest.infoset_of[sequence]
    action = sequence - forest.first[infoset]
    return forest.cell_bounds[infoset] + action * _count_triggers(forest, infoset)


@step
def _count_triggers(forest: Forest, infoset: int) -> int:
    return forest.trigger_bounds[infoset + 1] - forest.trigger_bounds[infoset]
