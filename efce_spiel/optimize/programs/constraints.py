"""A concept's incentive constraints, as linear rows that any description of a device can fill.

A *term* (s, c) is the device's mean of x[c] l[s], in its player's scales: what sequence s earns,
counted only when the *condition* c is recommended. Obedience earns the terms (s, s). A deviation
has one condition: the trigger for "efce", the parent of the infoset where it starts for "efcce",
and the empty sequence for "cce". Two more terms come last: the model's bonus, and the constant 1.

The best continuation is a maximum, which rows bound from above. With a free variable V[j, c] for
each infoset that a deviation can reach, and one more, z, if the goal has several parts, they are

    term(s, c) + sum over infosets k below s of V[k, c] - V[j, c] <= 0     for each s at j
    z - the part <= 0                                                      for each part
    V[j, c] - what obedience earns from there on <= 0                      where it starts
    the floor - the figure <= 0                                            for each floor

The rows of the last two kinds are the *verdicts*: the only ones that a device can break.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.model import Model
from efce_spiel.sequence_form.matrices import descendants, matrix_of
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.treeplex import Forest, bounds_of


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """For every number in each of some ranges: which range it is in, and the number."""
    lengths = stops - starts
    owner = np.arange(len(starts)).repeat(lengths)
    shifts = starts - bounds_of(lengths)[:-1]
    return owner, np.arange(len(owner)) + shifts[owner]


def triggers_of(forest: Forest, sequences: Ints) -> tuple[Ints, Ints]:
    """For every trigger of each sequence's infoset: the sequence's position, and the trigger."""
    infoset = forest.infoset_of[sequences]
    starts = np.where(infoset < 0, 0, forest.trigger_bounds[infoset])
    owner, entry = expand_ranges(starts, forest.trigger_bounds[infoset + 1])
    return owner, forest.triggers[entry].astype(np.int64)


class Monomials(NamedTuple):
    """Products of one sequence weight for each player, of which terms are sums."""

    term: Ints
    sequences: Ints  # (monomials, players).
    coefficient: Floats


class _ContinuationRows(NamedTuple):
    """The rows of the first kind. All but the last field run over them."""

    sequence: Ints
    condition: Ints
    start: Ints  # The infoset where the deviation starts.
    verdict: Ints
    given_up: sparse.csr_array  # (verdicts, sequences): where obedience is replaced.


class Constraints:
    """The rows `on_terms @ terms + on_variables @ variables <= 0`, for a scaled goal.

    They serve any other goal too, if both have a single part and the same floors.

    Attributes:
        figures: (figures + 1, terms): gives each figure of the model, and then the constant 1.
        variable_costs: each free variable's weight in the objective: 1 for z, and 0 for the rest.
    """

    def __init__(self, model: Model, concept: str, goal: Goal) -> None:
        self.model = model
        forest = model.tree.forest
        size = len(forest.infoset_of)
        sequences = np.arange(size)
        self._player = forest.sequence_bounds.searchsorted(sequences, "right") - 1

        rows = _continuation_rows(forest, concept)
        count = len(rows.sequence)
        self._sequence = np.concatenate([sequences, rows.sequence])
        self._condition = np.concatenate([sequences, rows.condition])
        self.num_terms = size + count + 2
        self._bonus_term = self.num_terms - 2
        figure = np.append(self._player, [len(goal.floors) - 1, len(goal.floors)])
        term = np.append(sequences, [self._bonus_term, self._bonus_term + 1])
        self.figures = matrix_of(figure, term, (len(goal.floors) + 1, self.num_terms))

        parts = np.column_stack([goal.weights, goal.offsets])
        parts = parts if len(parts) > 1 else parts[:0]
        floors = np.column_stack([-np.eye(len(goal.floors)), goal.floors])[goal.floored]
        num_incentives = rows.given_up.shape[0]
        obeying = sparse.hstack([rows.given_up, sparse.csr_array((num_incentives, count + 2))])
        blocks = [
            matrix_of(np.arange(count), size + np.arange(count), (count, self.num_terms)),
            sparse.csr_array(-parts) @ self.figures,
            -obeying,
            sparse.csr_array(floors) @ self.figures,
        ]
        self.on_terms = sparse.vstack(blocks, format="csr")
        self.num_rows = self.on_terms.shape[0]
        self.num_verdicts = num_incentives + len(floors)
        self._part_rows = np.arange(count, count + len(parts))
        self._link_variables(forest, rows)

    def figure_costs(self, goal: Goal) -> Floats:
        """The objective's weight for each row of `figures`. Several parts reach it through z."""
        costs = np.append(goal.weights[0], goal.offsets[0])
        return costs if len(goal.weights) == 1 else np.zeros_like(costs)

    def term_costs(self, goal: Goal) -> Floats:
        """The objective's weight for each term."""
        return self.figure_costs(goal) @ self.figures

    def terms_of(self, profiles: Floats) -> sparse.csc_array:
        """(terms, members), for members that come one to a row."""
        model = self.model
        gradients = gradients_of(model.tree.payoffs, profiles) * model.inverse_scales[self._player]
        terms = np.zeros((len(profiles), self.num_terms))
        terms[:, :-2] = profiles[:, self._condition] * gradients[:, self._sequence]
        if model.bonus_table is not None:
            earned = profiles * gradients_of(model.bonus_table, profiles)
            terms[:, -2] = earned[:, self._player == 0].sum(axis=1) * model.inverse_scales[-1]
        terms[:, -1] = 1.0
        return sparse.csr_array(terms).T

    def monomials(self, terms: Ints) -> Monomials:
        """Writes each of `terms` as a sum of products."""
        earning = terms[terms < self._bonus_term]
        entries = self._payoffs[self._sequence[earning]].tocoo()
        term = earning[entries.row]
        sequences = self.model.tree.payoffs.table().sequences[entries.col].astype(np.int64)
        sequences[np.arange(len(term)), self._player[self._sequence[term]]] = self._condition[term]
        found = [Monomials(term, sequences, entries.data)]

        bonus = self.model.bonus_table
        if bonus is not None and self._bonus_term in terms:
            worth = bonus.payoffs[:, 0] * self.model.inverse_scales[-1]
            term = np.full(len(worth), self._bonus_term)
            found.append(Monomials(term, bonus.sequences.astype(np.int64), worth))
        if self._bonus_term + 1 in terms:
            all_empty = self.model.tree.forest.sequence_bounds[None, :-1]
            found.append(Monomials(np.array([self._bonus_term + 1]), all_empty, np.ones(1)))
        return Monomials(*map(np.concatenate, zip(*found, strict=True)))

    def balanced(self, duals: Floats) -> Floats:
        """Multipliers near `duals`, under which the free variables drop out of the Lagrangian.

        A solver's duals do that only up to its tolerances. These are a mixture of real deviations,
        so the bounds that they give hold however roughly the program was solved.
        """
        multipliers = duals.clip(0.0)
        if len(self._part_rows):
            parts = self._part_rows
            multipliers[parts] = _shares(multipliers[parts], np.zeros(len(parts), np.int64))

        count = len(self._variable)
        shares = _shares(multipliers[:count], self._variable)
        while True:  # Each pass settles the rows one infoset further down.
            flowing = shares * multipliers[self._row_above[self._variable]]
            if np.array_equal(flowing, multipliers[:count]):
                return multipliers
            multipliers[:count] = flowing

    @functools.cached_property
    def _payoffs(self) -> sparse.csr_array:
        """(sequences, terminals): the scaled payoff to the player whose last sequence that is."""
        table = self.model.tree.payoffs.table()  # The master program alone never needs it.
        payoffs = table.payoffs * self.model.inverse_scales[:-1]
        terminal, player = np.nonzero(payoffs)
        sequence = table.sequences[terminal, player].astype(np.int64)
        shape = (len(self._player), table.num_terminals)
        return matrix_of(sequence, terminal, shape, payoffs[terminal, player])

    def _link_variables(self, forest: Forest, rows: _ContinuationRows) -> None:
        """Sets `on_variables`. A variable V bounds its infoset's rows, and enters one row above."""
        size = len(forest.infoset_of)
        infoset = forest.infoset_of[rows.sequence]
        names = infoset * size + rows.condition
        _, first_row, self._variable = np.unique(names, return_index=True, return_inverse=True)

        keys = rows.sequence * size + rows.condition  # Sorted: by sequence, then down the path.
        parent_row = keys.searchsorted(forest.parent[infoset] * size + rows.condition)
        verdict_row = self.num_rows - self.num_verdicts + rows.verdict
        self._row_above = np.where(infoset == rows.start, verdict_row, parent_row)[first_row]

        count = len(first_row)
        has_z = len(self._part_rows) > 0
        shape = (self.num_rows, count + has_z)
        self.on_variables = (
            matrix_of(self._row_above, np.arange(count), shape)
            - matrix_of(np.arange(len(keys)), self._variable, shape)
            + matrix_of(self._part_rows, np.full(len(self._part_rows), count), shape)
        )
        self.variable_costs = (np.arange(shape[1]) == count).astype(np.float64)


