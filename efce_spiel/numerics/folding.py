"""Folds a linear program along its symmetries, without knowing what they are.

Rows are coloured by their bounds, and columns by their costs. Each is then recoloured by the
coefficients and colours of its entries, until no colour splits. Summing the rows of each colour,
and averaging its columns, gives a small program with the same optimum (Grohe, Kersting, Mladenov
and Selman, 2014).

Colours are hashes, and coefficients are compared after rounding. So a folding can be wrong, and the
caller must check what it unfolds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from efce_spiel.numerics.compiled import Floats, Ints

_IGNORED_BITS = 16  # Equal sums that were added in another order differ in the last few.
_CHUNK = 2**15  # Of numbers to scramble at a time, which then stay in the cache.


class Program(NamedTuple):
    """Maximise `costs @ x`, with `matrix @ x <= limits`, and x >= 0 where it is not free.

    The matrix is `direct` plus the product of the `factors`, which may be too large to form.
    """

    direct: Any
    factors: tuple[Any, ...]
    limits: Floats
    is_equality: np.ndarray
    costs: Floats
    is_free: np.ndarray


class Folding(NamedTuple):
    """Each row's and each column's colour, and the first of each colour."""

    row_colour: Ints
    column_colour: Ints
    first_rows: Ints
    first_columns: Ints

    @classmethod
    def not_at_all(cls, program: Program) -> "Folding":
        """A colour for each row and column."""
        rows, columns = (np.arange(count) for count in program.direct.shape)
        return cls(rows, columns, rows, columns)

    def summed(self, rows: Any, factors: tuple[Any, ...] = ()) -> Any:
        """Some rows times some factors, with the columns of each colour added up."""
        for factor in factors:
            rows = rows @ factor if factor.format == "csr" else (factor.T @ rows.T).T
        entries = rows.tocoo()
        places = (entries.row, self.column_colour[entries.col])
        shape = (rows.shape[0], len(self.first_columns))
        return scipy.sparse.csr_array((entries.data.astype(np.float64), places), shape)

    def fold(self, program: Program) -> Program:
        """The program whose variables are the totals of the columns of each colour."""
        # All rows of a colour look alike to the colours of columns, so one can stand for them.
        rows = self.first_rows
        first, *others = program.factors
        matrix = self.summed(program.direct[rows])
        matrix += self.summed(first[rows].astype(np.float64), tuple(others))
        row_sizes = np.bincount(self.row_colour)
        column_sizes = np.bincount(self.column_colour)
        matrix.data *= row_sizes.repeat(np.diff(matrix.indptr)) / column_sizes[matrix.indices]
        columns = self.first_columns
        limits = program.limits[rows] * row_sizes
        is_equality = program.is_equality[rows]
        return Program(
            matrix, (), limits, is_equality, program.costs[columns], program.is_free[columns]
        )


def find_folding(program: Program, max_rows: float, check: Callable[[], None]) -> Folding | None:
    """The coarsest folding; None if it has too many rows. `check` may raise to stop the work."""
    # Integers overflow silently, so a product with these hashes the entries of each row.
    direct = _hashed(program.direct)
    factors = [_hashed(factor) for factor in program.factors]

    def times(colours: Ints, first: Any, chain: list[Any]) -> Ints:
        total = first @ colours
        for factor in chain:
            check()
            colours = factor @ colours
        total += colours
        return total

    rows = _scramble(_hash(program.limits) + program.is_equality)
    columns = _scramble(_hash(program.costs) + program.is_free)
    count = 0
    while True:
        columns = _scramble(_scramble(columns) + times(rows, direct.T, [f.T for f in factors]))
        rows = _scramble(_scramble(rows) + times(columns, direct, factors[::-1]))
        before = count
        count = 1 + int(np.count_nonzero(np.diff(np.sort(rows))))
        if count > max_rows:
            return None
        if count <= before:
            break
    row_colour, first_rows = _numbered(rows)
    check()
    column_colour, first_columns = _numbered(columns)
    return Folding(row_colour, column_colour, first_rows, first_columns)


def _numbered(colours: Ints) -> tuple[Ints, Ints]:
    """Numbers the colours as they first appear. Returns each item's number, and each first item."""
    _, first, position = np.unique(colours, return_index=True, return_inverse=True)
    order = first.argsort()
    return order.argsort()[position], first[order]


def _hashed(matrix: Any) -> Any:
    """A matrix of integers stays as it is."""
    if matrix.dtype.kind == "i":
        return matrix
    return type(matrix)((_hash(matrix.data) | 1, matrix.indices, matrix.indptr), matrix.shape)


def _hash(numbers: Floats) -> Ints:
    bits = (numbers + 0.0).view(np.int64)  # Adding zero turns -0 into 0.
    bits += 1 << (_IGNORED_BITS - 1)
    bits >>= _IGNORED_BITS
    return _scramble(bits)


def _scramble(numbers: Ints) -> Ints:
    """The output function of the SplitMix64 generator, in place."""
    for start in range(0, len(numbers), _CHUNK):
        bits = numbers[start : start + _CHUNK].view(np.uint64)
        bits += np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(factor)
    return numbers
