"""The payoff table laid out for its gradient, and the kernels that sum it.

The gradient at sequence s sums a *term* for each terminal where s is its player's last sequence:
that player's payoff times chance, times the other players' sequence weights.

Terms lie in rows of eight (see lanes.py), and a *batch* is a run of rows. A sequence with many
terms has a batch to itself. The others share batches with those of like length, one to a lane, and
are padded with zeros. So sums run in registers, and threads share no output.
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
from efce_spiel.numerics.threads import run_split
from efce_spiel.sequence_form.sharing import run_for_groups
from efce_spiel.sequence_form.treeplex import bounds_of

_MANY_TERMS = 8 * WIDTH


class Terms(NamedTuple):
    player_bounds: Ints  # Each player's batches.
    bounds: Ints  # Each batch's terms, padding included.
    sequences: Indices  # (batches, WIDTH): whose terms are in each lane. Spare lanes repeat.
    lanes: Ints  # By batch, the number of its sequences.
    payoff: Floats  # (rows, WIDTH).
    others: Indices  # (rows, players - 1, WIDTH): the other players' sequences.

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        start, stop = self.player_bounds[[players.start, players.stop]].tolist()
        run_split(sum_gradient, self.bounds, start, stop, self, profile, out)

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        if players is None:
            players = range(len(self.player_bounds) - 1)
        batches = range(
            self.player_bounds.item(players.start), self.player_bounds.item(players.stop)
        )
        arguments = (self, profiles, out)
        run_for_groups(_sum_group_gradients, self.bounds, batches, len(profiles), arguments)


def lay_out_terms(sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> Terms:
    """From the arrays of a `PayoffTable`."""
    counts = np.zeros(sequence_bounds[-1], np.int64)
    _count_terms(sequences, payoffs, counts)
    position = np.arange(len(counts))
    player = sequence_bounds.searchsorted(position, "right") - 1
    order = np.lexsort((-np.minimum(counts, _MANY_TERMS), player))
    is_alone = counts[order] >= _MANY_TERMS
    opens_run = is_alone | np.roll(is_alone, 1) | (position == sequence_bounds[player])
    owners, lanes = fill_lanes(order, opens_run)
    leaders = owners[:, 0]

    rows = bounds_of(np.where(lanes == 1, -(-counts[leaders] // WIDTH), counts[leaders]))
    terms = Terms(
        player_bounds=player[leaders].searchsorted(np.arange(len(sequence_bounds))),
        bounds=rows * WIDTH,
        sequences=owners.astype(np.uint32),
        lanes=lanes,
        payoff=zero_rows(rows[-1]),
        others=np.zeros((rows[-1], payoffs.shape[1] - 1, WIDTH), np.uint32),
    )
    batch, lane = np.nonzero(np.arange(WIDTH) < lanes[:, None])
    next_term, stride = np.empty_like(counts), np.empty_like(counts)
    next_term[order] = terms.bounds[batch] + lane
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
def _sum_group_gradients(
    terms: Terms, profiles: Floats, out: Floats, start: int, stop: int
) -> None:
    """Here a lane is one of a group's profiles, so terms are taken singly."""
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
        spread = terms.lanes[batch] == 1
        for lane in range(np.uint64(terms.lanes[batch])):
            total = broadcast(0.0)
            for row in _rows_of(terms, batch):
                subtotal = _group_term(terms, group, row, lane, opponents)
                if spread:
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
    first, end = terms.bounds[batch], terms.bounds[np.int64(batch) + 1]
    return range(np.uint64(first) // np.uint64(WIDTH), np.uint64(end) // np.uint64(WIDTH))


@kernel
def _count_terms(sequences: Indices, payoffs: Floats, counts: Ints) -> None:
    for terminal in range(len(payoffs)):
        for player in range(payoffs.shape[1]):
            counts[sequences[terminal, player]] += payoffs[terminal, player] != 0.0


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
                    terms.others[row, other, lane] = sequences[terminal, other + (other >= player)]
