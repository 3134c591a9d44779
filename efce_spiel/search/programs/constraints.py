"""The linear program for the best equilibrium, over any description of devices by their products.

Its rows act on *terms* (see `plan_graph.products`): first what obedience earns at each sequence,
then one for each cell of each deviation, and last the mean of the caller's function.

The best continuation is a maximum, which rows bound from above. Let V[j, d] be a free variable for
each infoset j in the region of deviation d. With v the values and u >= 0, maximise z, where

    term(s, d) + sum over infosets k below s of V[k, d] - V[j, d] <= 0   for each cell, s at j
    V at the top of d's region - what obedience earns there <= 0         for each deviation
    v - the terms that make it up = 0                                    for each value
    z - the part <= 0                                                    for each part
    -u - the floor's row <= 0                                            for each floor

Every payoff is counted in its player's units.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy

from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.numerics.folding import Program
from efce_spiel.search.deviations import Deviations, Disobedience
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.matrices import Matrix, descendants, matrix_by_rows, matrix_of
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.plan_graph.products import (
    Monomials,
    distinct_products,
    ledger_terms,
    monomials_of,
)
from efce_spiel.sequence_form.treeplex import Forest, bounds_of

FIRST_FINE = 1e3  # On the shortfall u. A larger one costs precision.


class Formulation(NamedTuple):
    """What a program is made from.

    Attributes:
        forest, table: the game.
        function: a table of the caller's function, if there is one.
        concept: the kind of equilibrium.
        deviations: those that may gain nothing. A player who has none is committed.
        units: what counts as 1 of each value.
        rows: the objective's parts and then its floors, each in its `row_units`.
    """

    forest: Forest
    table: PayoffTable
    function: PayoffTable | None
    concept: Concept
    deviations: Deviations
    units: Values
    rows: Floats
    row_units: Floats
    num_parts: int

    @property
    def unit(self) -> float:
        """That of the objective."""
        return float(self.row_units[0])


class Terms(NamedTuple):
    """How some terms depend on the probabilities of products: a list of monomials, term by term.

    A payoff is known by its position in `payoffs_of`, so that it can be looked up in fractions too.
    """

    products: Indices  # In rising order.
    bounds: Ints  # By term.
    product: np.ndarray  # By monomial, as is the next.
    payoff: np.ndarray

    @classmethod
    def of(cls, blocks: list[Monomials], count: int, others: Sequence[Indices] = ()) -> "Terms":
        """Those of `count` terms. `products` comes to hold the `others` too."""
        products, position = distinct_products(np.vstack([*(b.products for b in blocks), *others]))
        payoff = np.concatenate([block.payoff for block in blocks], dtype=np.int32)
        sizes = np.bincount(np.concatenate([block.term for block in blocks]), minlength=count)
        return cls(products, bounds_of(sizes), position[: len(payoff)].astype(np.int32), payoff)

    def matrix(self, payoffs: Floats) -> Matrix:
        """(terms, products)."""
        return matrix_by_rows(self.bounds, self.product, len(self.products), payoffs[self.payoff])


class Polytope(NamedTuple):
    """A description of devices: columns x >= 0 with `equalities @ x` = (1, 0, 0, ...)."""

    equalities: Matrix
    plays: Matrix  # (columns, products): the probability of a product is the sum of its columns.


def payoffs_of(formulation: Formulation) -> Floats:
    """The payoffs of the game's table, row by row, and then those of the function's; in units."""
    payoffs = (formulation.table.payoffs / formulation.units.players).ravel()
    if formulation.function is None:
        return payoffs
    return np.append(payoffs, formulation.function.payoffs[:, 0] / formulation.units.function)


def list_terms(formulation: Formulation, check: Callable[[], None]) -> Terms:
    """The terms of the constraints."""
    forest = formulation.forest
    deviation, cell_sequence = formulation.deviations.cells()
    sequences = np.arange(len(forest.infoset_of))
    sequence = np.append(sequences, cell_sequence)
    condition = np.append(sequences, formulation.deviations.condition[deviation])
    blocks = []
    for block in monomials_of(forest, formulation.table, sequence, condition):
        check()
        blocks.append(block)
    if formulation.function is not None:
        products = formulation.function.sequences
        payoffs = formulation.table.payoffs.size + np.arange(len(products))
        blocks.append(Monomials(np.full(len(products), len(sequence)), products, payoffs))

    others = [forest.sequence_bounds[None, :-1].astype(np.uint32)]
    if (
        not formulation.concept.sees_advice
    ):  # A flow's members must have its report, in every figure.
        others += [
            block.products
            for block in monomials_of(forest, formulation.table, *ledger_terms(forest))
        ]
    return Terms.of(blocks, len(sequence) + 1, others)


def program_over(formulation: Formulation, terms: Terms, polytope: Polytope) -> Program:
    """Its columns are the polytope's, then V, v, z and u. Its rows begin with the polytope's."""
    on_terms, on_v = _incentive_rows(formulation)
    rows = formulation.rows
    num_values = rows.shape[1] - 1
    is_part = np.arange(len(rows)) < formulation.num_parts
    goal = np.vstack(
        [np.eye(num_values, num_values + 2), np.c_[-rows[:, :num_values], is_part, -1.0 * ~is_part]]
    )
    direct = _side_by_side([polytope.equalities, on_v, scipy.sparse.csr_array(goal)])

    height, width = direct.shape
    num_equalities, num_columns = polytope.equalities.shape
    bounds = np.pad(on_terms.indptr, (num_equalities, len(rows)), "edge")
    plays = polytope.plays
    play_bounds = np.pad(plays.indptr, (0, width - num_columns), "edge")
    factors = (
        matrix_by_rows(bounds, on_terms.indices, on_terms.shape[1], on_terms.data),
        terms.matrix(payoffs_of(formulation)),
        matrix_by_rows(play_bounds, plays.indices, plays.shape[1]).T,
    )
    limits = np.zeros(height)
    limits[0] = 1.0
    limits[-len(rows) :] = Values.of(rows).constant
    is_equality = np.zeros(height, bool)
    is_equality[:num_equalities] = True
    is_equality[-len(goal) : -len(rows)] = True
    costs = np.zeros(width)
    costs[-2:] = (1.0, -FIRST_FINE)
    is_free = np.zeros(width, bool)
    is_free[num_columns:-1] = True
    return Program(direct, factors, limits, is_equality, costs, is_free)


def split_duals(formulation: Formulation, duals: np.ndarray) -> list[np.ndarray]:
    """Those of the polytope's rows, the cells, the deviations, and the objective's rows."""
    deviations = formulation.deviations
    sizes = [deviations.cell_bounds[-1], len(deviations.player) - formulation.table.num_players]
    sizes += [formulation.table.num_players + 1, len(formulation.rows)]
    polytope, cells, rates, _, rows = np.split(duals, len(duals) - np.cumsum(sizes[::-1])[::-1])
    return [polytope, cells, np.append(np.zeros(formulation.table.num_players, int), rates), rows]


def multipliers_of(formulation: Formulation, duals: np.ndarray) -> Multipliers:
    """The program's duals, in the game's units. They may be floats or fractions."""
    _, shares, rates, rows = split_duals(formulation, duals)
    rates = rates * like(
        duals, formulation.unit / formulation.units.players[formulation.deviations.player]
    )
    rows = rows.clip(0) * like(duals, formulation.unit / formulation.row_units)
    return Multipliers(rows, Disobedience(formulation.deviations, rates, shares))


def like(numbers: np.ndarray, floats: Floats | float) -> Any:
    """Some floats; as fractions, if the `numbers` are."""
    return np.frompyfunc(Fraction, 1, 1)(floats) if numbers.dtype == object else np.array(floats)


def _incentive_rows(formulation: Formulation) -> tuple[Matrix, Matrix]:
    """The rows of the cells, deviations and values on the terms; and the first two kinds on V."""
    forest = formulation.forest
    deviations = formulation.deviations
    size = len(forest.infoset_of)
    roots = formulation.table.num_players
    deviation, sequence = deviations.cells()
    cells = len(sequence)

    above = np.where(np.arange(len(deviations.above)) < roots, -1, deviations.above)
    nearest = matrix_of(deviations.nearest, np.arange(size), (len(above), size))
    given_up = descendants(above) @ nearest  # A root gives up all of its player's value.
    given_up = given_up[np.roll(np.arange(len(above)), -roots)]
    bounds = np.concatenate([np.arange(cells), cells + given_up.indptr, [cells + given_up.nnz + 1]])
    columns = np.concatenate([size + np.arange(cells), given_up.indices, [size + cells]])
    signs = np.where(np.arange(len(columns)) < cells, np.int8(1), np.int8(-1))
    on_terms = matrix_by_rows(bounds, columns, size + cells + 1, signs)

    # A variable V bounds its infoset's rows, and enters one row above.
    infoset = forest.infoset_of[sequence]
    is_first = sequence == forest.first[infoset]
    owner = deviation[is_first]
    parent = forest.parent[infoset[is_first]]
    is_top = parent == deviations.entry[owner]
    row_above = np.where(is_top, cells + owner - roots, deviations.cell_of(owner, parent))
    shape = (cells + len(above) - roots, len(owner))
    entering = matrix_of(row_above, np.arange(len(owner)), shape)
    return on_terms, entering - matrix_of(np.arange(cells), is_first.cumsum() - 1, shape)


def _side_by_side(blocks: list[Matrix]) -> Matrix:
    """The block diagonal matrix. SciPy's own makes several copies."""
    starts = bounds_of([block.shape[1] for block in blocks]).tolist()
    bounds = bounds_of(np.concatenate([np.diff(block.indptr) for block in blocks]))
    columns = np.concatenate(
        [block.indices + start for block, start in zip(blocks, starts, strict=False)]
    )
    entries = np.concatenate([block.data for block in blocks], dtype=np.float64)
    return matrix_by_rows(bounds, columns, starts[-1], entries)
