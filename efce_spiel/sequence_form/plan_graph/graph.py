"""The plan graph, and the passes over it.

A node decides one infoset, and has an edge for each action. An edge leads to any number of
*children*: nodes that share no infoset, so that each can be decided apart from the others. A pure
joint plan is one edge out of each node that it reaches. An infoset that it leaves undecided takes
its first action.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints, kernel, step
from efce_spiel.sequence_form.strategies import pick, to_sequence_form
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, expand_ranges


class PlanGraph(NamedTuple):
    """Nodes come before their children. The root, node 0, decides nothing and has one edge."""

    infoset: Ints  # By node; -1 at the root.
    edge_bounds: Ints  # By node.
    child_bounds: Ints  # By edge, into `children`.
    children: Ints


def sources(graph: PlanGraph) -> Ints:
    """For each edge, the node that it leaves."""
    return np.arange(len(graph.infoset)).repeat(np.diff(graph.edge_bounds))


def subgraph(graph: PlanGraph, nodes: Ints, is_open: np.ndarray) -> tuple[PlanGraph, Ints]:
    """The graph of `nodes`, in that order, and the former number of each of its edges.

    Only the edges that are open keep their children, which must be among `nodes`.
    """
    _, edges = expand_ranges(graph.edge_bounds[nodes], graph.edge_bounds[nodes + 1])
    starts = graph.child_bounds[edges]
    stops = np.where(is_open[edges], graph.child_bounds[edges + 1], starts)
    _, links = expand_ranges(starts, stops)
    new_number = np.empty(len(graph.infoset), np.int64)
    new_number[nodes] = np.arange(len(nodes))
    smaller = PlanGraph(
        infoset=graph.infoset[nodes],
        edge_bounds=bounds_of(np.diff(graph.edge_bounds)[nodes]),
        child_bounds=bounds_of(stops - starts),
        children=new_number[graph.children[links]],
    )
    return smaller, edges


def used_part(graph: PlanGraph, is_used: np.ndarray) -> tuple[PlanGraph, Ints]:
    """The `subgraph` of the root and of the nodes to which the edges that are used lead."""
    is_reached = np.arange(len(graph.infoset)) == 0
    is_reached[graph.children[is_used.repeat(np.diff(graph.child_bounds))]] = True
    return subgraph(graph, np.flatnonzero(is_reached), is_used)


def side_by_side(one: PlanGraph, other: PlanGraph) -> PlanGraph:
    """Two graphs under one root. The other's nodes and edges come after all those of the one."""
    own_tops, own_rest = np.split(one.children, one.child_bounds[1:2])
    tops, rest = np.split(other.children + len(one.infoset) - 1, other.child_bounds[1:2])
    num_children = np.append(np.diff(one.child_bounds), np.diff(other.child_bounds)[1:])
    num_children[0] += len(tops)
    return PlanGraph(
        infoset=np.append(one.infoset, other.infoset[1:]),
        edge_bounds=bounds_of(np.append(np.diff(one.edge_bounds), np.diff(other.edge_bounds)[1:])),
        child_bounds=bounds_of(num_children),
        children=np.concatenate([own_tops, tops, own_rest, rest]),
    )


def without_root_links(graph: PlanGraph, start: int, stop: int) -> PlanGraph:
    """The same nodes and edges, but the root no longer leads to some of its children."""
    child_bounds = np.append(0, graph.child_bounds[1:] - (stop - start))
    children = np.delete(graph.children, slice(start, stop))
    return graph._replace(child_bounds=child_bounds, children=children)


def shares_of(graph: PlanGraph, weights: Floats) -> Floats:
    """Each edge's share of the weight that leaves its node. With none, the first edge has all."""
    source = sources(graph)
    totals = np.bincount(source, weights)[source]
    is_first = np.arange(len(source)) == graph.edge_bounds[source]
    return np.divide(weights, totals, out=is_first.astype(np.float64), where=totals > 0)


def edge_flows(graph: PlanGraph, shares: Floats) -> Floats:
    """The probability that a plan takes each edge, if each node picks its edges by `shares`."""
    flows = shares.copy()
    _flow_down(graph, flows, np.zeros(len(graph.infoset)))
    return flows


