"""A player's infosets and sequences, and all players' side by side.

A *sequence* is an action at an infoset; with perfect recall, it stands for all of the player's own
actions on the way there. Sequence 0 is the empty one. Infosets are numbered parents first, and the
sequences of an infoset are adjacent.

The *triggers* of infoset j are the recommendations at which a player may have begun to disobey by
the time it acts at j. They are the sequences of the infosets on the path from the root to j, in
that order, j's own last; so an infoset's triggers begin with its parent's.

A *cell* pairs a sequence of j with a trigger of j. Learners keep a regret for each cell, and
reports a sum, so the number of cells measures their time and memory. In *canonical order*, cells
run by infoset, then action, then trigger.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from efce_spiel.numerics.compiled import Indices, Ints, kernel
from efce_spiel.sequence_form.frozen import frozen


def bounds_of(sizes: npt.ArrayLike, start: int = 0) -> Ints:
    """Where each of some adjacent runs begins, followed by where the last one ends."""
    return np.concatenate(([start], np.asarray(sizes, np.int64))).cumsum()


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """For every number in each of some ranges: which range it is in, and the number."""
    lengths = stops - starts
    owner = np.arange(len(starts)).repeat(lengths)
    shifts = starts - bounds_of(lengths)[:-1]
    return owner, np.arange(len(owner)) + shifts[owner]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Treeplex:
    """One player's decision problem, as a tree of infosets and sequences. It cannot be changed.

    Attributes:
        infosets: each infoset's string.
        parent_sequence: for each infoset, the player's last sequence before it.
        first_sequence: infoset j owns sequences `first_sequence[j]:first_sequence[j + 1]`.
        actions: each sequence's action id in the game; -1 for the empty sequence.

    Example:
        >>> from efce_spiel import GameTree, load_game
        >>> treeplex = GameTree.from_game(load_game("kuhn_poker")).players[0]
        >>> treeplex
        Treeplex(6 infosets, 13 sequences)
        >>> treeplex.actions[treeplex.sequences(treeplex.index["0pb"])].tolist()
        [0, 1]
    """

    infosets: Sequence[str]
    parent_sequence: Ints
    first_sequence: Ints
    actions: Ints

    def __post_init__(self) -> None:
        for name in ("parent_sequence", "first_sequence", "actions"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays are writable. The cached ones are dropped, and found again when needed.
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, state[field.name])
        self.__post_init__()

    @property
    def num_infosets(self) -> int:
        """The number of infosets at which the player acts."""
        return len(self.infosets)

    @property
    def num_sequences(self) -> int:
        """The length of a strategy or utility vector, the empty sequence included."""
        return len(self.actions)

    @functools.cached_property
    def num_actions(self) -> Ints:
        """Each infoset's number of actions."""
        return frozen(np.diff(self.first_sequence))

    @functools.cached_property
    def infoset_of(self) -> Ints:
        """Each sequence's infoset; -1 for the empty sequence."""
        owners = np.arange(self.num_infosets).repeat(self.num_actions)
        return frozen(np.concatenate(([-1], owners)))

    @functools.cached_property
    def num_triggers(self) -> Ints:
        """For each infoset, the number of actions there and at the player's infosets above it."""
        counts = self.num_actions.tolist()
        counts.append(0)  # This entry serves the infosets whose parent is -1.
        parents = self.infoset_of[self.parent_sequence].tolist()
        for infoset, parent in enumerate(parents):
            counts[infoset] += counts[parent]
        return frozen(np.array(counts[:-1], np.int64))

    @property
    def num_cells(self) -> int:
        """The number of pairs of a sequence and a trigger of its infoset: a learner's size."""
        return int(self.num_actions @ self.num_triggers)

    @functools.cached_property
    def index(self) -> dict[str, int]:
        """Each infoset's number, by its string."""
        return {key: infoset for infoset, key in enumerate(self.infosets)}

    def sequences(self, infoset: int) -> slice:
        """The sequences of one infoset.

        Args:
            infoset: its number, as `index` gives it.

        Returns:
            The slice that picks the infoset's actions from a strategy or utility vector.
        """
        return slice(int(self.first_sequence[infoset]), int(self.first_sequence[infoset + 1]))

    def __repr__(self) -> str:
        return f"Treeplex({self.num_infosets} infosets, {self.num_sequences} sequences)"


