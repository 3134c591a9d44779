"""The sequence form as matrices, for the linear programs over a device's members."""

import numpy as np
import numpy.typing as npt
from scipy import sparse

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Forest


def matrix_of(
    rows: Ints, columns: Ints, shape: tuple[int, int], entries: npt.ArrayLike = 1.0
) -> sparse.csr_array:
    """A sparse matrix. Entries at the same place add up."""
    return sparse.csr_array((np.full(len(rows), entries, np.float64), (rows, columns)), shape)


def parent_sequences(forest: Forest) -> Ints:
    """By sequence: the one before it; -1 for an empty one."""
    return np.append(forest.parent, -1)[forest.infoset_of]


def descendants(forest: Forest) -> sparse.csr_array:
    """Has a 1 at (t, s) if sequence s is t or lies below it."""
    parent = parent_sequences(forest)
    above, below = [np.arange(len(parent))], [np.arange(len(parent))]
    while (has_parent := parent[above[-1]] >= 0).any():
        above.append(parent[above[-1]][has_parent])
        below.append(below[-1][has_parent])
    return matrix_of(np.concatenate(above), np.concatenate(below), (len(parent), len(parent)))


def gradients_of(payoffs: Payoffs, profiles: Floats) -> Floats:
    """Every player's gradient, for profiles that come one to a row."""
    count, size = profiles.shape
    group, lane = np.divmod(np.arange(count), WIDTH)
    grouped, gradients = (zero_rows(-(-count // WIDTH), size) for _ in range(2))
    grouped[group, :, lane] = profiles
    payoffs.group_gradients(grouped, gradients)
    return gradients[group, :, lane]
