"""Makes a diagram from a table's rows, adds two diagrams, and turns a diagram back into rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.sequence_form.diagram.distinct import number_distinct
from efce_spiel.sequence_form.frozen import frozen
from efce_spiel.sequence_form.treeplex import bounds_of, expand_ranges

_ABSENT = -1  # Stands for a node all of whose payoffs are zero. Such nodes are not stored.


class Level(NamedTuple):
    """The nodes of one player's level, and their edges. A node's edges are sorted by sequence."""

    bounds: Ints  # Each node's edges.
    sequences: Indices  # By edge, in the player's own numbering.
    children: Indices  # By edge: a node of the next level, or a leaf.

    @classmethod
    def of(cls, bounds: Ints, sequences: Indices, children: Indices) -> "Level":
        """A level with read-only arrays, which is the one type that kernels are compiled for."""
        return cls(frozen(bounds), frozen(sequences), frozen(children))

    @property
    def num_nodes(self) -> int:
        return len(self.bounds) - 1

    @property
    def widths(self) -> Ints:
        """The number of edges of each node."""
        return self.bounds[1:] - self.bounds[:-1]


class Diagram(NamedTuple):
    """A diagram. Its first level holds only the root, or nothing if all payoffs are zero."""

    levels: tuple[Level, ...]
    payoffs: Floats  # (leaves, columns): a column for each player, or just one in a player's own.

    @property
    def num_edges(self) -> int:
        return sum(len(level.sequences) for level in self.levels)

    def of_player(self, player: int) -> "Diagram":
        """The diagram of one player's payoffs."""
        return _merged(self.levels, self.payoffs[:, player : player + 1])

    def paths_to_leaves(self) -> Floats:
        """For each leaf, the number of rows that end there."""
        paths: np.ndarray = np.ones(self.levels[0].num_nodes)
        for level in self.levels:
            paths = np.bincount(level.children, paths.repeat(level.widths))
        return paths

    def rows(self) -> tuple[Indices, Floats]:
        """The sequences and payoffs of every path, as `diagram_of` takes them."""
        nodes = np.zeros(self.levels[0].num_nodes, np.uint32)
        paths = np.empty((len(nodes), 0), np.uint32)
        for level in self.levels:
            path, edges = expand_ranges(level.bounds[nodes], level.bounds[nodes + 1])
            paths = np.column_stack([paths[path], level.sequences[edges]])
            nodes = level.children[edges]
        return paths, self.payoffs[nodes]


def diagram_of(sequences: Indices, payoffs: Floats) -> Diagram:
    """The diagram of a table's rows.

    Args:
        sequences: (rows, players), in each player's own numbering. Rows are distinct and sorted.
        payoffs: (rows, players).
    """
    # For each row, the first column where it differs from the one before.
    fork_depths = np.full(len(sequences), -1, np.int64)
    fork_depths[1:] = (sequences[1:] != sequences[:-1]).argmax(axis=1)
    # A row adds an edge to the trie at the depth where it leaves the row before, and at each
    # depth below. Going up, only the rows that added an edge to the level below need be looked at.
    rows = np.arange(len(sequences))
    levels = []
    for depth in reversed(range(sequences.shape[1])):
        first_edges = np.flatnonzero(fork_depths < depth)
        bounds = np.append(first_edges, len(rows))
        children = np.arange(len(rows), dtype=np.uint32)
        levels.append(Level.of(bounds, sequences[rows, depth], children))
        rows = rows[first_edges]
        fork_depths = fork_depths[first_edges]
    return _merged(levels[::-1], payoffs)


def added(one: Diagram, other: Diagram) -> Diagram:
    """The diagram of the rows of both. Rows with the same sequences add up their payoffs."""
    if one.num_edges == 0:
        return other
    if other.num_edges == 0:
        return one
    # A node of the sum is a pair: the nodes that the same path reaches in the two diagrams.
    pairs = np.zeros((1, 2), np.int64)
    levels = []
    for level, other_level in zip(one.levels, other.levels, strict=True):
        united, pairs = _united_level(level, other_level, pairs)
        levels.append(united)
    return _merged(levels, _payoffs_at(one, pairs[:, 0]) + _payoffs_at(other, pairs[:, 1]))


