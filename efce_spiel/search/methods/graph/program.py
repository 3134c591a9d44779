"""The exact linear program: the best flow on the plan graph that meets the constraints.

HiGHS solves it folded. The device and the bound are then found again on the whole graph, so that
no proof rests on the folding, or on HiGHS's tolerances.
"""

import numpy as np
from scipy import sparse

from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs import solving
from efce_spiel.search.methods.programs.constraints import constraints_for
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.sequence_form.matrices import matrix_of
from efce_spiel.sequence_form.plan_graph.graph import PlanGraph, sources


def solve_on_graph(search: Search) -> Steps:
    """Its columns are the open edges."""
    priced = search.workspace.graph
    tree = search.problem.game.tree
    yield Request(tuning.WORK_PER_ENTRY * priced.size)
    edges = np.flatnonzero(priced.is_open)
    terms = priced.terms @ priced.completions[:, edges]
    polytope = solving.Polytope(_conservation(priced.graph)[:, edges], terms)

    def offer(flows: Floats, _: Floats, multipliers: Floats) -> Steps:
        yield Request(priced.work_per_bound)
        bound, _ = priced.best_response(search.problem.scaled, multipliers)
        search.judge.offer_bound(bound, multipliers)
        yield Request(tuning.WORK_PER_MEASURED_FLOW * priced.size)
        weights = np.zeros(len(priced.is_open))
        weights[edges] = flows
        flow = Flow.of(tree.forest, priced.graph, weights)
        search.judge.offer([Candidate.of_flow(tree, flow)], "linear program")

    yield from solving.maximise(search, constraints_for(search), polytope, offer)


def _conservation(graph: PlanGraph) -> sparse.csr_array:
    """(nodes, edges): what leaves a node, less what arrives."""
    edges = np.arange(len(graph.child_bounds) - 1)
    shape = (len(graph.infoset), len(edges))
    arriving = matrix_of(graph.children, edges.repeat(np.diff(graph.child_bounds)), shape)
    return matrix_of(sources(graph), edges, shape) - arriving