def _shares(weights: Floats, group: Ints) -> Floats:
    """Each weight's share of its group. A group without any weight is shared evenly."""
    totals = np.bincount(group, weights)[group]
    even = 1.0 / np.bincount(group)[group]
    return np.divide(weights, totals, out=even, where=totals > 0)


def _continuation_rows(forest: Forest, concept: str) -> _ContinuationRows:
    size = len(forest.infoset_of)
    sequence, trigger = triggers_of(forest, np.arange(size))
    if concept == "cce":
        is_at_root = forest.infoset_of[forest.parent[forest.infoset_of[trigger]]] < 0
        sequence = sequence[is_at_root]
        trigger = trigger[is_at_root]
    start = forest.infoset_of[trigger]
    condition = trigger if concept == "efce" else forest.parent[start]

    judged_together = {"efce": trigger, "efcce": start, "cce": condition}[concept]
    verdicts, verdict = np.unique(judged_together, return_inverse=True)
    is_own = sequence == trigger
    replaced = matrix_of(verdict[is_own], trigger[is_own], (len(verdicts), size))

    # The triggers of an infoset make one coarse trigger, so the first stands for all.
    kept = (concept == "efce") | (trigger == forest.first[start])
    return _ContinuationRows(
        sequence=sequence[kept],
        condition=condition[kept],
        start=start[kept],
        verdict=verdict[kept],
        given_up=replaced @ descendants(forest),
    )
