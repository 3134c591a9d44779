"""The payoffs of a game in sequence form, and their gradient.

The gradient at sequence s sums, over the terminals where s is its player's last sequence, that
player's payoff times chance times the other players' sequence weights.
"""

import functools
from typing import NamedTuple, Protocol

import numpy as np
import numpy.typing as npt

from efce_spiel.tree.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.tree.lanes import broadcast, load, store
from efce_spiel.tree.threads import run_split
from efce_spiel.tree.treeplex import bounds_of


class Payoffs(Protocol):
    """What solving and evaluating need of the payoffs, wherever they are held."""

    @property
    def is_local(self) -> bool:
        """Whether `table` is available, and no call can fail."""

    @property
    def num_terminals(self) -> int:
        """The number of rows in the table."""

    def table(self) -> "PayoffTable":
        """The whole table, or an error that says why it is not to be had."""

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        """Writes the gradient of `players` to their part of `out`; both are profiles."""

    def group_gradients(self, profiles: Floats, out: Floats) -> None:
        """Every player's gradient for many profiles, in arrays of (groups, sequences, WIDTH)."""

    def close(self) -> None:
        """Releases whatever is held outside this process."""


class Terms(NamedTuple):
    """The table again, once for each player and sorted by that player's sequence.

    A gradient entry is then one running sum: nothing is scattered, and threads share no output.
    """

    bounds: npt.NDArray[np.uint64]  # By sequence.
    payoff: Floats
    others: Indices  # (terms, players - 1): the other players' sequences.

    def gradient(self, profile: Floats, start: int, stop: int, out: Floats) -> None:
        """Writes the gradient at sequences `start:stop` to `out`."""
        run_split(sum_gradient, self.bounds, start, stop, self, profile, out)

    def group_gradients(self, profiles: Floats, out: Floats) -> None:
        run_split(_sum_group_gradients, self.bounds, 0, profiles.shape[1], self, profiles, out)


class PayoffTable:
    """Payoffs held in this process.

    Attributes:
        sequences: (terminals, players): each player's last sequence, as an index into a profile.
        payoffs: (terminals, players): each player's payoff times the probability of chance.
        sequence_bounds: where each player's sequences begin in a profile.
    """

    is_local = True

    def __init__(self, sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> None:
        self.sequences = sequences
        self.payoffs = payoffs
        self.sequence_bounds = sequence_bounds

    @classmethod
    def merged(cls, sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> "PayoffTable":
        """Adds up terminals that share all their sequences, and drops those worth 0 to all."""
        narrow = sequences.astype(np.min_scalar_type(sequence_bounds[-1]))  # Sorts by radix.
        order = np.lexsort(narrow.T[::-1])
        table = cls(np.empty_like(sequences), np.empty_like(payoffs), sequence_bounds)
        count = _merge_runs(sequences, payoffs, order, table.sequences, table.payoffs)
        return cls(table.sequences[:count], table.payoffs[:count], sequence_bounds)

    @property
    def num_terminals(self) -> int:
        return len(self.payoffs)

    @functools.cached_property
    def terms(self) -> Terms:
        counts = np.zeros(self.sequence_bounds[-1], np.int64)
        for sequences, payoffs in zip(self.sequences.T, self.payoffs.T, strict=True):
            counts += np.bincount(sequences[payoffs != 0], minlength=len(counts))
        bounds = bounds_of(counts)
        others = np.empty((bounds[-1], self.payoffs.shape[1] - 1), np.uint32)
        terms = Terms(bounds.astype(np.uint64), np.empty(bounds[-1]), others)
        _sort_terms(self.sequences, self.payoffs, bounds, terms)
        return terms

    def table(self) -> "PayoffTable":
        return self

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        start, stop = self.sequence_bounds[[players.start, players.stop]].tolist()
        self.terms.gradient(profile, start, stop, out)

    def group_gradients(self, profiles: Floats, out: Floats) -> None:
        self.terms.group_gradients(profiles, out)

    def close(self) -> None:
        pass


@kernel
def sum_gradient(terms: Terms, profile: Floats, out: Floats, start: int, stop: int) -> None:
    opponents = terms.others.shape[1]
    # A constant count lets the compiler unroll the product.
    if opponents == 1:
        _sum_terms(terms, profile, out, start, stop, np.int64(1))
    elif opponents == 2:
        _sum_terms(terms, profile, out, start, stop, np.int64(2))
    elif opponents == 3:
        _sum_terms(terms, profile, out, start, stop, np.int64(3))
    else:
        _sum_terms(terms, profile, out, start, stop, np.int64(opponents))


@step
def _sum_terms(
    terms: Terms, profile: Floats, out: Floats, start: int, stop: int, opponents: np.int64
) -> None:
    for sequence in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for term in range(terms.bounds[sequence], terms.bounds[sequence + np.uint64(1)]):
            product = terms.payoff[term]
            for opponent in range(opponents):
                product *= profile[terms.others[term, opponent]]
            total += product
        out[sequence] = total


@kernel
def _sum_group_gradients(
    terms: Terms, profiles: Floats, out: Floats, start: int, stop: int
) -> None:
    for group in range(len(profiles)):
        base = group * profiles.shape[1]
        for sequence in range(start, stop):
            total = broadcast(0.0)
            for term in range(terms.bounds[sequence], terms.bounds[sequence + 1]):
                product = broadcast(terms.payoff[term])
                for opponent in range(terms.others.shape[1]):
                    product *= load(profiles, base + terms.others[term, opponent])
                total += product
            store(out, base + sequence, total)


@kernel
def _merge_runs(
    sequences: Indices, payoffs: Floats, order: Ints, kept: Indices, totals: Floats
) -> int:
    """Visits the terminals in sorted `order`, and returns the number of rows written."""
    count = 0
    for terminal in order:
        repeats, matters = count > 0, False
        for player in range(payoffs.shape[1]):
            repeats = repeats and kept[count - 1, player] == sequences[terminal, player]
            matters = matters or payoffs[terminal, player] != 0.0
        if repeats:
            for player in range(payoffs.shape[1]):
                totals[count - 1, player] += payoffs[terminal, player]
        elif matters:
            for player in range(payoffs.shape[1]):
                kept[count, player] = sequences[terminal, player]
                totals[count, player] = payoffs[terminal, player]
            count += 1
    return count


@kernel
def _sort_terms(sequences: Indices, payoffs: Floats, next_term: Ints, terms: Terms) -> None:
    """A counting sort; `next_term` starts as the terms' bounds and is used up."""
    for player in range(payoffs.shape[1]):
        for terminal in range(len(payoffs)):
            if payoffs[terminal, player] != 0.0:
                term = next_term[sequences[terminal, player]]
                next_term[sequences[terminal, player]] += 1
                terms.payoff[term] = payoffs[terminal, player]
                for other in range(payoffs.shape[1] - 1):
                    terms.others[term, other] = sequences[terminal, other + (other >= player)]
