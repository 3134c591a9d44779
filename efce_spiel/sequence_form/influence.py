"""The payoff table laid out for one player's influence on the others, and the kernel for it.

`Payoffs.group_influence` defines the influence. Here the table's rows are sorted by the player's
sequence, so that each sum runs in registers and threads share no output.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import Lanes, broadcast, load, store


class InfluenceRows(NamedTuple):
    """The rows of the table that pay some other player, sorted by one player's sequence."""

    bounds: Ints  # The rows of each sequence of a profile, up to the player's last.
    others: Indices  # (rows, players - 1): the other players' sequences.
    payoffs: Floats  # (rows, players - 1): the other players' payoffs times chance.


def lay_out_influence(sequences: Indices, payoffs: Floats, player: int, end: int) -> InfluenceRows:
    """From the arrays of a `PayoffTable`, in whose profiles `player`'s sequences stop at `end`."""
    their_sequences = np.delete(sequences, player, axis=1)
    their_payoffs = np.delete(payoffs, player, axis=1)
    rows = np.flatnonzero(their_payoffs.any(axis=1))
    rows = rows[np.argsort(sequences[rows, player], kind="stable")]
    return InfluenceRows(
        bounds=sequences[rows, player].searchsorted(np.arange(end + 1)),
        others=np.ascontiguousarray(their_sequences[rows]),
        payoffs=np.ascontiguousarray(their_payoffs[rows]),
    )


@kernel
def sum_influence(
    rows: InfluenceRows, profiles: Floats, coefficients: Floats, out: Floats, start: int, stop: int
) -> None:
    """Writes the influence of the sequences `start:stop`."""
    opponents = rows.others.shape[1]
    for group in range(len(profiles)):
        # A step is compiled anew for each constant, which unrolls the loop over the opponents.
        if opponents == 1:
            _sum_group(rows, profiles[group], coefficients[group], out[group], start, stop, 1)
        else:
            _sum_group(
                rows, profiles[group], coefficients[group], out[group], start, stop, opponents
            )


@step
def _sum_group(
    rows: InfluenceRows,
    weights: Floats,
    coefficients: Floats,
    out: Floats,
    start: int,
    stop: int,
    opponents: int,
) -> None:
    for sequence in range(start, stop):
        total = broadcast(0.0)
        first = np.uint64(rows.bounds[sequence])
        end = np.uint64(rows.bounds[sequence + 1])
        for row in range(first, end):
            total += _row_influence(rows, weights, coefficients, row, opponents)
        store(out, sequence, total)


@step
def _row_influence(
    rows: InfluenceRows, weights: Floats, coefficients: Floats, row: int, opponents: int
) -> Lanes:
    """The sum over opponents of payoff times coefficient, times the other opponents' weights."""
    sequence = rows.others[row, 0]
    derivative = rows.payoffs[row, 0] * load(coefficients, sequence)
    product = load(weights, sequence)
    for opponent in range(1, opponents):
        sequence = rows.others[row, opponent]
        weight = load(weights, sequence)
        staked = rows.payoffs[row, opponent] * load(coefficients, sequence)
        derivative = derivative * weight + product * staked
        product *= weight
    return derivative
