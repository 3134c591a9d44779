"""What the package asks of a game's payoffs, and their plain form: a table.

The table has a row for each terminal: every player's last sequence, and every player's payoff
times the probability of chance. A player's *gradient* at one of its sequences is the sum, over the
rows that name that sequence, of its payoff times the other players' sequence weights.

Many profiles at once are held in *groups* of WIDTH, one to a lane (see numerics/lanes.py), in an
array of shape (groups, sequences, WIDTH).
"""

import functools
from typing import Protocol

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.sequence_form.frozen import frozen
from efce_spiel.sequence_form.influence import InfluenceRows, lay_out_influence, sum_influence
from efce_spiel.sequence_form.terms import Terms, lay_out_terms, sum_gradient, sum_group_gradients


class Payoffs(Protocol):
    """What solving and evaluating need of the payoffs: a table, a diagram, or a cluster's shards.

    Arrays that are passed in must be contiguous and of the right shape. Nothing here checks that.
    """

    @property
    def is_local(self) -> bool:
        """Whether `table` is available, and no call can fail."""

    @property
    def num_terminals(self) -> int:
        """The number of rows in the table."""

    @property
    def work(self) -> int:
        """About how many products are summed for the gradients of all players."""

    @property
    def nbytes(self) -> int:
        """About how much memory the payoffs take in this process, once they are in use."""

    def table(self) -> "PayoffTable":
        """The whole table. It may have to be made, so look at `num_terminals` first.

        Raises:
            InvalidInputError: if the payoffs are on a cluster.
        """

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        """Writes the gradient of `players` to their part of `out`; both are profiles."""

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        """Writes the gradient of `players` (by default, all) to their part of `out`, in groups."""

    def group_influence(
        self, profiles: Floats, coefficients: Floats, player: int, out: Floats
    ) -> None:
        """Writes to `player`'s part of `out` how its play moves the others' gradients.

        That is the derivative, with respect to the player's sequence weights, of the sum over the
        other players k of <k's part of `coefficients`, k's gradient at `profiles`>. All three
        arrays hold groups.
        """

    def close(self) -> None:
        """Releases whatever is held outside this process."""


def gradients_of(payoffs: Payoffs, profiles: Floats) -> Floats:
    """Every player's gradient for many profiles. Profiles and gradients come one to a row."""
    count, size = profiles.shape
    num_groups = -(-count // WIDTH)
    group, lane = np.divmod(np.arange(count), WIDTH)
    grouped = zero_rows(num_groups, size)
    grouped[group, :, lane] = profiles
    gradients = zero_rows(num_groups, size)
    payoffs.group_gradients(grouped, gradients)
    return gradients[group, :, lane]


class PayoffTable:
    """`Payoffs` held in this process, as a table. Its arrays are read-only.

    Attributes:
        sequences: (terminals, players): each player's last sequence, as an index into a profile.
        payoffs: (terminals, players): each player's payoff times the probability of chance.
        sequence_bounds: where each player's sequences begin in a profile.
    """

    is_local = True

    def __init__(self, sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> None:
        self.sequences = frozen(sequences)
        self.payoffs = frozen(payoffs)
        self.sequence_bounds = frozen(sequence_bounds)
        self._influence_rows: dict[int, InfluenceRows] = {}

    @classmethod
    def merged(cls, sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> "PayoffTable":
        """The table of rows that come in any order, and may repeat. See `merge_rows`."""
        return cls(*merge_rows(sequences, payoffs), sequence_bounds)

    @classmethod
    def from_own_numbering(
        cls, sequences: Indices, payoffs: Floats, sequence_bounds: Ints
    ) -> "PayoffTable":
        """The table of rows that number each player's sequences from 0. It uses `sequences` up."""
        sequences += sequence_bounds[:-1].astype(np.uint32)
        return cls(sequences, payoffs, sequence_bounds)

    def __reduce__(self) -> tuple[object, ...]:
        return PayoffTable, (self.sequences, self.payoffs, self.sequence_bounds)

    @property
    def num_players(self) -> int:
        return self.payoffs.shape[1]

    @property
    def num_terminals(self) -> int:
        return len(self.payoffs)

    @property
    def work(self) -> int:
        return self.payoffs.size

    @property
    def nbytes(self) -> int:
        term_bytes = 8 + 4 * (self.num_players - 1)
        return self.sequences.nbytes + self.payoffs.nbytes + term_bytes * self.work

    @functools.cached_property
    def terms(self) -> Terms:
        return lay_out_terms(self.sequences, self.payoffs, self.sequence_bounds)

    def table(self) -> "PayoffTable":
        return self

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        start, stop = self._batches_of(players)
        run_split(sum_gradient, self.terms.bounds, start, stop, self.terms, profile, out)

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        start, stop = self._batches_of(range(self.num_players) if players is None else players)
        work_bounds = len(profiles) * self.terms.bounds
        run_split(sum_group_gradients, work_bounds, start, stop, self.terms, profiles, out)

    def group_influence(
        self, profiles: Floats, coefficients: Floats, player: int, out: Floats
    ) -> None:
        if self.num_players == 1:
            out[:] = 0.0
            return
        start, stop = self.sequence_bounds[player : player + 2].tolist()
        if player not in self._influence_rows:
            self._influence_rows[player] = lay_out_influence(
                self.sequences, self.payoffs, player, stop
            )
        rows = self._influence_rows[player]
        work_bounds = len(profiles) * rows.bounds
        run_split(sum_influence, work_bounds, start, stop, rows, profiles, coefficients, out)

    def close(self) -> None:
        pass

    def _batches_of(self, players: range) -> tuple[int, int]:
        bounds = self.terms.player_bounds
        return bounds.item(players.start), bounds.item(players.stop)


def merge_rows(sequences: Indices, payoffs: Floats) -> tuple[Indices, Floats]:
    """Sorts rows, adds up those that share all their sequences, and drops those worth 0 to all."""
    # NumPy sorts integers of up to 16 bits by radix, which is far faster.
    narrow = sequences.astype(np.min_scalar_type(sequences.max(initial=0)))
    order = np.lexsort(narrow.T[::-1])
    kept = np.empty_like(sequences)
    totals = np.empty_like(payoffs)
    count = _merge_runs(frozen(sequences), frozen(payoffs), order, kept, totals)
    return kept[:count], totals[:count]


@kernel
def _merge_runs(
    sequences: Indices, payoffs: Floats, order: Ints, kept: Indices, totals: Floats
) -> int:
    """Visits the terminals in sorted `order`, and returns the number of rows written."""
    count = 0
    for terminal in order:
        repeats = count > 0
        matters = False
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
