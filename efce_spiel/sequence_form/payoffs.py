"""The payoffs of a game in sequence form, and what the package asks of them."""

import functools
from typing import Any, Protocol

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.sequence_form.frozen import frozen
from efce_spiel.sequence_form.influence import InfluenceRows, lay_out_influence
from efce_spiel.sequence_form.terms import Terms, lay_out_terms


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

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        """Writes the gradient of `players` (by default, all) to their part of `out`.

        Both arrays hold many profiles, one to a lane, in the shape (groups, sequences, WIDTH).
        """

    def group_influence(self, profiles: Floats, stakes: Floats, player: int, out: Floats) -> None:
        """Writes to `player`'s part of `out` how its play moves the others' gradients.

        That is the derivative, with respect to the player's sequence weights, of the sum over the
        other players k of <k's part of `stakes`, k's gradient at `profiles`>. All three arrays
        have the shape (groups, sequences, WIDTH).
        """

    def close(self) -> None:
        """Releases whatever is held outside this process."""


class PayoffTable:
    """Payoffs held in this process.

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

    def __reduce__(self) -> tuple[object, ...]:
        return PayoffTable, (self.sequences, self.payoffs, self.sequence_bounds)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of the first release, which holds the attributes."""
        PayoffTable.__init__(self, state["sequences"], state["payoffs"], state["sequence_bounds"])

    @classmethod
    def merged(cls, sequences: Indices, payoffs: Floats, sequence_bounds: Ints) -> "PayoffTable":
        """Adds up terminals that share all their sequences, and drops those worth 0 to all."""
        narrow = sequences.astype(np.min_scalar_type(sequence_bounds[-1]))  # Sorts by radix.
        order = np.lexsort(narrow.T[::-1])
        kept = np.empty_like(sequences)
        totals = np.empty_like(payoffs)
        count = _merge_runs(frozen(sequences), frozen(payoffs), order, kept, totals)
        return cls(kept[:count], totals[:count], sequence_bounds)

    @property
    def num_terminals(self) -> int:
        return len(self.payoffs)

    @functools.cached_property
    def terms(self) -> Terms:
        return lay_out_terms(self.sequences, self.payoffs, self.sequence_bounds)

    def table(self) -> "PayoffTable":
        return self

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        self.terms.gradient(profile, players, out)

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        self.terms.group_gradients(profiles, out, players)

    def group_influence(self, profiles: Floats, stakes: Floats, player: int, out: Floats) -> None:
        if self.payoffs.shape[1] == 1:
            out[:] = 0.0
            return
        if player not in self._influence_rows:
            self._influence_rows[player] = lay_out_influence(
                self.sequences, self.payoffs, self.sequence_bounds, player
            )
        self._influence_rows[player].group_influence(profiles, stakes, out)

    def close(self) -> None:
        pass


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