class Forest(NamedTuple):
    """Treeplexes side by side, for kernels. A *profile* is a vector over all their sequences."""

    sequence_bounds: Ints  # By player. A player's range begins with its empty sequence.
    infoset_bounds: Ints  # By player.
    first: Ints  # By infoset: its first sequence.
    num_actions: Ints  # By infoset.
    parent: Ints  # By infoset: its parent sequence.
    infoset_of: Ints  # By sequence; -1 for an empty one.
    cell_bounds: Ints  # By infoset, in canonical order.
    trigger_bounds: Ints  # By infoset, into `triggers`.
    triggers: Indices  # Each infoset's triggers, one infoset after another.

    def __reduce__(self) -> tuple[Any, ...]:
        return _frozen_forest, tuple(self)


def _frozen_forest(*arrays: Any) -> Forest:
    return Forest._make(frozen(array) for array in arrays)


def build_forest(players: Sequence[Treeplex]) -> Forest:
    """Puts the players' treeplexes side by side, in read-only arrays."""
    sequence_bounds = bounds_of([player.num_sequences for player in players])
    infoset_bounds = bounds_of([player.num_infosets for player in players])
    # By infoset: where its player's sequences begin.
    shift = sequence_bounds[:-1].repeat(np.diff(infoset_bounds))
    num_actions = np.concatenate([player.num_actions for player in players])
    num_triggers = np.concatenate([player.num_triggers for player in players])
    infoset_of = np.concatenate([player.infoset_of for player in players])
    infoset_of += infoset_bounds[:-1].repeat(np.diff(sequence_bounds))
    infoset_of[sequence_bounds[:-1]] = -1
    forest = Forest(
        sequence_bounds=sequence_bounds,
        infoset_bounds=infoset_bounds,
        first=np.concatenate([player.first_sequence[:-1] for player in players]) + shift,
        num_actions=num_actions,
        parent=np.concatenate([player.parent_sequence for player in players]) + shift,
        infoset_of=infoset_of,
        cell_bounds=bounds_of(num_actions * num_triggers),
        trigger_bounds=bounds_of(num_triggers),
        triggers=np.empty(num_triggers.sum(), np.uint32),
    )
    _list_triggers(forest)
    return _frozen_forest(*forest)


def players_of(forest: Forest, sequences: Ints) -> Ints:
    """Whose each of some sequences is."""
    return forest.sequence_bounds.searchsorted(sequences, "right") - 1


def triggers_of(forest: Forest, sequences: Ints) -> tuple[Ints, Ints]:
    """For every trigger of each sequence's infoset: the sequence's position, and the trigger."""
    infoset = forest.infoset_of[sequences]
    starts = np.where(infoset < 0, 0, forest.trigger_bounds[infoset])
    owner, entry = expand_ranges(starts, forest.trigger_bounds[infoset + 1])
    return owner, forest.triggers[entry].astype(np.int64)


@kernel
def _list_triggers(forest: Forest) -> None:
    """Copies each infoset's inherited triggers from its parent infoset, and adds its own."""
    for infoset in range(len(forest.first)):
        start = forest.trigger_bounds[infoset]
        own = forest.trigger_bounds[infoset + 1] - forest.num_actions[infoset]
        inherited = forest.trigger_bounds[forest.infoset_of[forest.parent[infoset]]]
        for trigger in range(own - start):
            forest.triggers[start + trigger] = forest.triggers[inherited + trigger]
        for action in range(forest.num_actions[infoset]):
            forest.triggers[own + action] = forest.first[infoset] + action
