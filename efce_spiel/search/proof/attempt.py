"""What a proof tries, and in which order: rounding first, and then exact solves of the programs."""

import contextlib
from collections.abc import Iterator

import numpy as np

from efce_spiel.certificates.exact_game import ExactGame, Json
from efce_spiel.certificates.rounding import NotSimpleError, Rounding
from efce_spiel.checker import CertificateError
from efce_spiel.runtime.garbage import garbage_collection_paused
from efce_spiel.search import stages
from efce_spiel.search.bounds import prices_of
from efce_spiel.search.candidates import Candidate, build, is_exact, measure
from efce_spiel.search.methods.column_generation import ColumnGeneration
from efce_spiel.search.methods.elimination import iterated_dominance
from efce_spiel.search.methods.graph_program import GraphProgram
from efce_spiel.search.methods.independent_play import marginals_of
from efce_spiel.search.methods.relaxation import Relaxation
from efce_spiel.search.methods.zero_sum import ZeroSum
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.proof import solutions
from efce_spiel.search.proof.solutions import Witness
from efce_spiel.search.proof.verifier import Verifier
from efce_spiel.search.running import Search


class Proof:
    """The attempts to prove a search's result. None repeats what an earlier one has tried.

    Attributes:
        verifier: holds all that the checker has confirmed.
        equilibrium: the best exact equilibrium that it has, measured in floats.
    """

    def __init__(self, search: Search, exact: ExactGame) -> None:
        self.verifier = Verifier(search.problem, exact)
        self.equilibrium: Candidate | None = None
        self._search = search
        self._tried: list[object] = []

    def attempt(self) -> None:
        """Goes on until the proof is complete, or the budget or the ways to try have run out."""
        search, verifier = self._search, self.verifier
        verifier.exact.game.tick = search.budget.tick
        with search.only_until(lambda: verifier.is_proof), garbage_collection_paused():
            for witnesses in self._sources():
                # The checker refuses what is too large for it.
                with search.attempt("proof"), contextlib.suppress(CertificateError):
                    while not search.is_over and (witness := next(witnesses, None)):
                        self._consider(witness)
                if search.is_over:
                    break

    def _sources(self) -> Iterator[Iterator[Witness]]:
        """The cheapest first. Once floats meet the bound, it poses the programs they skipped."""
        search, verifier = self._search, self.verifier
        incumbent, programs = search.incumbent, search.programs
        may_pose = incumbent.meets_bound and search.method != "steering"
        if incumbent.meets_bound:
            yield self._rounded_bound()
            yield self._rounded_device()

        if may_pose:
            stages.solve_zero_sum(search)
        if self._is_new(programs.get(ZeroSum)):
            yield solutions.of_zero_sum(programs[ZeroSum], verifier)

        if may_pose and Relaxation not in programs:
            stages.solve_on_graph(search, stages.SMALL_GRAPH)
        yield from self._from_graph_program()
        if not may_pose:
            return

        if verifier.upper_bound > incumbent.value + incumbent.margin:
            stages.solve_relaxation(search)
        if self._is_new(programs.get(Relaxation)):
            yield solutions.of_relaxation(programs[Relaxation], verifier)
        if PricedGraph in search.problem.made and incumbent.multipliers is not None:
            yield self._on_best_face(incumbent.multipliers)

        if ColumnGeneration not in programs:
            stages.generate_columns(search)
        for plans in filter(self._is_new, programs[ColumnGeneration].plans()):
            yield solutions.of_plans(plans, search.problem, search.budget, verifier)

        stages.solve_on_graph(search, stages.LARGE_GRAPH, stages.LARGE_PROGRAM)
        yield from self._from_graph_program()

    def _from_graph_program(self) -> Iterator[Iterator[Witness]]:
        """Folding and elimination work in floats, and may take a tiny difference for a tie."""
        search = self._search
        if not self._is_new(search.programs.get(GraphProgram)):
            return
        program = search.programs[GraphProgram]
        stages.secure_some_device(search)  # Exact pivots may take the rest of the budget.
        is_blurred = self.verifier.exact.is_blurred
        if is_blurred:
            yield self._without_rounding()
        yield solutions.of_graph_program(program, self.verifier)
        if not is_blurred and (program.dominance or program.program.folded.is_folded):
            yield self._without_rounding()

    def _without_rounding(self) -> Iterator[Witness]:
        """The program on the graph, not folded, after elimination in fractions."""
        problem, budget, exact = self._search.problem, self._search.budget, self.verifier.exact
        payoffs = [exact.game.payoffs[product] for product in exact.products(problem.table)]
        dominance = iterated_dominance(problem, budget, np.array(payoffs, object))
        graph = problem.made[PricedGraph]
        yield from self._solved(
            GraphProgram.pose(
                problem, budget, graph, stages.LARGE_PROGRAM, dominance, may_fold=False
            )
        )

    def _on_best_face(self, multipliers: Multipliers) -> Iterator[Witness]:
        """The best device mixes only such plans as are best under the best multipliers."""
        problem, budget, incumbent = (
            self._search.problem,
            self._search.budget,
            self._search.incumbent,
        )
        products, prices, _ = prices_of(problem, multipliers._replace(shifts=None), budget.check)
        face = problem.made[PricedGraph].best_face(products, prices, incumbent.margin)
        yield from self._solved(GraphProgram.pose(problem, budget, face, stages.SMALL_PROGRAM))

    def _solved(self, program: GraphProgram | None) -> Iterator[Witness]:
        if program is not None:
            list(program.program.solve(program.is_lazy))
            yield from solutions.of_graph_program(program, self.verifier)

    def _rounded_bound(self) -> Iterator[Witness]:
        """The true figures are often the simple fractions that are near those in floats."""
        multipliers = self._search.incumbent.multipliers
        if multipliers is not None and self._is_new(multipliers):
            with contextlib.suppress(NotSimpleError):
                yield Witness(
                    "", bound=self.verifier.rounded(multipliers, Rounding(is_simple=True))
                )

    def _rounded_device(self) -> Iterator[Witness]:
        best = self._search.incumbent.best
        if best is not None and self._is_new(best):
            with contextlib.suppress(NotSimpleError):
                device = Rounding(is_simple=True).device(self.verifier.exact, best.device)
                yield Witness(best.method, device)

    def _consider(self, witness: Witness) -> None:
        """A new bound comes first, unless the old one may do. Either may spare the other check."""
        verifier = self.verifier
        method, device, bound = witness
        candidate = None if device is None else self._in_floats(device, method)
        may_be_tight = candidate and verifier.upper_bound <= candidate.value + candidate.margin
        if bound is not None and not may_be_tight:
            verifier.consider_bound(bound)
        if device is not None and candidate is not None and not verifier.is_proof:
            self._consider_device(device, candidate)
        if bound is not None and may_be_tight and not verifier.is_proof:
            verifier.consider_bound(bound)

    def _consider_device(self, device: Json, candidate: Candidate) -> None:
        """Independent play comes first, lest correlation should seem needed where it is not."""
        if candidate.device.holds_flow or len(candidate.device) > 1:
            independent = marginals_of(candidate)
            is_as_good = abs(independent.value - candidate.value) <= candidate.margin
            if is_as_good and is_exact(independent):
                marginals = self.verifier.marginals(device)
                self._check(marginals, self._in_floats(marginals, candidate.method))
        if not self.verifier.is_proof:
            self._check(device, candidate)

    def _check(self, device: Json, candidate: Candidate) -> None:
        self.verifier.consider_device(device)
        if self.verifier.device is device and self.verifier.has_equilibrium:
            self.equilibrium = candidate

    def _in_floats(self, device: Json, method: str) -> Candidate:
        problem = self._search.problem
        built = build(problem.tree, self.verifier.exact.read_device(device))
        return measure(problem, built)._replace(method=method)

    def _is_new(self, thing: object) -> bool:
        """Whether it is something that has not been tried. From now on it has."""
        if thing is None or any(thing is tried for tried in self._tried):
            return False
        self._tried.append(thing)
        return True
