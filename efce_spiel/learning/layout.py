"""Where a learner's cells lie in memory.

Infosets with the same numbers of actions and triggers go, eight at a time, into a *batch*, one to
a lane (see lanes.py). An infoset has more triggers than its parent, so batches sorted by that
number come parents first. Arrays are made of rows, and a batch owns a run of rows in each:

    cells      [trigger][action]       state that lasts between iterations
    sequences  [action]                the same, for the triggers themselves
    triggers   [trigger]               each trigger's sequence, as an index into a profile
    links      [action][1 + trigger]   what passes between a sequence and the infosets below it:
                                       slot 0 for the player's own play, then one for each trigger

A child's inherited triggers are its parent's, in the same order, so slot k of its parent's link
is always k rows after slot 0. Batches without children share their link rows, which so stay in
cache. Unused lanes copy the batch's first lane, but hang from the root, where nothing reads them.

An infoset with one action and nothing below it is *forced*. It has nothing to learn and is in no
batch: its sequence only lends its utility to its parent, and takes its weight.

A player's root subtrees do not interact within an iteration. Those of a large player are dealt
into *parts*, which threads update at once. The parts depend on the game alone.
"""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from efce_spiel.numerics.compiled import Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import WIDTH, fill_lanes
from efce_spiel.numerics.threads import MIN_WORK
from efce_spiel.sequence_form.treeplex import Forest, bounds_of

_MAX_PARTS = 16
_COUNTS = ["player", "lanes", "actions", "triggers"]
_FIRST_ROWS = ["cell_row", "sequence_row", "trigger_row", "link_row", "work_row"]
_BATCH = np.dtype([(name, np.int64) for name in _COUNTS + _FIRST_ROWS])


class Batch(NamedTuple):
    """One entry of `Layout.batches`, read into registers."""

    number: int
    player: int
    lanes: int
    actions: int
    triggers: int
    cell_row: int
    sequence_row: int
    trigger_row: int
    link_row: int
    work_row: int  # Scratch rows, actions * (actions + 2) of them, shared within a part.


class Layout(NamedTuple):
    """The arrays that kernels read."""

    batches: npt.NDArray[np.void]
    first_sequence: Indices  # (batches, WIDTH), into a profile.
    parent_link: Indices  # (batches, WIDTH), into the flattened links: slot 0 of the parent.
    trigger_sequence: Indices  # (trigger rows, WIDTH), into a profile.
    forced: Indices  # (forced infosets, 2): the sequence and its parent.
    batch_bounds: Ints  # By part.
    forced_bounds: Ints  # By part.


@step
def read_batch(layout: Layout, number: int) -> Batch:
    entry = layout.batches[number]
    return Batch(
        number, entry["player"], entry["lanes"], entry["actions"], entry["triggers"],
        entry["cell_row"], entry["sequence_row"], entry["trigger_row"], entry["link_row"],
        entry["work_row"],
    )  # fmt: skip


@intrinsic(prefer_literal=True)
def with_actions(_: Any, batch: Any, actions: Any) -> Any:
    """`batch`, with its number of actions, a constant, made part of its type.

    Steps are then compiled for that number, and their loops unroll. A constant that only appears
    on inlining comes too late: LLVM has by then settled on a loop.
    """
    fields = dict(zip(Batch._fields, batch, strict=True)) | {"actions": actions}
    fixed = types.NamedTuple(list(fields.values()), Batch)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, fixed, cgutils.unpack_tuple(builder, args[0]))

    return fixed(batch, actions), lower


@step
def cell_row(batch: Batch, action: int, trigger: int) -> int:
    return batch.cell_row + trigger * batch.actions + action


@step
def link_row(batch: Batch, action: int, slot: int) -> int:
    return batch.link_row + action * (1 + batch.triggers) + slot


