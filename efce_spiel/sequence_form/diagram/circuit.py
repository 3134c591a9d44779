"""The players' diagrams laid out for the gradient of one profile, and the kernel that finds it.

A flow, a value and an entry of the gradient are each a sum of products, with one product for each
edge. The *circuit* lists these sums in *stages*, each of which needs only those before it. A player
has one stage for each level: first its flows, then its values, and last its gradient.

The sums of a stage are sorted by length and dealt into *batches* of eight, one to a lane, and the
shorter ones are padded with zeros. So sums run in registers, and threads share no output.

All results go to one vector, the *workspace*. In order, it holds the gradient, a slot that spare
lanes write to, the numbers 0 and 1, the leaves, and a row for each batch of flows or values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import WIDTH, Lanes, broadcast, gather, scatter, store, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.sequence_form.diagram.sweeps import PlayerDiagram
from efce_spiel.sequence_form.treeplex import bounds_of


class Products(NamedTuple):
    """What the kernel needs of a circuit. The batches of the gradient come last."""

    bounds: Ints  # Each batch's products, padding included.
    factors: Indices  # (rows, 2, WIDTH): where the two factors of each product lie.
    sequences: Indices  # (batches of the gradient, WIDTH): whose gradient is in each lane.
    first_row: int  # The row of the workspace that the first batch writes.


NO_PRODUCTS = Products(
    bounds=np.zeros(1, np.int64),
    factors=np.zeros((0, 2, WIDTH), np.uint32),
    sequences=np.zeros((0, WIDTH), np.uint32),
    first_row=0,
)


class _Sums(NamedTuple):
    """One player's sums of one stage, with an entry for each product."""

    targets: range  # The nodes or sequences that are summed for.
    target: Indices
    left: Indices  # A sequence or, in the last stage, a slot of the workspace.
    right: Indices  # A slot of the workspace.


