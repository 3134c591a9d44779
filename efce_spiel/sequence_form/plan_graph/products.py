"""Writes the sums that measure a device as linear functions of the probabilities of products.

A *term* (s, c) is a device's mean of x[c] l[s]: what sequence s earns, counted only when the
*condition* c, a sequence of the same player, is recommended. A ledger's cells are such terms, and
obedience earns the terms (s, s).
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import (
    Forest,
    bounds_of,
    expand_ranges,
    players_of,
    triggers_of,
)


class Monomials(NamedTuple):
    """Each adds its coefficient, times the probability of its product, to one term."""

    term: Ints
    products: Indices  # (monomials, players).
    coefficient: Floats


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


def monomials_of(forest: Forest, table: PayoffTable, sequence: Ints, condition: Ints) -> Monomials:
    """Those of the terms (`sequence`, `condition`), which are numbered in that order."""
    row, player = np.nonzero(table.payoffs)
    earner = table.sequences[row, player]
    by_sequence = earner.argsort(kind="stable")
    bounds = bounds_of(np.bincount(earner, minlength=len(forest.infoset_of)))

    term, position = expand_ranges(bounds[sequence], bounds[sequence + 1])
    row = row[by_sequence][position]
    player = players_of(forest, sequence)[term]
    products = table.sequences[row]
    products[np.arange(len(term)), player] = condition[term]
    return Monomials(term, products, table.payoffs[row, player])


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
