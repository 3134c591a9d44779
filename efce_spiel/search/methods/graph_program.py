"""The linear program on the plan graph: the best flow that meets the constraints.

Its device and its bound are found again on the whole graph, so nothing rests on the folding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.methods.elimination import Dominance
from efce_spiel.search.methods.independent_play import marginals_of
from efce_spiel.search.problem import Problem
from efce_spiel.search.programs.constraints import Polytope
from efce_spiel.search.programs.posed import PosedProgram, Solution
from efce_spiel.search.programs.priced_graph import PricedGraph, build_graph, explodes
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.plan_graph.products import find_products

_METHOD = "linear program"


def graph_of(
    problem: Problem, budget: Budget, max_entries: int, may_be_large: bool = True
) -> PricedGraph | None:
    """`build_graph` for a problem's constraints, once. The terminals alone show an explosion."""
    forest = problem.tree.forest
    if PricedGraph in problem.made:
        return problem.made[PricedGraph]
    is_large = problem.size > max_entries
    if is_large and (not may_be_large or explodes(forest, problem.table.sequences, budget)):
        return None
    products = problem.terms(budget).products
    if graph := build_graph(forest, products, budget, max_entries, may_be_large):
        problem.made[PricedGraph] = graph
    return graph


class GraphProgram(NamedTuple):
    """Its columns are the open edges. Dominance closes those that complete what it rules out."""

    problem: Problem
    program: PosedProgram
    priced: PricedGraph
    dominance: Dominance | None
    is_lazy: bool

    @classmethod
    def pose(
        cls,
        problem: Problem,
        budget: Budget,
        priced: PricedGraph,
        max_size: float,
        dominance: Dominance | None = None,
        may_fold: bool = True,
    ) -> "GraphProgram | None":
        """None if it is larger than `max_size`."""
        if dominance is not None:
            ruled_out = find_products(dominance.ruled_out, priced.products)
            is_open = priced.plays[:, ruled_out].sum(axis=1) == 0
            priced = priced._replace(open_edges=np.flatnonzero(is_open))
        edges = priced.open_edges
        polytope = Polytope(priced.conservation()[:, edges], priced.plays[edges])
        # Where each player moves once, a cell's row stands alone, and few of them bind.
        is_lazy = problem.concept.sees_advice and all(
            p.num_infosets <= 1 for p in problem.tree.players
        )
        program = PosedProgram.of(
            problem.formulation, budget, problem.terms(budget), polytope, max_size, may_fold
        )
        # HiGHS never sees most rows of a lazy program, and soon drops most after dominance.
        if program is None or (program.folded.size > max_size and not is_lazy and not dominance):
            return None
        return cls(problem, program, priced, dominance, is_lazy)

    def solve(self, problem: Problem | None = None) -> Rounds:
        """Offers bounds and devices. The devices may be measured for another `problem`."""
        return self._rounds(problem or self.problem, self.program.solve(self.is_lazy))

    def refine(self) -> Rounds:
        """The same again, with ever smaller errors."""
        return self._rounds(self.problem, self.program.refine())

    def _rounds(self, problem: Problem, solutions: Iterator[Solution]) -> Rounds:
        tree = problem.tree
        for columns, _, multipliers in solutions:
            yield Findings(_METHOD, multipliers=[multipliers._replace(graph=self.priced)])
            flow = Flow.of(tree.forest, self.priced.graph, self.on_all_edges(columns))
            sums = flow.sums(tree.payoffs.table(), self.program.folded.budget.check)
            yield Findings(_METHOD, [measure(problem, flow, sums=sums)])

    def on_all_edges(self, columns: np.ndarray) -> np.ndarray:
        """The flow of a solution."""
        flows = np.zeros(self.priced.plays.shape[0], columns.dtype)
        flows[self.priced.open_edges] = columns
        return flows


def bound_by_cce(problem: Problem, budget: Budget, max_size: float) -> Rounds:
    """Every equilibrium is a CCE, whose program has far fewer rows."""
    if problem.concept is Concept.CCE or problem.size**2 > 1e4 * max_size:
        return
    coarse = problem.afresh(Concept.CCE)
    priced = graph_of(coarse, budget, 0)
    if program := priced and GraphProgram.pose(coarse, budget, priced, max_size):
        for findings in program.solve(problem):
            yield findings._replace(
                candidates=[*findings.candidates, *map(marginals_of, findings.candidates)]
            )