class Batching:
    """Builds the `Layout` of a forest.

    Attributes:
        player_parts: each player's range of parts.
        root_rows: for each batch, the link row that stands for its part's empty sequence.
        cell_rows, sequence_rows, link_rows, work_rows: the lengths of the arrays laid out.
    """

    def __init__(self, forest: Forest) -> None:
        self.forest = forest
        part, self.player_parts = _deal_parts(forest)
        num_parts = int(self.player_parts[-1])
        num_triggers = np.diff(forest.trigger_bounds)
        is_forced = (forest.num_actions == 1) & ~_are_parents(forest, forest.parent)
        forced = np.flatnonzero(is_forced)[part[is_forced].argsort(kind="stable")]
        forced_bounds = part[forced].searchsorted(np.arange(num_parts + 1))
        has_children = _are_parents(forest, forest.parent[~is_forced])
        shapes = np.stack([forest.num_actions, num_triggers, part])
        order = np.lexsort((has_children, *shapes))
        order = order[~is_forced[order]]
        opens_shape = np.count_nonzero(np.diff(shapes[:, order], prepend=-1), axis=0) > 0
        self._infosets, lanes = fill_lanes(order, opens_shape)

        leader = self._infosets[:, 0]
        actions, triggers, part = (column[leader] for column in shapes)
        batches = np.zeros(len(leader), _BATCH)
        batches["player"] = forest.infoset_bounds.searchsorted(leader, "right") - 1
        batches["lanes"], batches["actions"], batches["triggers"] = lanes, actions, triggers
        batches["cell_row"], self.cell_rows = _own_rows(actions * triggers, 0)
        batches["sequence_row"], self.sequence_rows = _own_rows(actions, 0)
        batches["trigger_row"], trigger_rows = _own_rows(triggers, 0)
        batches["work_row"], self.work_rows = _shared_rows(actions * (actions + 2), part, 0)
        links, is_inner = actions * (1 + triggers), has_children[self._infosets].any(axis=1)
        self.root_rows, end = _shared_rows(triggers - actions + 1, part, 0)
        shared, end = _shared_rows(links * ~is_inner, part, end)
        own, self.link_rows = _own_rows(links * is_inner, end)
        batches["link_row"] = np.where(is_inner, own, shared)

        self.layout = Layout(
            batches,
            first_sequence=forest.first[self._infosets].astype(np.uint32),
            parent_link=np.empty(self._infosets.shape, np.uint32),
            trigger_sequence=np.empty((trigger_rows, WIDTH), np.uint32),
            forced=np.column_stack([forest.first[forced], forest.parent[forced]]).astype(np.uint32),
            batch_bounds=part.searchsorted(np.arange(num_parts + 1)),
            forced_bounds=forced_bounds,
        )
        link_of = np.empty(len(forest.infoset_of), np.int64)
        _connect(forest, self._infosets, self.root_rows, link_of, self.layout)

    def positions(self) -> tuple[Ints, Ints]:
        """Where each cell, in canonical order, and each non-empty sequence lies, flattened.

        Those of forced infosets lie nowhere: -1.
        """
        forest = self.forest
        cells = np.full(forest.cell_bounds[-1], -1)
        sequences = np.full(len(forest.infoset_of), -1)
        _locate(forest, self._infosets, self.layout, cells, sequences)
        return cells, sequences[forest.infoset_of >= 0]


def _are_parents(forest: Forest, sequences: Ints) -> npt.NDArray[np.bool_]:
    """For each infoset, whether it owns one of `sequences`."""
    return np.bincount(forest.infoset_of[sequences] + 1, minlength=len(forest.first) + 1)[1:] > 0


def _deal_parts(forest: Forest) -> tuple[Ints, Ints]:
    """Each infoset's part, and each player's range of parts."""
    root = forest.infoset_of[forest.triggers[forest.trigger_bounds[:-1]]]
    subtree_cells = np.bincount(root, np.diff(forest.cell_bounds), len(root))
    part_of_root = np.zeros(len(root), np.int64)
    player_parts = [0]
    for start, stop in zip(forest.infoset_bounds[:-1], forest.infoset_bounds[1:], strict=True):
        part_of_root[start:stop] = player_parts[-1]
        cells = subtree_cells[start:stop]
        # Every further part leaves more lanes unused, so only the second comes cheap.
        wanted = max(cells.sum() // (2 * MIN_WORK), 2 * (cells.sum() >= MIN_WORK))
        count = int(min(wanted, np.count_nonzero(cells), _MAX_PARTS))
        loads = [0.0] * (1 << (max(count, 1).bit_length() - 1))  # Even shares for 2^k threads.
        if len(loads) > 1:
            for infoset in np.argsort(-cells, kind="stable")[: np.count_nonzero(cells)]:
                lightest = loads.index(min(loads))
                loads[lightest] += cells[infoset]
                part_of_root[start + infoset] += lightest
        player_parts.append(player_parts[-1] + len(loads))
    return part_of_root[root], np.array(player_parts)


def _own_rows(sizes: Ints, start: int) -> tuple[Ints, int]:
    bounds = bounds_of(sizes, start)
    return bounds[:-1], int(bounds[-1])


def _shared_rows(sizes: Ints, part: Ints, start: int) -> tuple[Ints, int]:
    largest = np.zeros(part.max(initial=0) + 1, np.int64)
    np.maximum.at(largest, part, sizes)
    rows, end = _own_rows(largest, start)
    return rows[part], end


@kernel
def _connect(forest: Forest, infosets: Ints, roots: Ints, link_of: Ints, layout: Layout) -> None:
    """Fills in `parent_link` and `trigger_sequence`; `link_of` is scratch, by sequence."""
    for number in range(len(infosets)):
        batch = read_batch(layout, number)
        for lane in range(WIDTH):
            infoset = infosets[number, lane]
            parent = forest.parent[infoset]
            is_root = forest.infoset_of[parent] < 0 or lane >= batch.lanes
            layout.parent_link[number, lane] = (
                roots[number] * WIDTH + lane if is_root else link_of[parent]
            )
            for trigger in range(batch.triggers):
                sequence = forest.triggers[forest.trigger_bounds[infoset] + trigger]
                layout.trigger_sequence[batch.trigger_row + trigger, lane] = sequence
            for action in range(batch.actions if lane < batch.lanes else 0):
                link_of[forest.first[infoset] + action] = link_row(batch, action, 0) * WIDTH + lane


@kernel
def _locate(forest: Forest, infosets: Ints, layout: Layout, cells: Ints, sequences: Ints) -> None:
    for number in range(len(infosets)):
        batch = read_batch(layout, number)
        for lane in range(batch.lanes):
            infoset = infosets[number, lane]
            for action in range(batch.actions):
                sequences[forest.first[infoset] + action] = (
                    batch.sequence_row + action
                ) * WIDTH + lane
                first_cell = forest.cell_bounds[infoset] + action * batch.triggers
                for trigger in range(batch.triggers):
                    cells[first_cell + trigger] = cell_row(batch, action, trigger) * WIDTH + lane
