"""Predictive CFR+ for the mediator, with a regret matcher at each node of the plan graph."""

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.search.methods.opponent.matching import match_regrets
from efce_spiel.sequence_form.plan_graph.graph import (
    PlanGraph,
    edge_flows,
    sources,
    sum_over_children,
)

_CLOSED = -1e100  # The price of an edge that must not be taken. Infinity times no play is NaN.


class NodeLearners:
    """Learns a flow through the open edges, starting from uniform play."""

    def __init__(self, graph: PlanGraph, is_open: np.ndarray) -> None:
        self._graph = graph
        self._closed = np.flatnonzero(~is_open)
        source = sources(graph)
        self._shares = is_open / np.bincount(source, is_open).clip(1.0)[source]
        self._regrets = np.zeros(len(source))
        self._node_values = np.empty(len(graph.infoset))

    def respond(self, prices: Floats, most_regret: float) -> Floats:
        """Takes a step against the edges' `prices`, which it uses up. Returns the new flow."""
        prices[self._closed] = _CLOSED
        _step_up(self._graph, prices, self._regrets, self._shares, self._node_values, most_regret)
        return edge_flows(self._graph, self._shares)


@kernel
def _step_up(
    graph: PlanGraph,
    values: Floats,
    regrets: Floats,
    shares: Floats,
    node_values: Floats,
    most_regret: float,
) -> None:
    for node in range(len(graph.infoset) - 1, -1, -1):
        first = graph.edge_bounds[node]
        end = graph.edge_bounds[node + 1]
        for edge in range(first, end):
            values[edge] += sum_over_children(graph, edge, node_values)
        node_values[node] = match_regrets(
            values[first:], regrets[first:], shares[first:], end - first, most_regret
        )
