"""The payoff table laid out for one player's influence on the others, and the kernel for it.

`Payoffs.group_influence` defines the influence. Here the table's rows are sorted by the player's
sequence, so that each sum runs in registers and threads share no output.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import Lanes, broadcast, load, store
from efce_spiel.sequence_form.sharing import run_for_groups


class InfluenceRows(NamedTuple):
    """The rows of the table that pay some other player, sorted by one player's sequence."""

    first_sequence: int  # Where the player's sequences begin in a profile.
    bounds: Ints  # The rows of each of the player's sequences.
    others: Indices  # (rows, players - 1): the other players' sequences.
    payoffs: Floats  # (rows, players - 1): the other players' payoffs times chance.

    def group_influence(self, profiles: Floats, coefficients: Floats, out: Floats) -> None:
        """See `Payoffs.group_influence`."""
        sequences = range(len(self.bounds) - 1)
        arguments = (self, profiles, coefficients, out)
        run_for_groups(_sum_influence, self.bounds, sequences, len(profiles), arguments)


def lay_out_influence(
    sequences: Indices, payoffs: Floats, sequence_bounds: Ints, player: int
) -> InfluenceRows:
    """The `InfluenceRows` of `player`, from the arrays of a `PayoffTable`."""
    their_sequences = np.delete(sequences, player, axis=1)
    their_payoffs = np.delete(payoffs, player, axis=1)
    rows = np.flatnonzero(their_payoffs.any(axis=1))
    rows = rows[np.argsort(sequences[rows, player], kind="stable")]
    first, end = sequence_bounds[player : player + 2].tolist()
    return InfluenceRows(
        first_sequence=first,
        bounds=sequences[rows, player].searchsorted(np.arange(first, end + 1)),
        others=np.ascontiguousarray(their_sequences[rows]),
        payoffs=np.ascontiguousarray(their_payoffs[rows]),
    )


@kernel
def _sum_influence(
    rows: InfluenceRows, profiles: Floats, coefficients: Floats, out: Floats, start: int, stop: int
) -> None:
    """Writes the influence of the player's sequences `start:stop`, in its own numbering."""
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
        store(out, rows.first_sequence + sequence, total)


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
