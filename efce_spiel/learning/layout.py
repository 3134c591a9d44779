"""Where a learner's cells lie in memory.

A *cell* pairs a sequence with a trigger on the way to it (see triggers.py). Arrays are made of
*rows* of eight floats, the SIMD lanes of one vector (see numerics/lanes.py). A kernel takes one
*batch* of infosets at a time, and a batch fills the lanes in one of two ways:

- An infoset per lane: up to eight infosets with the same numbers of actions and triggers. Each
  trigger has a row. Spare lanes copy the first, but hang from the root, where nothing reads them.
- A trigger per lane: a *lone* infoset, with eight of its triggers to a row. This suits the EFCE in
  a wide infoset or a narrow, deep tree, where few infosets are alike. Lanes past the last trigger
  carry no flow, and their regrets are never used. A root subtree is lone throughout, or not at all.

Batches are sorted by their number of EFCE triggers, or under a coarse concept by their depth, so
parents come first. A batch owns a run of rows in each array:

    triggers   [trigger row]              each trigger's sequence, as an index into a profile
    cells      [trigger row][action]      state that lasts between iterations
    sequences  [own trigger row]          the same, for the triggers at the batch's own infosets
    links      [action][1 + trigger row]  what passes between a sequence and the infosets below it:
                                          slot 0 for the player's own play, then the triggers

A child's inherited triggers are its parent's, in the same order, so slot k of its parent's link
is always k rows after slot 0. Nothing hangs from a childless batch, so all the actions of all such
batches share one link, which stays in cache.

An infoset with one action and nothing below it is *forced*. It has nothing to learn and is in no
batch: its sequence only lends its utility to its parent, and takes its weight.

A player's root subtrees do not interact within an iteration. Those of a large player are dealt
into *parts*, which threads update at once. grouping.py chooses the parts and the batches.
"""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from numba import types
from numba.extending import intrinsic

from efce_spiel.learning.chains import CHAIN_VECTORS
from efce_spiel.learning.grouping import Grouping, group_infosets
from efce_spiel.learning.triggers import count_own_triggers, own_trigger_names, with_triggers
from efce_spiel.numerics.compiled import Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.treeplex import Forest, bounds_of


class Batch(NamedTuple):
    """One entry of `Layout.batches`, read into registers."""

    number: int
    player: int
    is_lone: int
    is_coarse: int  # Its triggers fire before the recommendation is seen.
    infosets: int  # How many it holds.
    actions: int
    trigger_rows: int
    inherited_rows: int  # So many trigger rows hold a trigger of an infoset above.
    own_row: int  # The trigger row of its first own trigger.
    own_lane: int  # In a lone batch, that trigger's lane.
    link_stride: int  # Rows from one action's link to the next; 0 if there are no children.
    trigger_start: int  # The first row that the batch owns in each array.
    cell_start: int
    sequence_start: int
    link_start: int
    work_start: int  # Scratch rows, shared within a part.


_BATCH_RECORD = np.dtype([(name, np.int64) for name in Batch._fields if name != "number"])


class Layout(NamedTuple):
    """The arrays that kernels read."""

    batches: npt.NDArray[np.void]
    first_sequence: Indices  # (batches, WIDTH), into a profile.
    parent_link: Indices  # (batches, WIDTH), into the links: slot 0 of the parent.
    trigger_sequence: Indices  # (trigger rows, WIDTH), into a profile.
    forced: Indices  # (forced infosets, 2): the sequence and its parent.
    batch_bounds: Ints  # By part.
    forced_bounds: Ints  # By part.


@step
def read_batch(layout: Layout, number: int) -> Batch:
    """Copies a record, or the kernels would read its fields again after every store."""
    record = layout.batches[number]
    return Batch(
        number=number,
        player=record["player"],
        is_lone=record["is_lone"],
        is_coarse=record["is_coarse"],
        infosets=record["infosets"],
        actions=record["actions"],
        trigger_rows=record["trigger_rows"],
        inherited_rows=record["inherited_rows"],
        own_row=record["own_row"],
        own_lane=record["own_lane"],
        link_stride=record["link_stride"],
        trigger_start=record["trigger_start"],
        cell_start=record["cell_start"],
        sequence_start=record["sequence_start"],
        link_start=record["link_start"],
        work_start=record["work_start"],
    )


