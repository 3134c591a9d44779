"""Helpers for kernels: vectors that run along the lanes of adjacent rows.

A vector is named by its array and its first row: entry i is lane i % WIDTH of row i // WIDTH from
there. Arrays are flat, and nothing here checks bounds.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import WIDTH, broadcast, load, store


@step
def rows_for(entries: int) -> int:
    """The number of rows that hold so many entries."""
    return (entries + WIDTH - 1) // WIDTH


@step
def entry(array: Floats, vector: int, index: int) -> float:
    """Reads one entry. An unsigned index spares Numba its check for a negative one."""
    return array[np.uint64(vector * WIDTH + index)]


@step
def set_entry(array: Floats, vector: int, index: int, value: float) -> None:
    """Writes one entry."""
    array[np.uint64(vector * WIDTH + index)] = value


@step
def clear(array: Floats, vector: int, rows: int) -> None:
    """Sets a vector to zero."""
    for row in range(rows):
        store(array, vector + row, broadcast(0.0))


@step
def add_multiple(array: Floats, vector: int, factor: float, other: int, rows: int) -> None:
    """Adds `factor` times the vector `other` to `vector`."""
    for row in range(rows):
        total = load(array, vector + row) + factor * load(array, other + row)
        store(array, vector + row, total)
