"""The sequence form as sparse matrices, for the linear programs over a device's members.

SciPy loads `scipy.sparse` on first use, which takes a while. So no module imports it as it runs.
"""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import numpy.typing as npt
import scipy

from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.treeplex import Forest, bounds_of

if TYPE_CHECKING:  # PyInstaller packs only what it sees imported.
    import scipy.sparse

Matrix: TypeAlias = "scipy.sparse.csr_array"


def matrix_of(
    rows: Ints, columns: Ints, shape: tuple[int, int], entries: npt.ArrayLike = 1.0
) -> Matrix:
    """A sparse matrix with `entries` at (`rows`, `columns`). Entries at the same place add up."""
    values = np.full(len(rows), entries, np.float64)
    return scipy.sparse.csr_array((values, (rows, columns)), shape)


def matrix_by_rows(
    bounds: np.ndarray, columns: np.ndarray, width: int, entries: np.ndarray | None = None
) -> Matrix:
    """The matrix whose row r has the entries `bounds[r]:bounds[r + 1]`; by default, ones."""
    if entries is None:
        entries = np.ones(len(columns), np.int8)
    index = np.int32 if max(len(columns), width) < 2**31 else np.int64
    arrays = (entries, columns.astype(index, copy=False), bounds.astype(index, copy=False))
    return scipy.sparse.csr_array(arrays, (len(bounds) - 1, width))


def indicators(rows: Sequence[Sequence[int]], width: int) -> Matrix:
    """The matrix that has a 1 at the columns that each row lists."""
    columns = np.fromiter(itertools.chain.from_iterable(rows), np.int64)
    return matrix_by_rows(bounds_of([len(row) for row in rows]), columns, width)


def parent_sequences(forest: Forest) -> Ints:
    """For each sequence, the one before it; -1 for an empty sequence."""
    return np.append(forest.parent, -1)[forest.infoset_of]


def descendants(parent: Ints) -> Matrix:
    """The matrix that has a 1 at (t, s) if s is t or lies below it. A root's parent is -1."""
    size = len(parent)
    # Each round moves every pair's ancestor one step up, and drops the pairs that reach the top.
    ancestors = [np.arange(size)]
    sequences = [np.arange(size)]
    while len(ancestors[-1]):
        above = parent[ancestors[-1]]
        ancestors.append(above[above >= 0])
        sequences.append(sequences[-1][above >= 0])
    return matrix_of(np.concatenate(ancestors), np.concatenate(sequences), (size, size))
