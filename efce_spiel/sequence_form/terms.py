"""The payoff table laid out for its gradient, and the kernels that sum it.

The gradient at sequence s sums a *term* for each terminal where s is its player's last sequence:
that player's payoff times chance, times the other players' sequence weights.

Terms lie in rows of eight lanes (see numerics/lanes.py), and a *batch* is a run of rows. A sequence
with many terms has a batch to itself. The others share batches with those of like length, one to a
lane, and are padded with zeros. So sums run in registers, and threads share no output.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    fill_lanes,
    gather,
    lane_sum,
    load,
    scatter,
    store,
    zero_rows,
)
from efce_spiel.sequence_form.treeplex import bounds_of

_MANY_TERMS = 8 * WIDTH  # From so many on, a sequence has a batch to itself.


class Terms(NamedTuple):
    """The terms of every player's gradient, in batches."""

    player_bounds: Ints  # Each player's batches.
    bounds: Ints  # Each batch's terms, padding included.
    sequences: Indices  # (batches, WIDTH): whose terms are in each lane. Spare lanes repeat.
    lanes: Ints  # By batch, the number of its sequences.
    payoff: Floats  # (rows, WIDTH).
    others: Indices  # (rows, players - 1, WIDTH): the other players' sequences.


NO_TERMS = Terms(
    player_bounds=np.zeros(1, np.int64),
    bounds=np.zeros(1, np.int64),
    sequences=np.zeros((0, WIDTH), np.uint32),
    lanes=np.zeros(0, np.int64),
    payoff=np.zeros((0, WIDTH)),
    others=np.zeros((0, 0, WIDTH), np.uint32),
)


def lay_out_terms(sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> Terms:
    """The `Terms` of a table, from the arrays of a `PayoffTable`."""
    counts = np.zeros(sequence_bounds[-1], np.int64)
    for own_sequences, own_payoffs in zip(sequences.T, payoffs.T, strict=True):
        counts += np.bincount(own_sequences[own_payoffs != 0], minlength=len(counts))

    # Sort each player's sequences by their number of terms, and deal them into batches.
    position = np.arange(len(counts))
    player = sequence_bounds.searchsorted(position, "right") - 1
    order = np.lexsort((-np.minimum(counts, _MANY_TERMS), player))
    is_alone = counts[order] >= _MANY_TERMS
    follows_one_alone = np.roll(is_alone, 1)
    opens_player = position == sequence_bounds[player]
    owners, lanes = fill_lanes(order, is_alone | follows_one_alone | opens_player)

    # A batch's first sequence has the most terms. If it is the only one, it fills every lane.
    leaders = owners[:, 0]
    rows = np.where(lanes == 1, -(-counts[leaders] // WIDTH), counts[leaders])
    num_rows = rows.sum()
    terms = Terms(
        player_bounds=player[leaders].searchsorted(np.arange(len(sequence_bounds))),
        bounds=bounds_of(rows) * WIDTH,
        sequences=owners.astype(np.uint32),
        lanes=lanes,
        payoff=zero_rows(num_rows),
        others=np.zeros((num_rows, payoffs.shape[1] - 1, WIDTH), np.uint32),
    )

    # For each sequence: where its first term goes, and how far apart its terms lie.
    batch, lane = np.nonzero(np.arange(WIDTH) < lanes[:, None])
    next_term = np.empty_like(counts)
    next_term[order] = terms.bounds[batch] + lane
    stride = np.empty_like(counts)
    stride[order] = np.where(lanes[batch] == 1, 1, WIDTH)
    _place_terms(sequences, payoffs, next_term, stride, terms)
    return terms


@kernel
def sum_gradient(terms: Terms, profile: Floats, out: Floats, start: int, stop: int) -> None:
    """Writes the gradient at the sequences of batches `start:stop` to `out`."""
    opponents = terms.others.shape[1]
    # A step is compiled anew for each constant, which unrolls the product.
    if opponents == 1:
        _sum_batches(terms, profile, out, start, stop, 1)
    elif opponents == 2:
        _sum_batches(terms, profile, out, start, stop, 2)
    else:
        _sum_batches(terms, profile, out, start, stop, opponents)


@step
def _sum_batches(
    terms: Terms, profile: Floats, out: Floats, start: int, stop: int, opponents: int
) -> None:
    for batch in range(np.uint64(start), np.uint64(stop)):
        total = broadcast(0.0)
        for row in _rows_of(terms, batch):
            product = load(terms.payoff, row)
            for opponent in range(opponents):
                product *= gather(profile, 0, terms.others, np.int64(row) * opponents + opponent)
            total += product
        if terms.lanes[batch] == 1:
            out[terms.sequences[batch, 0]] = lane_sum(total)
        else:
            scatter(out, 0, terms.sequences, batch, total, terms.lanes[batch])


@kernel
def sum_group_gradients(terms: Terms, profiles: Floats, out: Floats, start: int, stop: int) -> None:
    """As `sum_gradient`. Here a lane is one of a group's profiles, so terms are taken singly."""
    opponents = terms.others.shape[1]
    for group in range(len(profiles)):
        if opponents == 1:
            _sum_group(terms, profiles[group], out[group], start, stop, 1)
        elif opponents == 2:
            _sum_group(terms, profiles[group], out[group], start, stop, 2)
        elif opponents == 3:
            _sum_group(terms, profiles[group], out[group], start, stop, 3)
        else:
            _sum_group(terms, profiles[group], out[group], start, stop, opponents)


@step
def _sum_group(
    terms: Terms, group: Floats, out: Floats, start: int, stop: int, opponents: int
) -> None:
    for batch in range(np.uint64(start), np.uint64(stop)):
        fills_every_lane = terms.lanes[batch] == 1
        for lane in range(np.uint64(terms.lanes[batch])):
            total = broadcast(0.0)
            for row in _rows_of(terms, batch):
                subtotal = _group_term(terms, group, row, lane, opponents)
                if fills_every_lane:
                    for further in range(np.uint64(1), np.uint64(WIDTH)):
                        subtotal += _group_term(terms, group, row, further, opponents)
                total += subtotal
            store(out, terms.sequences[batch, lane], total)


@step
def _group_term(terms: Terms, group: Floats, row: int, lane: int, opponents: int) -> Lanes:
    product = broadcast(terms.payoff[row, lane])
    for opponent in range(opponents):
        product *= load(group, terms.others[row, opponent, lane])
    return product


@step
def _rows_of(terms: Terms, batch: int) -> range:
    """Unsigned, which spares Numba's test for a negative index."""
    first = terms.bounds[batch]
    end = terms.bounds[np.int64(batch) + 1]
    return range(np.uint64(first) // np.uint64(WIDTH), np.uint64(end) // np.uint64(WIDTH))


@kernel
def _place_terms(
    sequences: Indices, payoffs: Floats, next_term: Ints, stride: Ints, terms: Terms
) -> None:
    """A counting sort, which uses `next_term` up."""
    for player in range(payoffs.shape[1]):
        for terminal in range(len(payoffs)):
            if payoffs[terminal, player] != 0.0:
                sequence = sequences[terminal, player]
                row, lane = divmod(np.uint64(next_term[sequence]), np.uint64(WIDTH))
                next_term[sequence] += stride[sequence]
                terms.payoff[row, lane] = payoffs[terminal, player]
                for other in range(payoffs.shape[1] - 1):
                    column = other if other < player else other + 1
                    terms.others[row, other, lane] = sequences[terminal, column]
