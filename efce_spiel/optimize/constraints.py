"""A concept's incentive constraints, as linear rows that any description of a device can fill.

A *term* (s, c) is the device's mean of x[c] l[s], in units of its player's payoff range: what
sequence s earns, counted only when the *condition* c is recommended. Obedience earns the terms
(s, s). A deviation has one condition: the trigger for "efce", the parent of the infoset where it
starts for "efcce", and the empty sequence for "cce".

The best continuation is a maximum, which rows bound from above. With a free variable V[j, c] for
each infoset that the deviation can reach, they are

    term(s, c) + sum over infosets k below s of V[k, c] - V[j, c] <= 0     for each s at j
    V[j, c] - what obedience earns from there on <= 0                      where it starts

The rows of the second kind, the *verdicts*, come last.
"""

import numpy as np
from scipy import sparse

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.matrices import descendants, gradients_of, matrix_of
from efce_spiel.tree.compiled import Floats, Ints
from efce_spiel.tree.treeplex import Forest, bounds_of


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """For every number in each of some ranges: which range it is in, and the number."""
    owner = np.arange(len(starts)).repeat(stops - starts)
    return owner, np.arange(len(owner)) + (starts - bounds_of(stops - starts)[:-1])[owner]


def triggers_of(forest: Forest, sequences: Ints) -> tuple[Ints, Ints]:
    """For every trigger of each sequence's infoset: the sequence's position, and the trigger."""
    infoset, bounds = forest.infoset_of[sequences], forest.trigger_bounds
    owner, entry = expand_ranges(np.where(infoset < 0, 0, bounds[infoset]), bounds[infoset + 1])
    return owner, forest.triggers[entry].astype(np.int64)


class Constraints:
    """The rows `on_terms @ terms + on_continuations @ V <= 0`.

    Attributes:
        values: (players, terms): gives each player's value, in units of its payoff range.
        continuation_limits: by variable V: no device needs one of greater magnitude.
    """

    def __init__(self, tree: GameTree, concept: str) -> None:
        self.tree = tree
        forest, size = tree.forest, len(tree.forest.infoset_of)
        sequences = np.arange(size)
        self._player = forest.sequence_bounds.searchsorted(sequences, "right") - 1
        spread = tree.highest_payoffs - tree.lowest_payoffs
        # A player whose payoff is constant has no incentives.
        self._scale = np.divide(1.0, spread, out=np.zeros(len(spread)), where=spread > 0)

        sequence, trigger = triggers_of(forest, sequences)
        top = forest.infoset_of[trigger]
        if concept == "efce":
            condition, verdict, kept = trigger, trigger, trigger >= 0
        else:
            condition, verdict, kept = forest.parent[top], top, trigger == forest.first[top]
            if concept == "cce":
                verdict, kept = self._player[trigger], kept & (forest.infoset_of[condition] < 0)
        verdicts, verdict_of = np.unique(verdict[kept], return_inverse=True)
        self.num_verdicts = len(verdicts)
        # Obedience is given up at the trigger, or for a coarse one at all of its infoset.
        is_given_up = (sequence == trigger) & np.isin(verdict, verdicts)
        shape = (self.num_verdicts, size)
        if concept == "cce":
            is_given_up &= forest.infoset_of[condition] < 0
        given_up = matrix_of(
            verdicts.searchsorted(verdict[is_given_up]), sequence[is_given_up], shape
        )
        sequence, condition, top = sequence[kept], condition[kept], top[kept]

        count = len(sequence)
        self.num_rows = count + self.num_verdicts
        self._sequence = np.concatenate([sequences, sequence])
        self._condition = np.concatenate([sequences, condition])
        deviating = matrix_of(np.arange(count), size + np.arange(count), (count, size + count))
        obeying = [-given_up @ descendants(forest), sparse.csr_array((self.num_verdicts, count))]
        self.on_terms = sparse.vstack([deviating, sparse.hstack(obeying)], format="csr")
        self.values = matrix_of(self._player, sequences, (tree.num_players, size + count))

        infoset = forest.infoset_of[sequence]
        _, leader, own = np.unique(
            infoset * size + condition, return_index=True, return_inverse=True
        )
        keys = sequence * size + condition  # Sorted: cells run by sequence, then down the path.
        order = keys.argsort()
        parent_keys = forest.parent[infoset[leader]] * size + condition[leader]
        above = np.where(
            infoset[leader] == top[leader],
            count + verdict_of[leader],
            order[keys[order].searchsorted(parent_keys)],
        )
        shape = (self.num_rows, len(leader))
        self.on_continuations = matrix_of(above, np.arange(len(leader)), shape) - matrix_of(
            np.arange(count), own, shape
        )
        largest = np.maximum(tree.highest_payoffs, -tree.lowest_payoffs) * self._scale
        self.continuation_limits = largest[self._player[sequence[leader]]]

        table = tree.payoffs.table()
        terminal, player = np.nonzero(table.payoffs * self._scale)
        self._payoffs = matrix_of(
            table.sequences[terminal, player].astype(np.int64),
            terminal,
            (size, table.num_terminals),
            table.payoffs[terminal, player] * self._scale[player],
        )

    @property
    def num_monomials(self) -> int:
        return int(np.diff(self._payoffs.indptr)[self._sequence].sum())

    def terms_of(self, profiles: Floats) -> sparse.csc_array:
        """(terms, members), for members that come one to a row."""
        gradients = gradients_of(self.tree.payoffs, profiles) * self._scale[self._player]
        return sparse.csr_array(profiles[:, self._condition] * gradients[:, self._sequence]).T

    def monomials(self, terms: Ints) -> tuple[Ints, Ints, Floats]:
        """Writes terms as sums of products of one sequence weight for each player.

        Returns, for each product, its term, its sequences and its coefficient.
        """
        entries = self._payoffs[self._sequence[terms]].tocoo()
        term = terms[entries.row]
        sequences = self.tree.payoffs.table().sequences[entries.col].astype(np.int64)
        sequences[np.arange(len(term)), self._player[self._sequence[term]]] = self._condition[term]
        return term, sequences, entries.data

    def leftover(self, multipliers: Floats) -> float:
        """What V can add to a Lagrangian bound, since multipliers cancel it only up to rounding."""
        return float(abs(multipliers @ self.on_continuations) @ self.continuation_limits)