class Circuit:
    """Finds gradients from the players' diagrams.

    Attributes:
        products: the sums, by stage and then by player.
        stage_bounds: (stages, players + 1): each player's batches in each stage.
    """

    def __init__(self, diagrams: Sequence[PlayerDiagram], sequence_bounds: Ints) -> None:
        self._sequence_bounds = sequence_bounds
        self._spare_slot = int(sequence_bounds[-1])
        self._zero_slot = self._spare_slot + 1
        self._constants = np.concatenate([[0.0, 1.0], *(diagram.payoffs for diagram in diagrams)])
        first_row = -(-(self._zero_slot + len(self._constants)) // WIDTH)

        num_players = len(diagrams)
        slots = self._slots_of_constants(diagrams)
        rows = []  # By stage and player: the number of rows of each batch.
        factors = []
        sequences = []
        next_row = first_row
        for stage in range(num_players):
            for diagram, own_slots in zip(diagrams, slots, strict=True):
                sums = self._sums_of(diagram, stage, own_slots)
                is_gradient = stage == num_players - 1
                order, batch_rows, batch_factors = self._deal(sums, is_gradient)
                rows.append(batch_rows)
                factors.append(batch_factors)
                if is_gradient:
                    sequences += [order, np.full(-len(order) % WIDTH, self._spare_slot)]
                else:
                    own_slots[order] = next_row * WIDTH + np.arange(len(order))
                    next_row += len(batch_rows)

        self._num_rows = next_row
        batch_bounds = bounds_of([len(batch_rows) for batch_rows in rows])
        stage_starts = num_players * np.arange(num_players)
        self.stage_bounds = batch_bounds[stage_starts[:, None] + np.arange(num_players + 1)]
        self.products = Products(
            bounds=bounds_of(np.concatenate(rows)) * WIDTH,
            factors=np.concatenate(factors),
            sequences=np.concatenate(sequences).astype(np.uint32).reshape(-1, WIDTH),
            first_row=first_row,
        )

    def new_workspace(self) -> Floats:
        """A workspace with its constants in place. Callers that run at once need one each."""
        workspace = zero_rows(self._num_rows).reshape(-1)
        workspace[self._zero_slot : self._zero_slot + len(self._constants)] = self._constants
        return workspace

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        """See `Payoffs.gradient`."""
        ends = [players.start, players.stop]
        products = self.products
        workspace = self.new_workspace()
        for start, stop in self.stage_bounds[:, ends].tolist():
            run_split(sum_products, products.bounds, start, stop, products, profile, workspace)
        part = slice(*self._sequence_bounds[ends])
        out[part] = workspace[part]

    def _slots_of_constants(self, diagrams: Sequence[PlayerDiagram]) -> list[Indices]:
        """For each diagram, where its nodes lie in the workspace. Only root and leaves are set."""
        one_slot = self._zero_slot + 1
        leaf_bounds = bounds_of([len(diagram.payoffs) for diagram in diagrams], one_slot + 1)
        slots = []
        for player, diagram in enumerate(diagrams):
            own_slots = np.full(diagram.num_nodes, one_slot, np.uint32)
            own_slots[diagram.level_bounds[-2] :] = np.arange(*leaf_bounds[player : player + 2])
            slots.append(own_slots)
        return slots

    def _sums_of(self, diagram: PlayerDiagram, stage: int, slots: Indices) -> _Sums:
        owner = diagram.owner
        last_level = len(self._sequence_bounds) - 2
        level = [*range(owner), *range(last_level, owner, -1), owner][stage]
        first, end, children_end = diagram.level_bounds[level : level + 3].tolist()
        bounds = diagram.edge_bounds[first : end + 1]
        parents = np.arange(first, end, dtype=np.uint32).repeat(bounds[1:] - bounds[:-1])
        sequences = diagram.sequences[bounds[0] : bounds[-1]]
        children = diagram.children[bounds[0] : bounds[-1]]
        if level < owner:
            return _Sums(range(end, children_end), children, sequences, slots.take(parents))
        if level > owner:
            return _Sums(range(first, end), parents, sequences, slots.take(children))
        own_sequences = range(*self._sequence_bounds[owner : owner + 2])
        return _Sums(own_sequences, sequences, slots.take(parents), slots.take(children))

    def _deal(self, sums: _Sums, is_gradient: bool) -> tuple[Ints, Ints, Indices]:
        """Deals sums into batches. Returns each lane's target, each batch's rows, and factors."""
        target = sums.target - np.uint32(sums.targets.start)
        lengths = np.bincount(target, minlength=len(sums.targets))
        order = np.argsort(-lengths, kind="stable")
        rows = lengths[order[::WIDTH]]
        factors = np.full((rows.sum(), 2, WIDTH), self._zero_slot, np.uint32)
        if not is_gradient:
            factors[:, 0] = 0  # A padding product's left factor must lie within a profile.
        first_products = WIDTH * bounds_of(rows)[:-1, None] + np.arange(WIDTH)
        next_product = np.empty_like(order)
        next_product[order] = first_products.reshape(-1)[: len(order)]
        _place_products(target, sums.left, sums.right, next_product, factors)
        return order + sums.targets.start, rows, factors


@kernel
def sum_products(
    products: Products, profile: Floats, workspace: Floats, start: int, stop: int
) -> None:
    """Writes the sums of batches `start:stop`, which are all of one stage, to `workspace`."""
    first_of_gradient = len(products.bounds) - 1 - len(products.sequences)
    if start < first_of_gradient:
        for batch in range(start, stop):
            total = _sum_batch(products, batch, profile, workspace)
            store(workspace, products.first_row + batch, total)
    else:
        for batch in range(start, stop):
            total = _sum_batch(products, batch, workspace, workspace)
            scatter(workspace, 0, products.sequences, batch - first_of_gradient, total, WIDTH)


@step
def _sum_batch(products: Products, batch: int, left: Floats, right: Floats) -> Lanes:
    first = products.bounds[np.uint64(batch)] // WIDTH
    end = products.bounds[np.uint64(batch + 1)] // WIDTH
    factors = products.factors
    total = broadcast(0.0)
    for row in range(first, end):
        total += gather(left, 0, factors, 2 * row) * gather(right, 0, factors, 2 * row + 1)
    return total


@kernel
def _place_products(
    target: Indices, left: Indices, right: Indices, next_product: Ints, factors: Indices
) -> None:
    """A counting sort, which uses `next_product` up."""
    for edge in range(len(target)):
        row, lane = divmod(np.uint64(next_product[target[edge]]), np.uint64(WIDTH))
        next_product[target[edge]] += WIDTH
        factors[row, 0, lane] = left[edge]
        factors[row, 1, lane] = right[edge]
