"""A player's infosets and sequences, and all players' side by side.

Sequence 0 is the empty one. Infosets are numbered parents first, and the sequences of an infoset
are adjacent. The *triggers* of infoset j are the sequences of the infosets on the path from the
root to j, in that order, j's own last; so an infoset's triggers begin with its parent's. A *cell*
pairs a sequence of j with a trigger of j. In *canonical order* cells run by infoset, then
action, then trigger.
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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Treeplex:
    """One player's decision problem.

    Attributes:
        infosets: each infoset's string.
        parent_sequence: for each infoset, the player's last sequence before it.
        first_sequence: infoset j owns sequences `first_sequence[j]:first_sequence[j + 1]`.
        actions: each sequence's action id in the game; -1 for the empty sequence.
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
        return len(self.infosets)

    @property
    def num_sequences(self) -> int:
        """The length of a strategy or utility vector, the empty sequence included."""
        return len(self.actions)

    @functools.cached_property
    def num_actions(self) -> Ints:
        return frozen(np.diff(self.first_sequence))

    @functools.cached_property
    def infoset_of(self) -> Ints:
        """Each sequence's infoset; -1 for the empty sequence."""
        owners = np.arange(self.num_infosets).repeat(self.num_actions)
        return frozen(np.concatenate(([-1], owners)))

    @functools.cached_property
    def num_triggers(self) -> Ints:
        counts = [*self.num_actions.tolist(), 0]  # The last entry serves parent -1.
        for infoset, parent in enumerate(self.infoset_of[self.parent_sequence].tolist()):
            counts[infoset] += counts[parent]
        return frozen(np.array(counts[:-1], np.int64))

    @property
    def num_cells(self) -> int:
        return int(self.num_actions @ self.num_triggers)

    @functools.cached_property
    def index(self) -> dict[str, int]:
        """Each infoset's number, by its string."""
        return {key: infoset for infoset, key in enumerate(self.infosets)}

    def sequences(self, infoset: int) -> slice:
        return slice(int(self.first_sequence[infoset]), int(self.first_sequence[infoset + 1]))

    def __repr__(self) -> str:
        return f"Treeplex({self.num_infosets} infosets, {self.num_sequences} sequences)"


class Forest(NamedTuple):
    """Treeplexes side by side, for kernels. A *profile* is a vector over all their sequences."""

    sequence_bounds: Ints  # By player. A player's range begins with its empty sequence.
    infoset_bounds: Ints  # By player.
    first: Ints  # By infoset: its first sequence.
    num_actions: Ints
    parent: Ints  # By infoset: its parent sequence.
    infoset_of: Ints  # By sequence; -1 for an empty one.
    cell_bounds: Ints  # By infoset, in canonical order.
    trigger_bounds: Ints  # By infoset, into `triggers`.
    triggers: Indices

    def __reduce__(self) -> tuple[Any, ...]:
        return _frozen_forest, tuple(self)


def _frozen_forest(*arrays: Any) -> Forest:
    return Forest._make(frozen(array) for array in arrays)


def build_forest(players: Sequence[Treeplex]) -> Forest:
    sequence_bounds = bounds_of([player.num_sequences for player in players])
    infoset_bounds = bounds_of([player.num_infosets for player in players])
    shift = sequence_bounds[:-1].repeat(np.diff(infoset_bounds))
    num_actions = np.concatenate([player.num_actions for player in players])
    num_triggers = np.concatenate([player.num_triggers for player in players])
    infoset_of = np.concatenate([p.infoset_of + infoset_bounds[i] for i, p in enumerate(players)])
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


@kernel
def _list_triggers(forest: Forest) -> None:
    for infoset in range(len(forest.first)):
        start = forest.trigger_bounds[infoset]
        own = forest.trigger_bounds[infoset + 1] - forest.num_actions[infoset]
        inherited = forest.trigger_bounds[forest.infoset_of[forest.parent[infoset]]]
        for trigger in range(own - start):
            forest.triggers[start + trigger] = forest.triggers[inherited + trigger]
        for action in range(forest.num_actions[infoset]):
            forest.triggers[own + action] = forest.first[infoset] + action
