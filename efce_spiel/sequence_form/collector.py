"""Turns a walk's terminals, as they come, into the faster form of payoffs: a table or a diagram.

Terminals are cut into *parts* of a fixed size, whatever the pieces in which they arrive. So the
result depends only on the terminals and their order. If the first part is faster as a diagram,
every part is made one at once and added to those before, and the whole table never exists.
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

# Enough terminals for a part to show whether the table repeats itself; few enough to sort in cache.
PART_TERMINALS = 2**17


class PayoffCollector:
    """Takes terminals through `add`, and then gives their payoffs, once, through `finish`."""

    def __init__(self, num_players: int) -> None:
        self._num_players = num_players
        # The terminals that are in no diagram yet.
        self._sequences = [np.empty((0, num_players), np.uint32)]
        self._payoffs = [np.empty((0, num_players))]
        self._num_waiting = 0
        # Each is the sum of some consecutive parts, and has over twice the edges of the next.
        self._diagrams: list[Diagram] = []
        self._keeps_table = num_players < MIN_PLAYERS

    def add(self, sequences: Indices, returns: Floats, chance: Floats) -> None:
        """Takes the next terminals. `sequences` is kept, so it must not be changed afterwards.

        Args:
            sequences: (terminals, players): each player's last sequence, in its own numbering.
            returns: (terminals, players): each player's payoff.
            chance: for each terminal, the product of chance's probabilities on the way there.
        """
        self._keep_waiting(sequences, returns * chance[:, np.newaxis])
        if self._keeps_table or self._num_waiting < PART_TERMINALS:
            return
        sequences, payoffs = self._take_waiting()
        while len(payoffs) >= PART_TERMINALS:
            part = diagram_of(*merge_rows(sequences[:PART_TERMINALS], payoffs[:PART_TERMINALS]))
            if not self._diagrams and not is_faster(part):
                self._keeps_table = True
                break
            self._add_part(part)
            sequences = sequences[PART_TERMINALS:]
            payoffs = payoffs[PART_TERMINALS:]
        self._keep_waiting(sequences, payoffs)

    def finish(self, sequence_bounds: Ints) -> PayoffTable | PayoffDiagram:
        """The payoffs of all terminals, given where each player's sequences begin in a profile."""
        sequences, payoffs = merge_rows(*self._take_waiting())
        if self._diagrams:
            diagram = diagram_of(sequences, payoffs)
            while self._diagrams:
                diagram = added(self._diagrams.pop(), diagram)
            result = PayoffDiagram(diagram, sequence_bounds)
            return result if is_faster(result.diagram) else result.table()
        if not self._keeps_table and is_worth_trying(payoffs):
            result = PayoffDiagram(diagram_of(sequences, payoffs), sequence_bounds)
            if is_faster(result.diagram):
                return result
        return PayoffTable.from_own_numbering(sequences, payoffs, sequence_bounds)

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

    def _add_part(self, diagram: Diagram) -> None:
        """Adds up diagrams of like size, as a merge sort does, since a sum costs as the larger."""
        while self._diagrams and self._diagrams[-1].num_edges <= 2 * diagram.num_edges:
            diagram = added(self._diagrams.pop(), diagram)
        self._diagrams.append(diagram)
