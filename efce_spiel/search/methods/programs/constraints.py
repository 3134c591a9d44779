"""A concept's incentive constraints, as linear rows that any description of a device can fill.

The rows act on *terms* (see `plan_graph.products`), each in its player's scales. First come those
that obedience earns, then one for each cell of each deviation, then the mediator's value, and last
the constant 1.

The best continuation is a maximum, which rows bound from above. Let V[j, d] be a free variable for
each infoset j in the region of deviation d, z another if the objective has several parts, and u a
shortfall, which is at least 0, if it has floors. The rows are

    term(s, d) + sum over infosets k below s of V[k, d] - V[j, d] <= 0   for each cell, s at j
    z - the part <= 0                                                    for each part
    V at the top of d's region - what obedience earns there <= 0         for each deviation
    the floor - the value - u <= 0                                       for each floor
"""

import functools

import numpy as np
from scipy import sparse

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.search import tuning
from efce_spiel.search.concepts import Deviations, list_deviations
from efce_spiel.search.objective import Objective
from efce_spiel.search.problem import Problem
from efce_spiel.search.schedule import Search
from efce_spiel.sequence_form.matrices import descendants, matrix_of
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.plan_graph.products import Monomials, distinct_products, monomials_of
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, expand_ranges, players_of


def constraints_for(search: Search) -> "Constraints":
    """Those of the search's problem, which are made only once."""
    if search.workspace.constraints is None:
        search.workspace.constraints = Constraints(search.problem)
    return search.workspace.constraints


