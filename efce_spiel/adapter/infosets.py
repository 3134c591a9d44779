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
    first_sequence: int
    parent_sequence: int
    actions: list[int]
    history: History  # The first that led here.


class InfosetClashError(Exception):
    """Two states have one key, but differ in the player's past or in their legal actions."""


class InfosetTable:
    """Infosets by key, in the order found, which puts parents first."""

    def __init__(self) -> None:
        self.infosets: dict[str, Infoset] = {}
        self.num_cells = 0
        self._num_triggers = [0]  # By sequence.

    @property
    def num_sequences(self) -> int:
        return len(self._num_triggers)

    def add(self, key: str, parent: int, actions: list[int], history: History) -> Infoset:
        infoset = self.infosets[key] = Infoset(len(self._num_triggers), parent, actions, history)
        triggers = self._num_triggers[parent] + len(actions)
        self._num_triggers += [triggers] * len(actions)
        self.num_cells += triggers * len(actions)
        return infoset

    def rows_from(self, start: int) -> list[InfosetRow]:
        """The infosets from number `start` on."""
        later = itertools.islice(self.infosets.items(), start, None)
        return [(key, parent, actions, history) for key, (_, parent, actions, history) in later]

    def absorb(self, rows: list[InfosetRow], numbers: "array.array[int]") -> None:
        """Adds another table's next rows. `numbers` maps its sequences to ours, and is extended."""
        for key, their_parent, actions, history in rows:
            parent = numbers[their_parent]
            known = self.infosets.get(key) or self.add(key, parent, actions, history)
            first, known_parent, known_actions, _ = known
            if known_parent != parent or known_actions != actions:
                raise InfosetClashError(key)
            numbers.fromlist([*range(first, first + len(actions))])

    def treeplex(self) -> Treeplex:
        infosets = self.infosets.values()
        actions = itertools.chain([-1], *(infoset.actions for infoset in infosets))
        return Treeplex(
            infosets=list(self.infosets),
            parent_sequence=np.array([i.parent_sequence for i in infosets], np.int64),
            first_sequence=np.array([*(i.first_sequence for i in infosets), self.num_sequences]),
            actions=np.fromiter(actions, np.int64, self.num_sequences),
        )

    def histories(self) -> Histories:
        return Histories.packed([infoset.history for infoset in self.infosets.values()])
