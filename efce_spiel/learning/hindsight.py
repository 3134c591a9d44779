"""The paper's trigger regret: what the best trigger deviation would have gained, in hindsight.

The regrets by which a learner steers cannot tell. They may be clipped, they compare with the
continuations of the time, and they belong to the mixed strategy even if a plan was sampled.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Sums, find_incentives
from efce_spiel.sequence_form.treeplex import Forest


class Hindsight:
    """Sums over the rounds so far, of strategies x and utilities l."""

    def __init__(self, forest: Forest, concept: Concept) -> None:
        self._concept = concept
        self._forest = forest
        self._cells = np.zeros(forest.cell_bounds[-1])  # x[t] l[s] by cell, in canonical order.
        self._earned = np.zeros(len(forest.infoset_of))  # x[s] l[s] by sequence.

    def add(self, strategy: Floats, utility: Floats) -> None:
        """Adds one round."""
        _add_to_cells(self._forest, strategy, utility, self._cells)
        self._earned += strategy * utility

    def trigger_regret(self) -> float:
        """The largest gain of any trigger, or 0 if there are no triggers."""
        if not len(self._cells):
            return 0.0
        sums = Sums(self._cells, self._earned, played=np.ones(1))  # Regret is a sum, not a mean.
        incentives = find_incentives(self._forest, sums)
        return float(self._concept.regrets(self._forest, incentives)[0])


@kernel
def _add_to_cells(forest: Forest, strategy: Floats, utility: Floats, cells: Floats) -> None:
    for infoset in range(len(forest.first)):
        first = forest.first[infoset]
        triggers = range(forest.trigger_bounds[infoset], forest.trigger_bounds[infoset + 1])
        cell = forest.cell_bounds[infoset]
        for sequence in range(first, first + forest.num_actions[infoset]):
            for trigger in triggers:
                cells[cell] += strategy[forest.triggers[trigger]] * utility[sequence]
                cell += 1
