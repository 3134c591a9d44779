"""Which infosets share a thread, and which share a batch (see layout.py for the words).

Every choice here depends on the treeplexes alone, so results depend on neither the machine nor
the number of threads.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from efce_spiel.learning.triggers import with_triggers
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.lanes import WIDTH, fill_lanes
from efce_spiel.numerics.threads import MIN_WORK
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.treeplex import Forest

Flags: TypeAlias = npt.NDArray[np.bool_]

_MAX_PARTS = 16
# A subtree's infosets go alone if that divides their estimated cost by this much...
_LEAST_SPEEDUP = 2.0
# ...and if their player saves this much in all, which a single infoset does from 24 actions on.
_LEAST_SAVING = 1500.0


class Grouping(NamedTuple):
    """The batches of a forest, in the order in which they are laid out."""

    infosets: Ints  # (batches, WIDTH). Spare lanes repeat the first.
    sizes: Ints  # By batch: the number of its infosets.
    is_lone: Flags  # By batch.
    has_children: Flags  # By batch.
    forced: Ints  # The forced infosets, by part.
    part: Ints  # By infoset.
    player_parts: Ints  # Each player's range of parts.


def group_infosets(forest: Forest, learned: Forest, allow_lone: bool) -> Grouping:
    """Deals the infosets into parts, and those of each part into batches.

    Args:
        forest: the players' treeplexes.
        learned: the same, with the triggers of the concept that is learned.
        allow_lone: whether a batch may have a trigger per lane.
    """
    root = forest.infoset_of[forest.triggers[forest.trigger_bounds[:-1]]]
    part, player_parts = _deal_parts(learned, root)
    # Infosets of one level have equally many triggers, and their parents are of lower levels.
    ranked = forest if learned is forest else with_triggers(forest, Concept.EFCCE)
    level = np.diff(ranked.trigger_bounds)
    by_lane = _deal_batches(forest, level, part, player_parts, np.zeros(len(root), bool))
    if not allow_lone:
        return by_lane
    is_lone = _choose_lone_infosets(forest, root, by_lane)
    return _deal_batches(forest, level, part, player_parts, is_lone) if is_lone.any() else by_lane


def _deal_parts(forest: Forest, root: Ints) -> tuple[Ints, Ints]:
    """Each infoset's part, and each player's range of parts. `root` is each one's top infoset."""
    subtree_cells = np.bincount(root, np.diff(forest.cell_bounds), len(root))
    part_of_root = np.zeros(len(root), np.int64)
    player_parts = [0]
    for start, stop in zip(forest.infoset_bounds[:-1], forest.infoset_bounds[1:], strict=True):
        cells = subtree_cells[start:stop]
        loads = [0.0] * _count_parts(cells)
        part_of_root[start:stop] = player_parts[-1]
        if len(loads) > 1:
            largest_first = np.argsort(-cells, kind="stable")[: np.count_nonzero(cells)]
            for infoset in largest_first:
                lightest = loads.index(min(loads))
                loads[lightest] += cells[infoset]
                part_of_root[start + infoset] += lightest
        player_parts.append(player_parts[-1] + len(loads))
    return part_of_root[root], np.array(player_parts)


def _count_parts(subtree_cells: npt.NDArray[np.number]) -> int:
    """How many parts one player gets: a power of two, which 2^k threads share evenly."""
    cells = int(subtree_cells.sum())
    if cells < MIN_WORK:
        return 1
    # Every further part leaves more lanes unused, so only the second comes cheap.
    wanted = max(cells // (2 * MIN_WORK), 2)
    count = min(wanted, int(np.count_nonzero(subtree_cells)), _MAX_PARTS)
    return 1 << (count.bit_length() - 1)


def _deal_batches(
    forest: Forest, level: Ints, part: Ints, player_parts: Ints, is_lone: Flags
) -> Grouping:
    """Puts infosets of one shape and part in SIMD lanes, but for those marked in `is_lone`."""
    is_forced = (forest.num_actions == 1) & ~_owns_any(forest, forest.parent)
    forced = np.flatnonzero(is_forced)
    has_children = _owns_any(forest, forest.parent[~is_forced])

    # The last key sorts first. Childless infosets stay together, as their batches cost less.
    shapes = np.stack([is_lone, forest.num_actions, level, part])
    order = np.lexsort(np.vstack([has_children, shapes]))
    order = order[~is_forced[order]]
    has_new_shape = np.diff(shapes[:, order], prepend=-1).any(axis=0)
    infosets, sizes = fill_lanes(order, has_new_shape | is_lone[order])
    return Grouping(
        infosets=infosets,
        sizes=sizes,
        is_lone=is_lone[infosets[:, 0]],
        has_children=has_children[infosets].max(axis=1),
        forced=forced[part[forced].argsort(kind="stable")],
        part=part,
        player_parts=player_parts,
    )


def _owns_any(forest: Forest, sequences: Ints) -> Flags:
    """For each infoset, whether one of `sequences` is its own."""
    owners = forest.infoset_of[sequences]
    owns = np.zeros(len(forest.first), bool)
    owns[owners[owners >= 0]] = True
    return owns


def _choose_lone_infosets(forest: Forest, root: Ints, by_lane: Grouping) -> Flags:
    """Marks the infosets of those root subtrees that would cost much less as lone batches."""
    batch, lane = np.nonzero(np.arange(WIDTH) < by_lane.sizes[:, None])
    infosets = by_lane.infosets[batch, lane]
    actions = forest.num_actions[infosets].astype(np.float64)
    triggers = np.diff(forest.trigger_bounds)[infosets]
    share_of_batch = _cost_by_lane(actions, triggers) / by_lane.sizes[batch]

    # From here on, arrays are by infoset, and zero except at the top of each subtree.
    cost_by_lane = np.bincount(root[infosets], share_of_batch, len(root))
    cost_alone = np.bincount(root[infosets], _cost_alone(actions, triggers), len(root))
    is_worthwhile = cost_by_lane > _LEAST_SPEEDUP * cost_alone
    saving = np.where(is_worthwhile, cost_by_lane - cost_alone, 0.0)
    player = forest.infoset_bounds.searchsorted(np.arange(len(root)), "right") - 1
    is_worthwhile &= np.bincount(player, saving)[player] >= _LEAST_SAVING
    return is_worthwhile[root]


def _cost_by_lane(actions: Floats, triggers: Ints) -> Floats:
    """The time of a batch with an infoset per lane, in units of that for one row of cells."""
    return actions * triggers + actions**3 / 12


def _cost_alone(actions: Floats, triggers: Ints) -> Floats:
    """The same for a lone infoset, whose chain is set up one rate at a time."""
    chain = 10 + actions**2 / 6 + actions**3 / 400
    return actions * np.ceil(triggers / WIDTH) + chain
