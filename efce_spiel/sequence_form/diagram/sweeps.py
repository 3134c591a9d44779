"""Derivatives of a player's diagram for groups of profiles, one profile to a lane."""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel, step
from efce_spiel.numerics.lanes import broadcast, load, store
from efce_spiel.sequence_form.diagram.levels import Diagram
from efce_spiel.sequence_form.treeplex import bounds_of


class PlayerDiagram(NamedTuple):
    """A player's diagram in flat arrays. Its nodes are numbered from the root to the leaves."""

    owner: int  # The player whose payoffs these are.
    level_bounds: Ints  # Each level's nodes, and then the leaves.
    edge_bounds: Ints  # Each node's edges.
    sequences: Indices  # By edge, as an index into a profile.
    children: Indices  # By edge.
    payoffs: Floats  # By leaf.

    @property
    def num_nodes(self) -> int:
        """The number of nodes, leaves included."""
        return int(self.level_bounds[-1])


def player_diagram(diagram: Diagram, player: int, sequence_bounds: Ints) -> PlayerDiagram:
    """Takes one player's diagram from that of all players."""
    levels, payoffs = diagram.of_player(player)
    level_bounds = bounds_of([level.num_nodes for level in levels] + [len(payoffs)])
    sequences = []
    children = []
    for depth, level in enumerate(levels):
        sequences.append(level.sequences + np.uint32(sequence_bounds[depth]))
        children.append(level.children + np.uint32(level_bounds[depth + 1]))
    return PlayerDiagram(
        owner=player,
        level_bounds=level_bounds,
        edge_bounds=bounds_of(np.concatenate([level.widths for level in levels])),
        sequences=np.concatenate(sequences),
        children=np.concatenate(children),
        payoffs=payoffs.reshape(-1),
    )


@kernel
def add_derivatives(
    diagram: PlayerDiagram,
    player: int,
    profiles: Floats,
    owner_weights: Floats,
    nodes: Floats,
    out: Floats,
) -> None:
    """Adds to `out` the derivative of the root's value with respect to `player`'s weights.

    Args:
        diagram: whose payoff is differentiated.
        player: the level at which the derivative is taken.
        profiles: (groups, sequences, WIDTH): the weights of all players but the owner.
        owner_weights: the same shape: the owner's weights.
        nodes: (nodes, WIDTH): room for the flows down to `player`'s level, and the values below.
        out: the same shape as `profiles`.
    """
    if len(diagram.payoffs) == 0:
        return
    num_levels = len(diagram.level_bounds) - 2
    store(nodes, 0, broadcast(1.0))
    for leaf in range(len(diagram.payoffs)):
        store(nodes, diagram.level_bounds[num_levels] + leaf, broadcast(diagram.payoffs[leaf]))
    for group in range(len(profiles)):
        for level in range(player):
            weights = owner_weights[group] if level == diagram.owner else profiles[group]
            _pass_flows_down(diagram, level, weights, nodes)
        for level in range(num_levels - 1, player, -1):
            weights = owner_weights[group] if level == diagram.owner else profiles[group]
            _sum_values(diagram, level, weights, nodes)
        _join_flows_and_values(diagram, player, nodes, out[group])


@step
def _pass_flows_down(diagram: PlayerDiagram, level: int, weights: Floats, nodes: Floats) -> None:
    for child in _nodes_of(diagram, level + 1):
        store(nodes, child, broadcast(0.0))
    for node in _nodes_of(diagram, level):
        flow = load(nodes, node)
        for edge in _edges_of(diagram, node):
            child = diagram.children[edge]
            store(nodes, child, load(nodes, child) + flow * load(weights, diagram.sequences[edge]))


@step
def _sum_values(diagram: PlayerDiagram, level: int, weights: Floats, nodes: Floats) -> None:
    for node in _nodes_of(diagram, level):
        value = broadcast(0.0)
        for edge in _edges_of(diagram, node):
            value += load(weights, diagram.sequences[edge]) * load(nodes, diagram.children[edge])
        store(nodes, node, value)


@step
def _join_flows_and_values(diagram: PlayerDiagram, level: int, nodes: Floats, out: Floats) -> None:
    for node in _nodes_of(diagram, level):
        flow = load(nodes, node)
        for edge in _edges_of(diagram, node):
            sequence = diagram.sequences[edge]
            store(out, sequence, load(out, sequence) + flow * load(nodes, diagram.children[edge]))


@step
def _nodes_of(diagram: PlayerDiagram, level: int) -> range:
    """Unsigned, as are the edges, which spares Numba's test for a negative index."""
    return range(np.uint64(diagram.level_bounds[level]), np.uint64(diagram.level_bounds[level + 1]))


@step
def _edges_of(diagram: PlayerDiagram, node: int) -> range:
    first = diagram.edge_bounds[node]
    end = diagram.edge_bounds[np.uint64(node) + np.uint64(1)]
    return range(np.uint64(first), np.uint64(end))