@intrinsic(prefer_literal=True)
def with_actions(_: Any, batch: Any, actions: Any) -> Any:
    """`batch`, with its number of actions, a constant, made part of its type.

    Steps are then compiled for that number, and their loops unroll. A constant that only appears
    on inlining comes too late: LLVM has by then settled on a loop.
    """
    fields = dict(zip(Batch._fields, batch, strict=True))
    fields["actions"] = actions
    fixed = types.NamedTuple(list(fields.values()), Batch)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[0], index) for index in range(len(fields))]
        return context.make_tuple(builder, fixed, values)

    return fixed(batch, actions), lower


@step
def cell_row(batch: Batch, action: int, trigger_row: int) -> int:
    """The row of the cells of an action and a row of triggers."""
    return batch.cell_start + trigger_row * batch.actions + action


@step
def link_row(batch: Batch, action: int, slot: int) -> int:
    """The row of one slot of an action's link."""
    return batch.link_start + action * batch.link_stride + slot


@step
def has_children(batch: Batch) -> bool:
    """Whether any other batch reads this one's links."""
    return batch.link_stride > 0


@step
def has_own_triggers(batch: Batch) -> bool:
    """Whether a deviation may begin at the batch's infosets. In CFR none may."""
    return batch.own_row < batch.trigger_rows


class Batching:
    """Builds the `Layout` of a forest.

    Args:
        forest: the players' treeplexes.
        concept: where a deviation may begin.
        allow_lone: if false, every batch has an infoset per lane, whatever that costs.

    Attributes:
        forest: the players' treeplexes, with the triggers of the concept.
        concept: where a deviation may begin.
        layout: the arrays that kernels read.
        player_parts: each player's range of parts.
        root_rows: for each batch, the link row that stands for its part's empty sequence.
        cell_rows, sequence_rows, link_rows, work_rows: the lengths of the arrays laid out.
        work: roughly the most that one update of every player costs, in cells.
    """

    def __init__(
        self, forest: Forest, concept: Concept = Concept.EFCE, allow_lone: bool = True
    ) -> None:
        self.forest = with_triggers(forest, concept)
        self.concept = concept
        groups = group_infosets(forest, self.forest, allow_lone and concept.sees_advice)
        forest = self.forest
        self.player_parts = groups.player_parts
        self._infosets = groups.infosets

        batches = _describe_batches(forest, concept, groups)
        part = groups.part[groups.infosets[:, 0]]
        actions = batches["actions"]
        trigger_rows = batches["trigger_rows"]
        batches["trigger_start"], all_trigger_rows = _own_rows(trigger_rows)
        batches["cell_start"], self.cell_rows = _own_rows(actions * trigger_rows)
        batches["sequence_start"], self.sequence_rows = _own_rows(trigger_rows - batches["own_row"])
        batches["work_start"], self.work_rows = _shared_rows(_work_rows(batches), part)

        # First come the links of the roots, then those of childless batches, then all the others.
        self.root_rows, end = _shared_rows(1 + batches["inherited_rows"], part)
        shared_links, end = _shared_rows(1 + trigger_rows, part, end)
        own_links, self.link_rows = _own_rows(actions * batches["link_stride"], end)
        batches["link_start"] = np.where(groups.has_children, own_links, shared_links)

        # Eliminating a lone chain takes about a thirtieth as long as a batch of them.
        chains = actions.astype(np.float64) ** 3 / np.where(groups.is_lone, 32, 1)
        self.work = self.cell_rows * WIDTH + int(chains.sum()) * concept.sees_advice

        parts = np.arange(groups.player_parts[-1] + 1)
        forced = np.column_stack([forest.first[groups.forced], forest.parent[groups.forced]])
        self.layout = Layout(
            batches=batches,
            first_sequence=forest.first[groups.infosets].astype(np.uint32),
            parent_link=np.empty(groups.infosets.shape, np.uint32),
            trigger_sequence=np.empty((all_trigger_rows, WIDTH), np.uint32),
            forced=forced.astype(np.uint32),
            batch_bounds=part.searchsorted(parts),
            forced_bounds=groups.part[groups.forced].searchsorted(parts),
        )
        link_of = np.empty(len(forest.infoset_of), np.int64)
        _connect(forest, groups.infosets, self.root_rows, link_of, self.layout)

    def positions(self) -> tuple[Ints, Ints]:
        """Where each cell, in canonical order, and each infoset's own trigger lies.

        Those of forced infosets lie nowhere: -1.
        """
        forest = self.forest
        cells = np.full(forest.cell_bounds[-1], -1)
        sequences = np.full(len(forest.infoset_of), -1)
        _locate(forest, self._infosets, self.layout, cells, sequences)
        return cells, sequences[own_trigger_names(forest, self.concept)]


