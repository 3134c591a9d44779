"""The ways in which a concept lets players disobey, in one form for all three concepts.

A *deviation* fires when its *condition*, a sequence, is recommended. The player then ignores the
mediator in a *region* of its infosets.

    concept   one deviation for each   condition              region
    efce      sequence                 that sequence          its infoset and all below
    efcce     infoset                  the infoset's parent   that infoset and all below
    cce       player                   the empty sequence     all of the player's infosets

Deviations form a tree: one can fire only if the one *above* it has not. The first deviations, one
for each player, are the roots. They have no region, and never fire.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efce_spiel.equilibrium.measuring.incentives import Incentives
from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, players_of


class Deviations(NamedTuple):
    """A concept's deviations, parents first, so that each player's are adjacent but for its root.

    Infosets are listed depth first, which makes every region a slice of that list. A deviation has
    a *cell* for each sequence of its region, in the same order.
    """

    player: Ints
    condition: Ints
    above: Ints
    entry: Ints  # The sequence from which the region hangs.
    region_start: Ints  # Into `infosets`.
    region_stop: Ints
    cell_bounds: Ints
    nearest: Ints  # By sequence: the lowest deviation that gives up playing it; or else the root.
    infosets: Ints  # Depth first.
    sequences: Ints  # Those of `infosets`, in that order.
    sequence_bounds: Ints  # By position in `infosets`, into `sequences`.


class Concept(NamedTuple):
    """A kind of equilibrium.

    Attributes:
        name: as callers give it, which is also that of its field in `Incentives`.
        deviation_of: for each non-empty sequence, a number for the lowest deviation that gives up
            playing it. It is the sequence itself, its infoset, or its player.
        sees_advice: whether a deviation can depend on the action that has just been recommended.
        is_anywhere: whether a deviation can start at any infoset, and not only before play.
    """

    name: str
    deviation_of: Callable[[Forest, Ints], Ints]
    sees_advice: bool
    is_anywhere: bool

    def distances(self, incentives: Incentives) -> Floats:
        """By player, the most that it gains by any set of the concept's deviations."""
        return getattr(incentives, self.name)


EFCE = Concept("efce", lambda _, sequences: sequences, sees_advice=True, is_anywhere=True)
EFCCE = Concept(
    "efcce",
    lambda forest, sequences: forest.infoset_of[sequences],
    sees_advice=False,
    is_anywhere=True,
)
CCE = Concept("cce", players_of, sees_advice=False, is_anywhere=False)
CONCEPTS = {concept.name: concept for concept in (EFCE, EFCCE, CCE)}


def list_deviations(forest: Forest, concept: Concept) -> Deviations:
    """The deviations that `concept` guards against."""
    empty = forest.sequence_bounds[:-1]
    num_players = len(empty)
    position, subtree_size = _depth_first(forest)
    own = np.flatnonzero(forest.infoset_of >= 0)
    numbers = concept.deviation_of(forest, own)
    _, example, deviation = np.unique(numbers, return_index=True, return_inverse=True)
    nearest = np.empty(len(forest.infoset_of), np.int64)
    nearest[empty] = np.arange(num_players)
    nearest[own] = num_players + deviation

    top = forest.infoset_of[own[example]]
    entry = forest.parent[top]
    condition = own if concept.sees_advice else entry
    start = position[top]
    stop = start + subtree_size[top]
    if not concept.is_anywhere:
        stop = forest.infoset_bounds[players_of(forest, entry) + 1]

    infosets = position.argsort()
    num_actions = forest.num_actions[infosets]
    sequence_bounds = bounds_of(num_actions)
    shifts = forest.first[infosets] - sequence_bounds[:-1]
    nothing = np.zeros(num_players, np.int64)
    cells = sequence_bounds[stop] - sequence_bounds[start]
    return Deviations(
        player=players_of(forest, np.append(empty, condition)),
        condition=np.append(empty, condition),
        above=np.append(nearest[empty], nearest[entry]),
        entry=np.append(empty, entry),
        region_start=np.append(nothing, start),
        region_stop=np.append(nothing, stop),
        cell_bounds=bounds_of(np.append(nothing, cells)),
        nearest=nearest,
        infosets=infosets,
        sequences=np.arange(len(own)) + shifts.repeat(num_actions),
        sequence_bounds=sequence_bounds,
    )


def _depth_first(forest: Forest) -> tuple[Ints, Ints]:
    """Each infoset's position in depth-first order, and the number of infosets at or below it."""
    position = np.empty(len(forest.first), np.int64)
    subtree_size = np.ones(len(forest.first), np.int64)
    _place_subtrees(forest, position, subtree_size, np.empty_like(position))
    return position, subtree_size


@kernel
def _place_subtrees(forest: Forest, position: Ints, subtree_size: Ints, next_free: Ints) -> None:
    for infoset in range(len(forest.first) - 1, -1, -1):
        above = forest.infoset_of[forest.parent[infoset]]
        if above >= 0:
            subtree_size[above] += subtree_size[infoset]

    next_root = 0
    for infoset in range(len(forest.first)):
        above = forest.infoset_of[forest.parent[infoset]]
        if above >= 0:
            position[infoset] = next_free[above]
            next_free[above] += subtree_size[infoset]
        else:
            position[infoset] = next_root
            next_root += subtree_size[infoset]
        next_free[infoset] = position[infoset] + 1