def best_values(graph: PlanGraph, prices: Floats) -> Floats:
    """For each edge, the most that a plan can collect of the edges' `prices`, there and below.

    The first is that of the best joint plan, which `fullest_plan` reads off the rest.
    """
    values = prices.copy()
    _best_up(graph, values, np.empty(len(graph.infoset)))
    return values


def fullest_plan(forest: Forest, graph: PlanGraph, weights: Floats) -> Floats:
    """The profile of the plan that takes the edge of greatest weight out of each node."""
    nodes = np.empty(len(forest.first) + 1, np.int64)
    edges = np.empty_like(nodes)
    count = follow_fullest(graph, weights, nodes, edges)
    return profile_of(forest, graph, nodes[:count], edges[:count])


def drawn_plan(
    forest: Forest, graph: PlanGraph, shares: Floats, rng: np.random.Generator
) -> Floats:
    """The profile of a plan that is drawn by `shares`, in one descent."""
    nodes = np.empty(len(forest.first) + 1, np.int64)
    edges = np.empty_like(nodes)
    count = _follow(graph, shares, rng.random(len(nodes)), nodes, edges)
    return profile_of(forest, graph, nodes[:count], edges[:count])


def profile_of(forest: Forest, graph: PlanGraph, nodes: Ints, edges: Ints) -> Floats:
    """The profile of the plan that takes `edges` out of `nodes`, of which the root is the first."""
    actions = np.zeros(len(forest.first), np.int64)
    actions[graph.infoset[nodes[1:]]] = (edges - graph.edge_bounds[nodes])[1:]
    behaviour = np.zeros(len(forest.infoset_of))
    behaviour[forest.first + actions] = 1.0
    return to_sequence_form(forest, behaviour)


def follow_fullest(graph: PlanGraph, weights: Floats, nodes: Ints, edges: Ints) -> int:
    """Lists the nodes and the edges of the fullest plan, and returns how many there are."""
    return _follow(graph, weights, np.empty(0), nodes, edges)


@step
def sum_over_children(graph: PlanGraph, edge: int, node_values: Floats) -> float:
    """What a plan collects below an edge."""
    total = 0.0
    for link in range(graph.child_bounds[edge], graph.child_bounds[edge + 1]):
        total += node_values[graph.children[link]]
    return total


@kernel
def _follow(graph: PlanGraph, weights: Floats, uniforms: Floats, nodes: Ints, edges: Ints) -> int:
    """Each node on the way draws its edge by one of `uniforms`, or takes its fullest if none."""
    nodes[0] = 0
    count = 1
    position = 0
    while position < count:
        first = graph.edge_bounds[nodes[position]]
        end = graph.edge_bounds[nodes[position] + 1]
        if len(uniforms):
            edge = pick(weights, first, end, uniforms[position])
        else:
            edge = first + int(weights[first:end].argmax())
        edges[position] = edge
        for link in range(graph.child_bounds[edge], graph.child_bounds[edge + 1]):
            nodes[count] = graph.children[link]
            count += 1
        position += 1
    return count


@kernel
def _flow_down(graph: PlanGraph, flows: Floats, arriving: Floats) -> None:
    arriving[0] = 1.0
    for node in range(len(graph.infoset)):
        for edge in range(graph.edge_bounds[node], graph.edge_bounds[node + 1]):
            flows[edge] *= arriving[node]
            if flows[edge] > 0.0:
                for link in range(graph.child_bounds[edge], graph.child_bounds[edge + 1]):
                    arriving[graph.children[link]] += flows[edge]


@kernel
def _best_up(graph: PlanGraph, values: Floats, node_values: Floats) -> None:
    for node in range(len(graph.infoset) - 1, -1, -1):
        node_values[node] = -np.inf
        for edge in range(graph.edge_bounds[node], graph.edge_bounds[node + 1]):
            values[edge] += sum_over_children(graph, edge, node_values)
            node_values[node] = max(node_values[node], values[edge])
