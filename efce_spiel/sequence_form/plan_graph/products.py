"""Writes the sums that measure a device as linear functions of the probabilities of products.

A *term* (s, c) is a device's mean of x[c] l[s]: what sequence s earns, counted only when the
*condition* c, a sequence of the same player, is recommended. A ledger's cells are such terms, and
obedience earns the terms (s, s).
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Indices, Ints
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import (
    Forest,
    bounds_of,
    expand_ranges,
    players_of,
    triggers_of,
)

_BLOCK_MONOMIALS = 2**19  # Each block takes a fraction of a second.


class Monomials(NamedTuple):
    """Each adds one of a table's payoffs, times the probability of its product, to one term."""

    term: Ints
    products: Indices  # (monomials, players).
    payoff: Ints  # Its position among the table's payoffs, row by row.


def lone_products(forest: Forest) -> Ints:
    """For each sequence, the product in which all the other players' sequences are empty."""
    sequences = np.arange(len(forest.infoset_of))
    products = np.tile(forest.sequence_bounds[:-1], (len(sequences), 1))
    products[sequences, players_of(forest, sequences)] = sequences
    return products


def ledger_terms(forest: Forest) -> tuple[Ints, Ints]:
    """The sequence and the condition of what obedience earns, and then of each cell."""
    sequences = np.arange(len(forest.infoset_of))
    in_cell, trigger = triggers_of(forest, sequences)
    return np.append(sequences, in_cell), np.append(sequences, trigger)


def monomials_of(
    forest: Forest, table: PayoffTable, sequence: Ints, condition: Ints
) -> Iterator[Monomials]:
    """Those of the terms (`sequence`, `condition`), in blocks, and in the order of the terms."""
    payoffs = np.flatnonzero(table.payoffs)
    earner = table.sequences.ravel()[payoffs]
    payoffs = payoffs[earner.argsort(kind="stable")]
    bounds = bounds_of(np.bincount(earner, minlength=len(forest.infoset_of)))

    counted = np.diff(bounds)[sequence].cumsum()
    ends = counted.searchsorted(np.arange(0, counted.max(initial=0), _BLOCK_MONOMIALS)[1:])
    for start, stop in itertools.pairwise([0, *ends.tolist(), len(sequence)]):
        own = sequence[start:stop]
        term, position = expand_ranges(bounds[own], bounds[own + 1])
        row, player = np.divmod(payoffs[position], table.num_players)
        products = table.sequences[row]
        products[np.arange(len(term)), player] = condition[start + term]
        yield Monomials(start + term, products, payoffs[position])


def distinct_products(products: np.ndarray) -> tuple[Indices, Ints]:
    """The distinct rows in rising order, and the position of each given row among them."""
    keys = np.zeros(len(products), np.int64)
    for sequences in products.T:
        base = int(sequences.max(initial=0)) + 1
        if int(keys.max(initial=0)) >= 2**62 // base:  # Ranks keep the order, and cannot overflow.
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + sequences
    distinct, position = np.unique(keys, return_inverse=True)
    example = np.empty(len(distinct), np.int64)
    example[position] = np.arange(len(keys))
    return products[example].astype(np.uint32), position


def find_products(products: np.ndarray, among: Indices) -> Ints:
    """The position of each product among some that are in rising order.

    Raises:
        KeyError: one is missing.
    """
    positions = _as_strings(among).searchsorted(_as_strings(products))
    if not np.array_equal(among.take(positions, axis=0, mode="clip"), products):
        raise KeyError("A product is missing.")
    return positions


def _as_strings(products: np.ndarray) -> np.ndarray:
    """With their high bytes first, rows sort as the strings of their bytes do."""
    return np.ascontiguousarray(products, ">u4").view(f"S{4 * products.shape[1]}")[:, 0]
