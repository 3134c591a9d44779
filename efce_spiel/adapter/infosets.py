"""Collects one player's infosets: one by one during a walk, or in bulk from other processes."""

import array
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from efce_spiel.games.histories import Histories, History
from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of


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


class InfosetRows(NamedTuple):
    """Consecutive infosets of one player, in the numbering of the walker that found them.

    `actions` and `histories` hold those of all the infosets, end to end. Each other field has one
    entry for each infoset.
    """

    keys: list[str]
    parents: Ints
    num_actions: Ints
    actions: Ints
    num_cells: Ints
    history_lengths: Ints
    histories: Ints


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

    def rows_from(self, start: int) -> InfosetRows:
        """Returns the infosets from number `start` on."""
        infosets = list(itertools.islice(self.infosets.values(), start, None))
        num_actions = _ints(len(infoset.actions) for infoset in infosets)
        num_triggers = _ints(self._num_triggers[infoset.first_sequence] for infoset in infosets)
        return InfosetRows(
            keys=list(itertools.islice(self.infosets, start, None)),
            parents=_ints(infoset.parent_sequence for infoset in infosets),
            num_actions=num_actions,
            actions=_ints(action for infoset in infosets for action in infoset.actions),
            num_cells=num_actions * num_triggers,
            history_lengths=_ints(len(infoset.history) for infoset in infosets),
            histories=_ints(action for infoset in infosets for action in infoset.history),
        )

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


class MergedTable:
    """One player's infosets, as an `InfosetTable` would have them, from the rows of walkers.

    It works on whole arrays, so as to keep up with a walker in C++.

    Attributes:
        infosets: Each infoset's number, by its key.
        num_cells: How many regrets a learner will need for them.
    """

    def __init__(self) -> None:
        self.infosets: dict[str, int] = {}
        self.num_cells = 0
        # These grow in place, and are read through views that must not be kept.
        self._parents = array.array("q")
        self._firsts = array.array("q", [1])
        self._actions = array.array("q", [-1])
        self._history_lengths = array.array("q")
        self._histories = array.array("q")

    @property
    def num_sequences(self) -> int:
        """The number of sequences so far, the empty one included."""
        return len(self._actions)

    def absorb(self, rows: InfosetRows, numbers: "array.array[int]") -> None:
        """Adds a walker's next rows.

        Args:
            rows: The infosets that the walker has found since its last rows.
            numbers: Our number for each of its sequences so far. The new ones are appended.

        Raises:
            InfosetClashError: The walker disagrees with this table on an infoset. Only the
                infosets from before this call are then of any use.
        """
        if not rows.keys:
            return
        known = self.infosets
        num_known = len(known)
        infosets = _ints([known.setdefault(key, len(known)) for key in rows.keys])
        is_new = infosets >= num_known
        _extend(self._firsts, self.num_sequences + rows.num_actions[is_new].cumsum())
        _extend(self._actions, rows.actions[is_new.repeat(rows.num_actions)])
        _extend(self._history_lengths, rows.history_lengths[is_new])
        _extend(self._histories, rows.histories[is_new.repeat(rows.history_lengths)])
        self.num_cells += int(rows.num_cells[is_new].sum())

        firsts = np.asarray(self._firsts)[infosets]
        _check_same(np.asarray(self._firsts)[infosets + 1] - firsts, rows.num_actions)
        shifts = firsts - bounds_of(rows.num_actions)[:-1]
        sequences = shifts.repeat(rows.num_actions) + np.arange(len(rows.actions))
        _check_same(np.asarray(self._actions)[sequences], rows.actions)
        _extend(numbers, sequences)

        # A parent may be among these very rows, so it can only now be looked up.
        parents = np.asarray(numbers)[rows.parents]
        _extend(self._parents, parents[is_new])
        _check_same(np.asarray(self._parents)[infosets], parents)

    def treeplex(self) -> Treeplex:
        """Returns the infosets as arrays."""
        arrays = [_copied(numbers) for numbers in (self._parents, self._firsts, self._actions)]
        return Treeplex(list(self.infosets), *arrays)

    def histories(self) -> Histories:
        """Returns the first history of each infoset."""
        return Histories(bounds_of(self._history_lengths), _copied(self._histories))

    def beginning(self, count: int) -> InfosetTable:
        """Returns the first `count` infosets, as a table that a walk can go on with."""
        table = InfosetTable()
        histories = self.histories()
        for number, key in enumerate(itertools.islice(self.infosets, count)):
            actions = self._actions[self._firsts[number] : self._firsts[number + 1]].tolist()
            table.add(key, self._parents[number], actions, tuple(histories.at(number)))
        return table


def _ints(numbers: Iterable[int]) -> Ints:
    return np.fromiter(numbers, np.int64)


def _copied(numbers: "array.array[int]") -> Ints:
    return np.frombuffer(numbers, np.int64).copy()


def _extend(numbers: "array.array[int]", more: np.ndarray) -> None:
    numbers.frombytes(more.astype(numbers.typecode).tobytes())


def _check_same(ours: np.ndarray, theirs: np.ndarray) -> None:
    if not np.array_equal(ours, theirs):
        raise InfosetClashError
