"""Builds the plan graph of a problem's constraints, and prices it."""

from typing import cast

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.runtime.memory import available_bytes
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs.constraints import Constraints, constraints_for
from efce_spiel.search.objective import Objective
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.sequence_form.matrices import matrix_of
from efce_spiel.sequence_form.plan_graph.building import Built, GraphBuilder
from efce_spiel.sequence_form.plan_graph.graph import best_values, edge_flows, fullest_plan
from efce_spiel.sequence_form.plan_graph.products import (
    distinct_products,
    ledger_terms,
    monomials_of,
)


class PricedGraph:
    """A plan graph, and how its edges add to the terms of the constraints.

    Attributes:
        graph: the graph.
        terms: (terms, products).
        completions: (products, edges): has a 1 where an edge completes a product.
        is_open: by edge, whether some plan takes it and plays nothing that is ruled out.
        work_per_bound: about what `best_response` costs.
    """

    def __init__(
        self, constraints: Constraints, built: Built, counted: Ints, ruled_out: Ints
    ) -> None:
        """The last two say which of the graph's products are the terms', and which ruled out."""
        self.graph = built.graph
        self._constraints = constraints
        _, self.terms = constraints.by_product
        shape = (int(built.product.max()) + 1, len(self.graph.child_bounds) - 1)
        completions = matrix_of(built.product.astype(np.int64), built.edge, shape)
        self.completions = sparse.csr_array(completions[counted])
        is_closed = np.isin(built.product, ruled_out)
        self._barriers = np.zeros(shape[1])
        self._barriers[built.edge[is_closed]] = -np.inf
        can_go_on = best_values(self.graph, self._barriers) == 0
        self.is_open = edge_flows(self.graph, can_go_on.astype(np.float64)) > 0
        self.work_per_bound = tuning.WORK_PER_BOUND * self.size + tuning.WORK_PER_CALL

    @property
    def size(self) -> int:
        """About how many numbers a pass over everything reads."""
        return self.terms.nnz + self.completions.nnz + len(self.is_open) + len(self.graph.children)

    def best_response(self, objective: Objective, multipliers: Floats) -> tuple[float, Floats]:
        """The best joint plan against balanced multipliers, after the bound that it proves."""
        constraints = self._constraints
        prices = constraints.lagrangian(objective, multipliers) @ self.terms
        prices += constraints.doubt(objective, multipliers) @ abs(self.terms)
        values = best_values(self.graph, prices @ self.completions + self._barriers)
        return float(values[0]), fullest_plan(constraints.game.tree.forest, self.graph, values)


def build_graph(search: Search) -> Steps:
    """Leaves the graph in the workspace, unless it outgrows its share of memory."""
    workspace = search.workspace
    if workspace.graph is not None or workspace.has_exploded:
        return
    constraints = constraints_for(search)
    counted, _ = constraints.by_product
    tree = constraints.game.tree
    ruled_out = cast(Indices, workspace.ruled_out)
    wanted = [counted, ruled_out]
    if not search.problem.concept.sees_advice:  # The flow must settle a report's every figure.
        wanted.append(
            monomials_of(tree.forest, tree.payoffs.table(), *ledger_terms(tree.forest)).products
        )
    products, position = distinct_products(np.vstack(wanted))
    builder = GraphBuilder(tree.forest, products)
    room = min(tuning.MAX_GRAPH_BYTES, available_bytes() / 4)
    work_per_visit = tuning.WORK_PER_VISIT * products.shape[1]
    visits = min(len(products), tuning.MAX_VISITS)
    while not builder.is_finished:
        if builder.nbytes > room:
            workspace.is_broad = workspace.has_exploded = True
            return
        workspace.is_broad |= builder.breadth > tuning.MODEST_BREADTH
        yield Request(visits * work_per_visit + tuning.WORK_PER_CALL, not workspace.is_broad)
        visits = min(2 * builder.advance(visits) + 1, tuning.MAX_VISITS)
    ends = [len(counted), len(counted) + len(ruled_out)]
    workspace.graph = PricedGraph(constraints, builder.result(), *np.split(position, ends)[:2])
