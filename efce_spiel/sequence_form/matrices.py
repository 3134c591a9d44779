"""The sequence form as sparse matrices, for the linear programs over a device's members."""

import numpy as np
import numpy.typing as npt
from scipy import sparse

from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.treeplex import Forest


def matrix_of(
    rows: Ints, columns: Ints, shape: tuple[int, int], entries: npt.ArrayLike = 1.0
) -> sparse.csr_array:
    """A sparse matrix with `entries` at (`rows`, `columns`). Entries at the same place add up."""
    values = np.full(len(rows), entries, np.float64)
    return sparse.csr_array((values, (rows, columns)), shape)


def parent_sequences(forest: Forest) -> Ints:
    """For each sequence, the one before it; -1 for an empty sequence."""
    return np.append(forest.parent, -1)[forest.infoset_of]


def descendants(parent: Ints) -> sparse.csr_array:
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
