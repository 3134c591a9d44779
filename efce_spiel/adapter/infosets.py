"""Collects one player's infosets during a walk, and checks that they make a treeplex."""

import array
import itertools
from typing import NamedTuple

import numpy as np

from efce_spiel.games.histories import Histories, History
from efce_spiel.sequence_form.treeplex import Treeplex

# Key, parent sequence, actions, history. Plain tuples pickle many times faster than named ones.
InfosetRow = tuple[str, int, list[int], History]


class Infoset(NamedTuple):
    """One infoset of a player.

    Attributes:
        first_sequence: The sequence of its first action. The others follow.
        parent_sequence: The player's last sequence before it.
        actions: Its legal actions, in ascending order.
        history: The first history that led to it.
    """

    first_sequence: int
    parent_sequence: int
    actions: list[int]
    history: History


class InfosetClashError(Exception):
    """Two states have one key, but differ in the player's past or in their legal actions."""


class InfosetTable:
    """One player's infosets, in the order found, which puts parents first.

    Attributes:
        infosets: The infosets, by key.
        num_cells: How many regrets a learner will need for them, as `Treeplex.num_cells` counts.
    """

    def __init__(self) -> None:
        self.infosets: dict[str, Infoset] = {}
        self.num_cells = 0
        self._num_triggers = [0]  # By sequence.

    @property
    def num_sequences(self) -> int:
        """The number of sequences so far, the empty one included."""
        return len(self._num_triggers)

    def add(self, key: str, parent: int, actions: list[int], history: History) -> Infoset:
        """Adds an infoset that is not yet in the table, and returns it."""
        infoset = Infoset(len(self._num_triggers), parent, actions, history)
        self.infosets[key] = infoset
        triggers = self._num_triggers[parent] + len(actions)
        self._num_triggers += [triggers] * len(actions)
        self.num_cells += triggers * len(actions)
        return infoset

    def rows_from(self, start: int) -> list[InfosetRow]:
        """Returns the infosets from number `start` on."""
        later = itertools.islice(self.infosets.items(), start, None)
        return [(key, parent, actions, history) for key, (_, parent, actions, history) in later]

    def absorb(self, rows: list[InfosetRow], numbers: "array.array[int]") -> None:
        """Adds another table's next rows.

        Args:
            rows: The infosets that the other table has found since it was last absorbed.
            numbers: Our number for each of its sequences so far. The new ones are appended.

        Raises:
            InfosetClashError: The two tables disagree on an infoset.
        """
        for key, their_parent, actions, history in rows:
            parent = numbers[their_parent]
            known = self.infosets.get(key) or self.add(key, parent, actions, history)
            if known.parent_sequence != parent or known.actions != actions:
                raise InfosetClashError(key)
            numbers.extend(range(known.first_sequence, known.first_sequence + len(actions)))

    def treeplex(self) -> Treeplex:
        """Returns the infosets as arrays."""
        infosets = self.infosets.values()
        parents = [infoset.parent_sequence for infoset in infosets]
        firsts = [infoset.first_sequence for infoset in infosets]
        actions = [-1]  # For the empty sequence.
        for infoset in infosets:
            actions += infoset.actions
        return Treeplex(
            infosets=list(self.infosets),
            parent_sequence=np.array(parents, np.int64),
            first_sequence=np.array([*firsts, self.num_sequences], np.int64),
            actions=np.array(actions, np.int64),
        )

    def histories(self) -> Histories:
        """Returns the first history of each infoset."""
        return Histories.packed([infoset.history for infoset in self.infosets.values()])