class Constraints:
    """The rows `on_terms @ terms + on_variables @ variables <= 0`, for a problem.

    They serve any other objective too, if both have a single part and the same floors.

    Attributes:
        values: (values + 1, terms): gives each scaled value, and then the constant 1.
        cell_rows: the rows of the cells.
        incentive_rows: the rows of the deviations.
        variable_costs: 1 for z, a penalty for u, and 0 for the rest.
        variable_lower: 0 for u, and -inf for the rest.
    """

    def __init__(self, problem: Problem) -> None:
        self.game = problem.game
        objective = problem.scaled
        forest = problem.game.tree.forest
        size = len(forest.infoset_of)
        deviations = list_deviations(forest, problem.concept)
        deviation, position = expand_ranges(
            deviations.sequence_bounds[deviations.region_start],
            deviations.sequence_bounds[deviations.region_stop],
        )
        cells = len(position)
        self._sequence = np.append(np.arange(size), deviations.sequences[position])
        self._condition = np.append(np.arange(size), deviations.condition[deviation])
        self._player = players_of(forest, self._sequence)
        self.num_terms = size + cells + 2

        count = len(objective.floors)
        value = np.append(self._player[:size], [count - 1, count])
        term = np.append(np.arange(size), [self.num_terms - 2, self.num_terms - 1])
        self.values = matrix_of(value, term, (count + 1, self.num_terms))
        parts = np.column_stack([objective.weights, objective.offsets])
        parts = parts if len(parts) > 1 else parts[:0]
        floors = np.column_stack([-np.eye(count), objective.floors])[objective.floored]

        roots = len(forest.sequence_bounds) - 1
        above = np.where(np.arange(len(deviations.above)) < roots, -1, deviations.above)
        lowest = matrix_of(deviations.nearest, np.arange(size), (len(above), self.num_terms))
        blocks = [
            matrix_of(np.arange(cells), size + np.arange(cells), (cells, self.num_terms)),
            sparse.csr_array(-parts) @ self.values,
            -descendants(above)[roots:] @ lowest,
            sparse.csr_array(floors) @ self.values,
        ]
        self.on_terms = sparse.csr_array(sparse.vstack(blocks, format="csr"))
        self.num_rows = self.on_terms.shape[0]
        rows = np.split(np.arange(self.num_rows), bounds_of([b.shape[0] for b in blocks])[1:-1])
        self.cell_rows, self._part_rows, self.incentive_rows, self._floor_rows = rows
        self._link_variables(forest, deviations, deviation)

    @property
    def has_floors(self) -> bool:
        """Whether the last variable is a shortfall."""
        return len(self._floor_rows) > 0

    def value_costs(self, objective: Objective) -> Floats:
        """The objective's weight for each row of `values`. Several parts reach it through z."""
        costs = np.append(objective.weights[0], objective.offsets[0])
        return costs if len(objective.weights) == 1 else np.zeros_like(costs)

    def lagrangian(self, objective: Objective, multipliers: Floats | None = None) -> Floats:
        """By term, its weight in the objective less the multiplied rows.

        If the multipliers are `balanced`, no equilibrium's objective exceeds the best Lagrangian.
        """
        costs = self.value_costs(objective) @ self.values
        return costs if multipliers is None else costs - multipliers @ self.on_terms

    def doubt(self, objective: Objective, multipliers: Floats) -> Floats:
        """By term, how far rounding may move its part in a Lagrangian, per unit of its size."""
        return ROUNDING * (abs(self.lagrangian(objective)) + multipliers @ abs(self.on_terms))

    def balanced(self, duals: Floats) -> Floats:
        """Multipliers near `duals`, under which the free variables drop out of the Lagrangian.

        A solver's duals do that only up to its tolerances. These are a mixture of real deviations,
        so the bounds that they give hold however roughly the program was solved.
        """
        multipliers = duals.clip(0.0)
        if len(self._part_rows):
            parts = self._part_rows
            multipliers[parts] = _shares(multipliers[parts], np.zeros(len(parts), np.int64))

        cells = len(self._variable)
        shares = _shares(multipliers[:cells], self._variable)
        while True:  # Each pass settles the rows one infoset further down.
            flowing = shares * multipliers[self._row_above[self._variable]]
            if np.array_equal(flowing, multipliers[:cells]):
                return multipliers
            multipliers[:cells] = flowing

    def terms_of(self, profiles: Floats) -> sparse.csc_array:
        """(terms, members), for members that come one to a row."""
        game = self.game
        gradients = gradients_of(game.tree.payoffs, profiles)[:, self._sequence]
        terms = np.zeros((len(profiles), self.num_terms))
        terms[:, :-2] = profiles[:, self._condition] * gradients * game.inverse_scales[self._player]
        if game.mediator_table is not None:
            earned = profiles * gradients_of(game.mediator_table, profiles)
            first_player = slice(game.tree.forest.sequence_bounds[1])
            terms[:, -2] = earned[:, first_player].sum(axis=1) * game.inverse_scales[-1]
        terms[:, -1] = 1.0
        return sparse.csr_array(terms).T

    @functools.cached_property
    def by_product(self) -> tuple[Indices, sparse.csr_array]:
        """The products that the terms depend on, and the matrix (terms, products) that says how."""
        game = self.game
        forest = game.tree.forest
        found = monomials_of(forest, game.tree.payoffs.table(), self._sequence, self._condition)
        inverse_scales = game.inverse_scales[self._player][found.term]
        all_empty = forest.sequence_bounds[None, :-1].astype(np.uint32)
        pieces = [
            found._replace(coefficient=found.coefficient * inverse_scales),
            Monomials(np.array([self.num_terms - 1]), all_empty, np.ones(1)),
        ]
        if (table := game.mediator_table) is not None:
            worth = table.payoffs[:, 0] * game.inverse_scales[-1]
            pieces.append(
                Monomials(np.full(len(worth), self.num_terms - 2), table.sequences, worth)
            )
        term, products, coefficient = map(np.concatenate, zip(*pieces, strict=True))
        products, position = distinct_products(products)
        return products, matrix_of(term, position, (self.num_terms, len(products)), coefficient)

    def _link_variables(self, forest: Forest, deviations: Deviations, deviation: Ints) -> None:
        """Sets `on_variables`. A variable V bounds its infoset's rows, and enters one row above."""
        sequence = self._sequence[len(forest.infoset_of) :]
        infoset = forest.infoset_of[sequence]
        is_first = sequence == forest.first[infoset]
        self._variable = is_first.cumsum() - 1
        first_cell = np.flatnonzero(is_first)
        parent = forest.parent[infoset[first_cell]]
        owner = deviation[first_cell]

        # A deviation's cells are in the order of `deviations.sequences`.
        rank = np.zeros(len(forest.infoset_of), np.int64)
        rank[deviations.sequences] = np.arange(len(deviations.sequences))
        parent_cell = first_cell + rank[parent] - rank[sequence[first_cell]]
        own_row = self.incentive_rows[owner - (len(forest.sequence_bounds) - 1)]
        self._row_above = np.where(parent == deviations.entry[owner], own_row, parent_cell)

        count = len(first_cell)
        has_z = len(self._part_rows) > 0
        shape = (self.num_rows, count + has_z + self.has_floors)
        self.on_variables = (
            matrix_of(self._row_above, np.arange(count), shape)
            - matrix_of(np.arange(len(sequence)), self._variable, shape)
            + matrix_of(self._part_rows, np.full(len(self._part_rows), count), shape)
            - matrix_of(self._floor_rows, np.full(len(self._floor_rows), count + has_z), shape)
        )
        is_shortfall = np.arange(shape[1]) == count + has_z
        is_z = has_z & (np.arange(shape[1]) == count)
        self.variable_costs = is_z - tuning.FLOOR_PENALTIES[0] * is_shortfall
        self.variable_lower = np.where(is_shortfall, 0.0, -np.inf)


def _shares(weights: Floats, group: Ints) -> Floats:
    """Each weight's share of its group. A group without any weight is shared evenly."""
    totals = np.bincount(group, weights)[group]
    even = 1.0 / np.bincount(group)[group]
    return np.divide(weights, totals, out=even, where=totals > 0)