def _describe_batches(forest: Forest, concept: Concept, groups: Grouping) -> npt.NDArray[np.void]:
    """The records of the batches, with all but their first rows filled in."""
    leader = groups.infosets[:, 0]
    triggers = np.diff(forest.trigger_bounds)[leader]
    inherited = triggers - count_own_triggers(forest, concept)[leader]
    triggers_per_row = np.where(groups.is_lone, WIDTH, 1)

    batches = np.zeros(len(leader), _BATCH_RECORD)
    batches["player"] = forest.infoset_bounds.searchsorted(leader, "right") - 1
    batches["is_lone"] = groups.is_lone
    batches["is_coarse"] = not concept.sees_advice
    batches["infosets"] = groups.sizes
    batches["actions"] = forest.num_actions[leader]
    batches["trigger_rows"] = np.ceil(triggers / triggers_per_row)
    batches["inherited_rows"] = np.ceil(inherited / triggers_per_row)
    batches["own_row"] = inherited // triggers_per_row
    batches["own_lane"] = inherited % triggers_per_row
    batches["link_stride"] = np.where(groups.has_children, 1 + batches["trigger_rows"], 0)
    return batches


def _work_rows(batches: npt.NDArray[np.void]) -> Ints:
    """The scratch rows that each batch needs, for whichever of its two steps needs more."""
    actions = batches["actions"]
    lone_chain = (actions + CHAIN_VECTORS) * np.ceil(actions / WIDTH).astype(np.int64)
    chain = np.where(batches["is_lone"], lone_chain, actions * actions)
    to_extend = actions + np.where(batches["is_coarse"], 0, chain)
    to_observe = 3 * actions
    return np.maximum(to_extend, to_observe)


def _own_rows(sizes: Ints, start: int = 0) -> tuple[Ints, int]:
    """Gives each batch rows of its own. Returns each one's first row, and the end of them all."""
    bounds = bounds_of(sizes, start)
    return bounds[:-1], int(bounds[-1])


def _shared_rows(sizes: Ints, part: Ints, start: int = 0) -> tuple[Ints, int]:
    """The same, but the batches of a part share as many rows as the largest of them needs."""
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
            is_spare = lane >= batch.infosets and not batch.is_lone
            if is_spare or forest.infoset_of[parent] < 0:
                layout.parent_link[number, lane] = roots[number] * WIDTH + lane
            elif batch.is_lone:
                layout.parent_link[number, lane] = link_of[parent] + lane
            else:
                layout.parent_link[number, lane] = link_of[parent]

            first_trigger = forest.trigger_bounds[infoset]
            last_trigger = forest.trigger_bounds[infoset + 1] - 1
            for row in range(batch.trigger_rows):
                trigger = row * WIDTH + lane if batch.is_lone else row
                sequence = forest.triggers[min(first_trigger + trigger, last_trigger)]
                layout.trigger_sequence[batch.trigger_start + row, lane] = sequence

            if lane < batch.infosets:
                for action in range(batch.actions):
                    link = link_row(batch, action, 0) * WIDTH + lane
                    link_of[forest.first[infoset] + action] = link


@kernel
def _locate(forest: Forest, infosets: Ints, layout: Layout, cells: Ints, sequences: Ints) -> None:
    """Fills in the arrays of `Batching.positions`."""
    for number in range(len(infosets)):
        batch = read_batch(layout, number)
        for position in range(batch.infosets):
            infoset = infosets[number, position]
            triggers = forest.trigger_bounds[infoset + 1] - forest.trigger_bounds[infoset]
            own_triggers = batch.trigger_rows - batch.own_row if batch.is_coarse else batch.actions
            for own in range(own_triggers):
                row, lane = _place_of(batch, position, triggers - own_triggers + own)
                row += batch.sequence_start - batch.own_row
                sequences[forest.first[infoset] + own] = row * WIDTH + lane

            for action in range(batch.actions):
                first_cell = forest.cell_bounds[infoset] + action * triggers
                for trigger in range(triggers):
                    row, lane = _place_of(batch, position, trigger)
                    cells[first_cell + trigger] = cell_row(batch, action, row) * WIDTH + lane


@step
def _place_of(batch: Batch, position: int, trigger: int) -> tuple[int, int]:
    """The trigger row and the lane of one trigger of the infoset at `position` in the batch."""
    if batch.is_lone:
        return trigger // WIDTH, trigger % WIDTH
    return trigger, position
