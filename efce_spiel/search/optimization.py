"""The two steps towards the best equilibrium: a search in floats, and then a proof."""

import dataclasses
import math

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.search import stages
from efce_spiel.search.candidates import Candidate
from efce_spiel.search.findings import Findings
from efce_spiel.search.problem import as_meant
from efce_spiel.search.proof.attempt import Proof
from efce_spiel.search.running import Search


def read_game(tree: GameTree, prove: bool | None) -> tuple[GameTree, ExactGame | None]:
    """The tree that the search should solve; and the checker's game, if that had to be read.

    The search must solve the game that the checker reads, in which rounding has broken no tie. A
    large game is read only for a proof, or if a sample of its payoffs shows such rounding.
    """
    sampled = zip(*(sample.returns for sample in tree.samples), strict=True)
    is_large = tree.num_nodes > defaults.PROOF_NODES
    if is_large and not prove and all((as_meant(own) == own).all() for own in sampled):
        return tree, None
    exact = ExactGame(tree)
    return (dataclasses.replace(tree, payoffs=exact.table()) if exact.has_moved else tree), exact


class Optimization:
    """A search and its proof, and what the two have shown together.

    Args:
        search: one that has not begun, on the tree that `read_game` gave.
        exact: the game that `read_game` gave.
        prove: as in `optimal_efce`.

    Attributes:
        search: as given.
        proof: None unless one is to be tried.
    """

    def __init__(self, search: Search, exact: ExactGame | None, prove: bool | None) -> None:
        self.search = search
        self.proof: Proof | None = None
        self._exact = exact
        self._prove = prove

    def run(self) -> None:
        """Where floats fail on a program, its exact solve comes before the long stages."""
        search, exact = self.search, self._exact
        is_small = search.problem.tree.num_nodes <= defaults.PROOF_NODES
        if exact is not None:
            search.problem.table = exact.table()  # In it, no payoff has been lost to rounding.
            if self._prove or (self._prove is None and is_small):
                self.proof = Proof(search, exact)

        # A device that meets the bound can often be rounded to a proof, however rough it is.
        with search.until(lambda: self.proof is not None and search.incumbent.meets_bound):
            stages.solve_by_programs(search)
        if not search.incumbent.is_settled:
            self._try_proof()
            with search.until(lambda: self.is_proved):
                stages.learn(search)
        if not self.is_proved:
            stages.prefer_one_member(search)
            self._try_proof()

    def _try_proof(self) -> None:
        if self.proof is None:
            return
        search, budget = self.search, self.search.budget
        if search.incumbent.meets_bound:
            with budget.renewed_for_proof(is_asked_for=bool(self._prove)):
                self.proof.attempt()
        else:
            self.proof.attempt()
        if (found := self.proof.equilibrium) is not None and not self.is_proved:
            search.incumbent.consider(Findings(found.method, [found]))

    @property
    def is_proved(self) -> bool:
        """Whether the checker has confirmed the optimum, or that the floors cannot be met."""
        return self.proof is not None and self.proof.verifier.is_proof

    @property
    def converged(self) -> bool:
        """Whether it is proved; or else settled in floats, with nothing to cast doubt on those."""
        incumbent = self.search.incumbent
        if self.is_proved or not incumbent.is_settled:
            return self.is_proved
        if self._exact is not None and self._exact.is_blurred:
            return False
        if incumbent.best is not None and not incumbent.best.is_confirmed:
            return False
        return self._checked_value - incumbent.margin <= incumbent.value <= self.upper_bound

    @property
    def best(self) -> Candidate | None:
        """The device to return."""
        if self.proof is not None and self.is_proved:
            return self.proof.equilibrium
        return self.search.incumbent.best

    @property
    def value(self) -> float:
        """Its objective; -inf without one."""
        return self._checked_bound if self.is_proved else self.search.incumbent.value

    @property
    def upper_bound(self) -> float:
        """The search's bound, unless the checker knows better."""
        incumbent = self.search.incumbent
        if self.is_proved or self._checked_bound < incumbent.shown_bound - incumbent.margin:
            return self._checked_bound
        if (
            self._checked_value > incumbent.shown_bound + incumbent.margin
        ):  # Rounding has misled the search.
            return min(self._checked_bound, self.search.problem.value_range[1])
        return incumbent.shown_bound

    @property
    def _checked_value(self) -> float:
        """That of the best exact equilibrium that the checker has seen."""
        if self.proof is None or self.proof.equilibrium is None:
            return -math.inf
        return self.proof.equilibrium.value

    @property
    def _checked_bound(self) -> float:
        return math.inf if self.proof is None else float(self.proof.verifier.upper_bound)
