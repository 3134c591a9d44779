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

from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.optimize.units import payoff_magnitudes, payoff_ranges
from efce_spiel.sequence_form.matrices import descendants, gradients_of, matrix_of
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import Forest, bounds_of


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """For every number in each of some ranges: which range it is in, and the number."""
    owner = np.arange(len(starts)).repeat(stops - starts)
    return owner, np.arange(len(owner)) + (starts - bounds_of(stops - starts)[:-1])[owner]


def triggers_of(forest: Forest, sequences: Ints) -> tuple[Ints, Ints]:
    """For every trigger of each sequence's infoset: the sequence's position, and the trigger."""
    infoset, bounds = forest.infoset_of[sequences], forest.trigger_bounds
    owner, entry = expand_ranges(np.where(infoset < 0, 0, bounds[infoset]), bounds[infoset + 1])
    return owner, forest.triggers[entry].astype(np.int64)


class _Deviations(NamedTuple):
    """All but the last field run over the rows of the first kind."""

    sequence: Ints
    condition: Ints
    start: Ints  # The infoset where the deviation starts.
    verdict: Ints
    given_up: sparse.csr_array  # (verdicts, sequences): where obedience is replaced.


class Constraints:
    """The rows `on_terms @ terms + on_continuations @ V <= 0`.

    Attributes:
        values: (players, terms): gives each player's value, in units of its payoff range.
        continuation_limits: by variable V: no device needs one of greater magnitude.
    """

    def __init__(self, tree: GameTree, concept: str) -> None:
        self.tree = tree
        forest, size = tree.forest, len(tree.forest.infoset_of)
        sequences, ranges = np.arange(size), payoff_ranges(tree)
        self._player = _players_of(forest, sequences)
        # A player whose payoff is constant has no incentives.
        self._scale = np.divide(1.0, ranges, out=np.zeros(len(ranges)), where=ranges > 0)
        self._payoffs = _payoffs_by_sequence(tree.payoffs.table(), self._scale)

        deviations = _deviations(forest, concept)
        count, self.num_verdicts = len(deviations.sequence), deviations.given_up.shape[0]
        self.num_rows = count + self.num_verdicts
        self._sequence = np.concatenate([sequences, deviations.sequence])
        self._condition = np.concatenate([sequences, deviations.condition])
        self.values = matrix_of(self._player, sequences, (tree.num_players, size + count))
        deviating = matrix_of(np.arange(count), size + np.arange(count), (count, size + count))
        obeying = sparse.hstack([deviations.given_up, sparse.csr_array((self.num_verdicts, count))])
        self.on_terms = sparse.vstack([deviating, -obeying], format="csr")
        self.on_continuations, first_sequences = _continuations(forest, deviations)
        limits = payoff_magnitudes(tree) * self._scale
        self.continuation_limits = limits[self._player[first_sequences]]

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


def _players_of(forest: Forest, sequences: Ints) -> Ints:
    return forest.sequence_bounds.searchsorted(sequences, "right") - 1


def _payoffs_by_sequence(table: PayoffTable, scale: Floats) -> sparse.csr_array:
    """(sequences, terminals): the scaled payoff to the player whose last sequence that is."""
    payoffs = table.payoffs * scale
    terminal, player = np.nonzero(payoffs)
    sequence = table.sequences[terminal, player].astype(np.int64)
    shape = (int(table.sequence_bounds[-1]), table.num_terminals)
    return matrix_of(sequence, terminal, shape, payoffs[terminal, player])


def _deviations(forest: Forest, concept: str) -> _Deviations:
    size = len(forest.infoset_of)
    sequence, trigger = triggers_of(forest, np.arange(size))
    if concept == "cce":
        is_at_root = forest.infoset_of[forest.parent[forest.infoset_of[trigger]]] < 0
        sequence, trigger = sequence[is_at_root], trigger[is_at_root]
    start = forest.infoset_of[trigger]
    condition = trigger if concept == "efce" else forest.parent[start]
    judged_together = {"efce": trigger, "efcce": start, "cce": condition}[concept]
    verdicts, verdict = np.unique(judged_together, return_inverse=True)
    is_own = sequence == trigger
    given_up = matrix_of(verdict[is_own], trigger[is_own], (len(verdicts), size))
    # The triggers of an infoset make one coarse trigger, so the first stands for all.
    kept = (concept == "efce") | (trigger == forest.first[start])
    rows = (sequence[kept], condition[kept], start[kept], verdict[kept])
    return _Deviations(*rows, given_up @ descendants(forest))


def _continuations(forest: Forest, deviations: _Deviations) -> tuple[sparse.csr_array, Ints]:
    """The entries of the variables V in all rows, and a sequence of each variable's infoset."""
    sequence, condition, start, verdict, given_up = deviations
    size, infoset = len(forest.infoset_of), forest.infoset_of[sequence]
    _, first, variable = np.unique(
        infoset * size + condition, return_index=True, return_inverse=True
    )
    keys = sequence * size + condition  # Sorted: rows run by sequence, then down the path.
    parent_row = keys.searchsorted(forest.parent[infoset] * size + condition)
    row_above = np.where(infoset == start, len(keys) + verdict, parent_row)[first]
    shape = (len(keys) + given_up.shape[0], len(first))
    above = matrix_of(row_above, np.arange(len(first)), shape)
    return above - matrix_of(np.arange(len(keys)), variable, shape), sequence[first]
