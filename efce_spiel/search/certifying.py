"""From a finished search to a certificate."""

from typing import NamedTuple

import numpy as np

from efce_spiel.certificates.certificate import Certificate
from efce_spiel.certificates.exact_game import ExactGame, Json
from efce_spiel.certificates.rounding import Rounding
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.search.bounds import Multipliers
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.offers import Offer
from efce_spiel.search.problem import Problem
from efce_spiel.search.referee import Referee
from efce_spiel.search.running import Search
from efce_spiel.search.stages import search_for_best


class Evidence(NamedTuple):
    """What an `Optimum` keeps of its search. The graph and the programs would be too large.

    Attributes:
        problem: what was asked.
        seed: the search's.
        proof: a certificate's content, if the checker has already confirmed one.
        is_settled: whether the search has found the optimum, in floats at least.
        multipliers: those of the best bound, without their graph.
        had_graph: whether they had one.
    """

    problem: Problem
    seed: int
    proof: Json | None
    is_settled: bool
    multipliers: Multipliers
    had_graph: bool

    @classmethod
    def of(cls, search: Search) -> "Evidence":
        """That of a search which is over."""
        judge = search.judge
        problem = search.problem.afresh()
        proof = judge.referee().content if judge.is_checked else None
        multipliers = judge.multipliers or Multipliers(np.eye(len(problem.objective.rows))[0])
        had_graph = multipliers.graph is not None
        kept = multipliers._replace(graph=None)
        return cls(problem, search.seed, proof, judge.is_settled, kept, had_graph)

    def certify(self, device: CorrelationDevice | None, budget: Budget) -> Certificate:
        """A proof, if there is one or the stages find one in fractions. Otherwise what is known."""
        problem = self.problem.afresh()
        if self.proof is not None:
            return Certificate.checked(problem.tree, self.proof)
        if self.is_settled:
            search = Search(problem, budget, self.seed, wants="proof")
            if device is not None:  # It is often simpler than what a program would give.
                search.run("measuring", iter([Offer("", [measure(problem, device)])]))
            search_for_best(search)
            if search.judge.is_checked:
                return search.judge.referee().certificate()

        referee = Referee(problem, ExactGame(problem.tree))
        rounding = Rounding(is_simple=False)
        bound = referee.rounded(self.multipliers, rounding)
        referee.consider_bound(bound | {"shifts": None} if self.had_graph else bound)
        if device is not None:
            referee.consider_device(rounding.device(referee.exact, device))
        return referee.certificate()
