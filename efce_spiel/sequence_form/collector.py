"""Turns a walk's terminals, as they come, into the faster form of payoffs: a table or a diagram.

Terminals are cut into *parts* at fixed counts, whatever the pieces in which they arrive. So the
result depends only on the terminals and their order. If the first part is faster as a diagram,
every part is made one at once and added to those before, and the whole table never exists. If it
is not, the terminals are kept, and the trial is repeated when there are many more of them.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.sequence_form.diagram.levels import Diagram, added, diagram_of
from efce_spiel.sequence_form.diagram.payoffs import (
    MIN_PLAYERS,
    PayoffDiagram,
    is_faster,
    is_worth_trying,
)
from efce_spiel.sequence_form.payoffs import PayoffTable, merge_rows

# Enough terminals for most tables to repeat themselves, and few enough to sort in the cache.
PART_TERMINALS = 2**17

# Each trial is so many times as large as the last, so that all failed ones cost little together.
_TRIAL_GROWTH = 8


class PayoffCollector:
    """Takes terminals through `add`, and then gives their payoffs, once, through `finish`."""

    def __init__(self, num_players: int) -> None:
        self._has_enough_players = num_players >= MIN_PLAYERS
        # The terminals that are in no diagram yet.
        self._sequences = [np.empty((0, num_players), np.uint32)]
        self._payoffs = [np.empty((0, num_players))]
        self._num_waiting = 0
        self._part_size = PART_TERMINALS
        self._last_trial_size = 0
        # Each is the sum of some consecutive parts, and has over twice the edges of the next.
        self._diagrams: list[Diagram] = []

    def add(self, sequences: Indices, returns: Floats, chance: Floats) -> None:
        """Takes the next terminals. `sequences` is kept, so it must not be changed afterwards.

        Args:
            sequences: (terminals, players): each player's last sequence, in its own numbering.
            returns: (terminals, players): each player's payoff.
            chance: for each terminal, the product of chance's probabilities on the way there.
        """
        self._keep_waiting(sequences, returns * chance[:, np.newaxis])
        while self._has_enough_players and self._num_waiting >= self._part_size:
            self._convert_part()

    def finish(self, sequence_bounds: Ints) -> PayoffTable | PayoffDiagram:
        """The payoffs of all terminals, given where each player's sequences begin in a profile."""
        has_grown = self._num_waiting >= 2 * self._last_trial_size
        sequences, payoffs = merge_rows(*self._take_waiting())
        if self._diagrams:
            diagram = diagram_of(sequences, payoffs)
            while self._diagrams:
                diagram = added(self._diagrams.pop(), diagram)
            result = PayoffDiagram(diagram, sequence_bounds)
            return result if is_faster(diagram) else result.table()
        if self._has_enough_players and has_grown and is_worth_trying(payoffs):
            diagram = diagram_of(sequences, payoffs)
            if is_faster(diagram):
                return PayoffDiagram(diagram, sequence_bounds)
        return PayoffTable.from_own_numbering(sequences, payoffs, sequence_bounds)

    def _convert_part(self) -> None:
        """Makes a diagram of the next part, and keeps it unless it is a trial that fails."""
        size = self._part_size
        sequences, payoffs = self._take_waiting()
        diagram = diagram_of(*merge_rows(sequences[:size], payoffs[:size]))
        if not self._diagrams and not is_faster(diagram):
            self._keep_waiting(sequences, payoffs)
            self._last_trial_size = size
            self._part_size = _TRIAL_GROWTH * size
            return
        self._keep_waiting(sequences[size:], payoffs[size:])
        self._part_size = PART_TERMINALS
        # A sum costs as much as its larger term, so terms of like size are added, as in merge sort.
        while self._diagrams and self._diagrams[-1].num_edges <= 2 * diagram.num_edges:
            diagram = added(self._diagrams.pop(), diagram)
        self._diagrams.append(diagram)

    def _keep_waiting(self, sequences: Indices, payoffs: Floats) -> None:
        self._sequences.append(sequences)
        self._payoffs.append(payoffs)
        self._num_waiting += len(payoffs)

    def _take_waiting(self) -> tuple[Indices, Floats]:
        """Each list is emptied as soon as it is joined: for a large table, they are much memory."""
        sequences = np.concatenate(self._sequences)
        self._sequences = []
        payoffs = np.concatenate(self._payoffs)
        self._payoffs = []
        self._num_waiting = 0
        return sequences, payoffs
