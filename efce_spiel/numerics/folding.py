"""Folds a linear program along its symmetries, without knowing what they are.

Rows are coloured by their bounds, and columns by their costs. Each is then recoloured by the
multiset of (coefficient, colour) of its entries, until no colour splits. Summing the rows of each
colour, and averaging its columns, gives a small program with the same optimum (Grohe, Kersting,
Mladenov and Selman, 2014).

Colours are hashes, and coefficients are compared after rounding. So a folding can be wrong, and the
caller must check what it unfolds.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import sparse

from efce_spiel.numerics.compiled import Floats, Ints

Colours = npt.NDArray[np.uint64]

_IGNORED_BITS = np.uint64(16)  # Equal sums that were added in another order differ in the last few.


class Program(NamedTuple):
    """Maximise `costs @ x`, with `row_lower <= matrix @ x <= row_upper` and `x >= lower`."""

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    costs: Floats
    lower: Floats  # 0 or -inf.


class Folded(NamedTuple):
    """A folded program. Its variables are the totals of the columns of each colour."""

    program: Program
    row_colour: Ints
    column_colour: Ints

    @classmethod
    def not_at_all(cls, program: Program) -> "Folded":
        """The program itself, with a colour for each row and column."""
        rows, columns = program.matrix.shape
        return cls(program, np.arange(rows), np.arange(columns))

    def solution(self, folded_solution: Floats) -> Floats:
        """The whole program's solution."""
        return (folded_solution / np.bincount(self.column_colour))[self.column_colour]

    def duals(self, folded_duals: Floats) -> Floats:
        """The whole program's duals."""
        return folded_duals[self.row_colour]


class Colouring:
    """Call `refine` until it returns False, and then `fold`."""

    def __init__(self, program: Program) -> None:
        self._program = program
        matrix = program.matrix
        # A product with this matrix hashes each multiset, since integers overflow silently.
        self._hashed = sparse.csr_array(
            (_hash(matrix.data) | np.uint64(1), matrix.indices, matrix.indptr), matrix.shape
        )
        self._rows = _scramble(_hash(program.row_lower)) + _hash(program.row_upper)
        self._columns = _scramble(_hash(program.lower)) + _hash(program.costs)
        self._row_colours = 0

    def refine(self) -> bool:
        """Recolours the columns and then the rows. Returns whether any colour may have split."""
        self._columns = _scramble(_scramble(self._columns) + self._hashed.T @ self._rows)
        self._rows = _scramble(_scramble(self._rows) + self._hashed @ self._columns)
        before = self._row_colours
        self._row_colours = 1 + int(np.count_nonzero(np.diff(np.sort(self._rows))))
        return self._row_colours > before

    def fold(self) -> Folded:
        """The program of one row and one column for each colour."""
        program = self._program
        row_colour, row = _numbered(self._rows)
        column_colour, column = _numbered(self._columns)
        row_sizes = np.bincount(row_colour)
        column_sizes = np.bincount(column_colour)

        # All rows of a colour look alike to the colours of columns, so one can stand for them.
        entries = program.matrix[row].tocoo()
        colours = column_colour[entries.col]
        shape = (len(row), len(column))
        matrix = sparse.coo_array((entries.data, (entries.row, colours)), shape).tocsr()
        matrix.data *= row_sizes.repeat(np.diff(matrix.indptr)) / column_sizes[matrix.indices]
        folded = Program(
            matrix=matrix,
            row_lower=program.row_lower[row] * row_sizes,
            row_upper=program.row_upper[row] * row_sizes,
            costs=program.costs[column],
            lower=program.lower[column],
        )
        return Folded(folded, row_colour, column_colour)


def _numbered(colours: Colours) -> tuple[Ints, Ints]:
    """Numbers the colours as they first appear. Returns each item's number, and each first item."""
    _, first, position = np.unique(colours, return_index=True, return_inverse=True)
    order = first.argsort()
    return order.argsort()[position], first[order]


def _hash(numbers: Floats) -> Colours:
    bits = (numbers + 0.0).view(np.uint64)  # Adding zero turns -0 into 0.
    half = np.uint64(1) << (_IGNORED_BITS - np.uint64(1))
    return _scramble((bits + half) >> _IGNORED_BITS)


def _scramble(bits: Colours) -> Colours:
    """The output function of the SplitMix64 generator."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