def _payoffs_at(diagram: Diagram, leaves: Ints) -> Floats:
    zeros = np.zeros((1, diagram.payoffs.shape[1]))
    return np.concatenate([diagram.payoffs, zeros])[leaves]  # `_ABSENT` picks the last row.


def _united_level(one: Level, other: Level, pairs: Ints) -> tuple[Level, Ints]:
    """The level whose nodes are `pairs`, and the pairs that are its children."""
    keys, children = _edges_of(one, pairs[:, 0])
    other_keys, other_children = _edges_of(other, pairs[:, 1])
    # Asked for the index, NumPy sorts stably, which merges two sorted runs in one pass.
    united, _, edge = np.unique(np.append(keys, other_keys), return_index=True, return_inverse=True)
    child_pairs = np.full((len(united), 2), _ABSENT, np.int64)
    child_pairs[edge[: len(keys)], 0] = children
    child_pairs[edge[len(keys) :], 1] = other_children
    numbers, is_first = _number_rows(child_pairs)
    bounds = bounds_of(np.bincount(united >> 32))
    level = Level.of(bounds, united.astype(np.uint32), numbers.astype(np.uint32))
    return level, child_pairs[is_first]


def _edges_of(level: Level, nodes: Ints) -> tuple[Ints, Indices]:
    """Each edge's key and child. A key has its node's place in `nodes` above its sequence."""
    starts = np.where(nodes == _ABSENT, 0, level.bounds[nodes])
    place, edges = expand_ranges(starts, level.bounds[nodes + 1])
    return place << 32 | level.sequences[edges], level.children[edges]


def _merged(levels: Sequence[Level], payoffs: Floats) -> Diagram:
    """Merges equal leaves and nodes from the bottom up, and drops those that pay nothing.

    No two nodes of a level may be equal beforehand. So only changes below a level can change it.
    """
    payoffs = np.add(payoffs, 0.0, order="C")  # Makes 0.0 of -0.0, whose bits differ.
    numbers, is_first = _number_rows(payoffs.view(np.int64))
    leaves = payoffs.compress(is_first, axis=0)
    pays = leaves.any(axis=1)
    numbers = np.where(pays, pays.cumsum() - 1, _ABSENT)[numbers]
    leaves = leaves.compress(pays, axis=0)

    merged = list(levels)
    num_kept = len(leaves)
    for depth in reversed(range(len(levels))):
        if num_kept == len(numbers):
            break
        merged[depth], numbers = _merged_level(levels[depth], numbers)
        num_kept = merged[depth].num_nodes
    return Diagram(tuple(merged), leaves)


def _merged_level(level: Level, child_numbers: Ints) -> tuple[Level, Ints]:
    """Merges a level's nodes, given its children's new numbers. Also returns its nodes' own."""
    words = np.empty(len(level.sequences), np.int64)
    bounds = np.zeros(len(level.bounds), np.int64)
    _pack_edges(level, child_numbers, words, bounds)
    numbers, is_first = number_distinct(words, bounds)
    widths = bounds[1:] - bounds[:-1]
    kept = words[: bounds[-1]][is_first.repeat(widths)]
    sequences = (kept >> 32).astype(np.uint32)
    children = kept.astype(np.uint32)
    return Level.of(bounds_of(widths[is_first]), sequences, children), numbers


def _number_rows(rows: Ints) -> tuple[Ints, np.ndarray]:
    """`number_distinct` for the rows of a matrix."""
    return number_distinct(rows.reshape(-1), np.arange(0, rows.size + 1, rows.shape[1]))


@kernel
def _pack_edges(level: Level, child_numbers: Ints, words: Ints, bounds: Ints) -> None:
    """Writes each edge whose child is present as one word: the sequence above the child."""
    count = 0
    for node in range(len(bounds) - 1):
        for edge in range(level.bounds[node], level.bounds[node + 1]):
            child = child_numbers[level.children[edge]]
            if child != _ABSENT:
                words[count] = (np.int64(level.sequences[edge]) << 32) | child
                count += 1
        bounds[node + 1] = count
