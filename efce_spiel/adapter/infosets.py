"""Collects one player's infosets: one by one during a walk, or in bulk from a subtree."""

import array
import itertools
from typing import NamedTuple

import numpy as np

from efce_spiel.games.histories import Histories, History
from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of, expand_ranges


class InfosetRows(NamedTuple):
    """Consecutive infosets of one player, in the numbering of the walk that found them."""

    keys: list[str]
    parents: Ints  # By infoset: the player's last sequence before it.
    num_actions: Ints  # By infoset.
    actions: Ints  # By sequence. They ascend within an infoset.
    num_triggers: Ints  # By sequence: those of its infoset.
    history_lengths: Ints  # By infoset.
    history_actions: Ints  # The first history that led to each infoset, end to end.

    def treeplex(self) -> Treeplex:
        """Returns the treeplex of a player whose infosets are all here."""
        first_sequence = bounds_of(self.num_actions, start=1)
        return Treeplex(self.keys, self.parents, first_sequence, np.append(-1, self.actions))

    def histories(self) -> Histories:
        """Returns the first history of each infoset."""
        return Histories(bounds_of(self.history_lengths), self.history_actions)


class InfosetTable:
    """One player's infosets, in the order found, which puts parents first.

    Its arrays grow in place, so a NumPy view of one must not be kept.

    Attributes:
        numbers: Each infoset's number, by its key.
        parents, firsts, actions: As `parent_sequence`, `first_sequence` and `actions` of a
            `Treeplex`.
        num_cells: How many regrets a learner will need, as `Treeplex.num_cells` counts.
    """

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.parents = array.array("q")
        self.firsts = array.array("q", [1])
        self.actions = array.array("q", [-1])
        self.num_cells = 0
        self._num_triggers = array.array("q", [0])  # By sequence.
        self._history_bounds = array.array("q", [0])
        self._history_actions = array.array("q")

    def add(self, key: str, parent: int, actions: list[int], history: History) -> None:
        """Adds an infoset that is not yet in the table."""
        self.numbers[key] = len(self.parents)
        self.parents.append(parent)
        self.actions.fromlist(actions)
        self.firsts.append(len(self.actions))
        triggers = self._num_triggers[parent] + len(actions)
        self._num_triggers.fromlist([triggers] * len(actions))
        self.num_cells += triggers * len(actions)
        self._history_actions.extend(history)
        self._history_bounds.append(len(self._history_actions))

    def absorb(self, rows: InfosetRows, numbering: "array.array[int]") -> bool:
        """Adds another walk's infosets. It works on whole arrays, to keep up with C++.

        Args:
            rows: The next infosets of that walk.
            numbering: Our number for each of its sequences so far. The new ones are appended.

        Returns:
            Whether that walk agrees with this table on each infoset's parent and actions. If not,
            only the infosets from before this call are of any use.
        """
        if not rows.keys:
            return True
        known = self.numbers
        num_known = len(known)
        infosets = np.array([known.setdefault(key, len(known)) for key in rows.keys], np.int64)
        is_new = infosets >= num_known
        is_new_sequence = is_new.repeat(rows.num_actions)
        _extend(self.firsts, self.firsts[-1] + rows.num_actions[is_new].cumsum())
        _extend(self.actions, rows.actions[is_new_sequence])
        _extend(self._num_triggers, rows.num_triggers[is_new_sequence])
        self.num_cells += int(rows.num_triggers[is_new_sequence].sum())
        history_ends = self._history_bounds[-1] + rows.history_lengths[is_new].cumsum()
        _extend(self._history_bounds, history_ends)
        _extend(self._history_actions, rows.history_actions[is_new.repeat(rows.history_lengths)])

        starts = np.asarray(self.firsts)[infosets]
        stops = np.asarray(self.firsts)[infosets + 1]
        if not np.array_equal(stops - starts, rows.num_actions):
            return False
        _, sequences = expand_ranges(starts, stops)
        has_same_actions = np.array_equal(np.asarray(self.actions)[sequences], rows.actions)
        _extend(numbering, sequences)

        # A parent may be among these very rows, so it can only now be looked up.
        parents = np.asarray(numbering)[rows.parents]
        _extend(self.parents, parents[is_new])
        return has_same_actions and np.array_equal(np.asarray(self.parents)[infosets], parents)

    def rows(self, start: int = 0, stop: int | None = None) -> InfosetRows:
        """Returns a copy of the infosets from number `start` up to `stop`, or to the last."""
        if stop is None:
            stop = len(self.numbers)
        firsts = _part(self.firsts, start, stop + 1)
        history_bounds = _part(self._history_bounds, start, stop + 1)
        return InfosetRows(
            keys=list(itertools.islice(self.numbers, start, stop)),
            parents=_part(self.parents, start, stop),
            num_actions=np.diff(firsts),
            actions=_part(self.actions, firsts[0], firsts[-1]),
            num_triggers=_part(self._num_triggers, firsts[0], firsts[-1]),
            history_lengths=np.diff(history_bounds),
            history_actions=_part(self._history_actions, history_bounds[0], history_bounds[-1]),
        )


def _part(numbers: "array.array[int]", start: int, stop: int) -> Ints:
    return np.frombuffer(numbers[start:stop], np.int64)


def _extend(numbers: "array.array[int]", more: np.ndarray) -> None:
    numbers.frombytes(more.astype(numbers.typecode).tobytes())
