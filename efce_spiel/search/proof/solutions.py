"""Each kind of program, solved again exactly, and written as a certificate holds it."""

import collections
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy

from efce_spiel.certificates.exact_game import Json
from efce_spiel.checker import Exact, parse, spell
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.budget import Budget
from efce_spiel.search.methods.elimination import Dominance
from efce_spiel.search.methods.graph_program import GraphProgram
from efce_spiel.search.methods.perfect_information import plain_rows
from efce_spiel.search.methods.relaxation import Relaxation
from efce_spiel.search.methods.zero_sum import ZeroSum
from efce_spiel.search.problem import Problem, objective_rows
from efce_spiel.search.programs.constraints import Polytope, like
from efce_spiel.search.programs.posed import PosedProgram
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.proof.exact_program import exact_flows, solve_posed
from efce_spiel.search.proof.verifier import Verifier
from efce_spiel.sequence_form.matrices import indicators
from efce_spiel.sequence_form.plan_graph.graph import used_part


class Witness(NamedTuple):
    """A device or a bound, or both, which the checker has yet to see."""

    method: str
    device: Json | None = None
    bound: Json | None = None


def of_zero_sum(zero_sum: ZeroSum, verifier: Verifier) -> Iterator[Witness]:
    """The minimax strategies, and the bounds that follow from them."""
    if not (flows := exact_flows(zero_sum.game, zero_sum.posed, verifier.exact)):
        return
    profile = np.append(flows[0], flows[1])
    yield Witness("linear program", verifier.exact.write_members(np.ones(1, object), profile[None]))
    objective = objective_rows(verifier.question.parts, verifier.question.floors, object)
    for rows in plain_rows(zero_sum.problem):
        if rows.min() >= 0:
            multipliers = zero_sum.multipliers(like(profile, rows), objective, profile)
            yield Witness("linear program", bound=verifier.write_bound(multipliers))


def of_graph_program(program: GraphProgram, verifier: Verifier) -> Iterator[Witness]:
    """The best flow, and its multipliers."""
    # Each refinement in floats saves many exact pivots.
    collections.deque(program.program.folded.refine(), maxlen=0)
    if (solution := solve_posed(program.program, verifier)) is None:
        return
    bound = verifier.write_bound(solution.multipliers._replace(graph=program.priced))
    if program.dominance is not None:
        bound = _with_dominance(bound, program.dominance, verifier)
    flows = program.on_all_edges(solution.columns)
    graph, edges = used_part(program.priced.graph, flows != 0)
    yield Witness("linear program", verifier.exact.write_flow(graph, flows[edges]), bound)


def of_relaxation(relaxation: Relaxation, verifier: Verifier) -> Iterator[Witness]:
    """Its bound."""
    if solution := solve_posed(relaxation.program, verifier):
        yield Witness("relaxation", bound=verifier.write_bound(relaxation.multipliers(solution)))


def of_plans(
    plans: Floats, problem: Problem, budget: Budget, verifier: Verifier
) -> Iterator[Witness]:
    """The best weights for some pure joint plans. With a graph, their duals give a bound too."""
    terms = problem.terms(budget)
    played = [np.flatnonzero((plan > 0)[terms.products].all(axis=1)).tolist() for plan in plans]
    total = scipy.sparse.csr_array(np.ones((1, len(plans))))
    polytope = Polytope(total, indicators(played, len(terms.products)))
    if (program := PosedProgram.of(problem.formulation, budget, terms, polytope, math.inf)) is None:
        return
    list(program.solve())
    if solution := solve_posed(program, verifier):
        device = verifier.exact.write_members(solution.columns, plans.astype(int))
        yield Witness("column generation", device)
        if graph := problem.made.get(PricedGraph):
            bound = verifier.write_bound(solution.multipliers._replace(graph=graph))
            yield Witness("column generation", bound=bound)


def _with_dominance(bound: Json, dominance: Dominance, verifier: Verifier) -> Json:
    """Makes a bound on the play that elimination has left hold for all play."""
    game, move_of = verifier.exact.game, verifier.exact.move_of
    deviations = list(bound["deviations"])
    multipliers = [*bound["parts"], *bound["floors"], *(d["multiplier"] for d in deviations)]
    total = math.ceil(sum(map(parse, multipliers)))
    cautious: dict[int, Exact] = dict.fromkeys(move_of[dominance.cautious].tolist(), 1)
    when = "told" if verifier.question.concept == "efce" else "before"
    for elimination in reversed(dominance.eliminations):
        doublings = math.ceil(
            Fraction(dominance.stake) / Fraction(elimination.least_gain)
        ).bit_length()
        multiplier = total << doublings
        total += multiplier * len(elimination.told)
        for told, instead in move_of[
            np.column_stack([elimination.told, elimination.instead])
        ].tolist():
            infoset = game.infoset_of[told]
            first_step: dict[int, Exact] = {move: int(move == instead) for move in infoset.moves}
            reached = game.reach([infoset], collections.ChainMap(first_step, cautious))
            plays = [[move, "1"] for move in reached]
            deviations.append(
                {"when": when, "move": told, "multiplier": spell(multiplier), "plays": plays}
            )
    return bound | {"deviations": deviations}
