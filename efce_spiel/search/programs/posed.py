"""The program for the best equilibrium over one polytope."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.search.budget import Budget
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.programs.constraints import (
    Formulation,
    Polytope,
    Terms,
    like,
    multipliers_of,
    program_over,
    split_duals,
)
from efce_spiel.search.programs.solving import FoldedProgram, fold

_NO_SHORTFALL = 1e-9
_LAST_FINE = 1e9


class Solution(NamedTuple):
    """An optimum, or the nearest that the polytope comes to the floors. It may be in fractions."""

    columns: np.ndarray  # The polytope's.
    duals: np.ndarray  # Of the polytope's rows, in the game's units.
    multipliers: Multipliers


class PosedProgram(NamedTuple):
    """See `constraints` for its rows and columns."""

    formulation: Formulation
    terms: Terms
    num_columns: int  # Of the polytope.
    folded: FoldedProgram

    @classmethod
    def of(
        cls,
        formulation: Formulation,
        budget: Budget,
        terms: Terms,
        polytope: Polytope,
        max_size: float,
        may_fold: bool = True,
    ) -> "PosedProgram | None":
        """None if it is plain that the folded program is larger than `max_size`."""
        folded = fold(program_over(formulation, terms, polytope), budget, max_size, may_fold)
        return cls(formulation, terms, polytope.equalities.shape[1], folded) if folded else None

    def solve(self, is_lazy: bool = False) -> Iterator[Solution]:
        """A shortfall from the floors is fined; or else least, and then forbidden if it can be.

        If `is_lazy`, the row of a cell is added only once a solution breaks it.
        """
        _, cells, *_ = split_duals(self.formulation, np.arange(len(self.folded.whole.limits)))
        solved = self.folded.solve(cells if is_lazy else None)
        if solved is None:
            return
        yield self.solution(*solved)
        if solved[0][-1] <= _NO_SHORTFALL:
            return
        if solved := self.folded.solve_for(np.array([0.0, -1.0])):
            nearest = self.solution(*solved)
            nearest.multipliers.rows[: self.formulation.num_parts] = 0.0  # But for rounding.
            yield nearest
            can_be_met = solved[0][-1] <= _NO_SHORTFALL
            if can_be_met and (solved := self.folded.solve_for(np.array([1.0, -_LAST_FINE]))):
                yield self.solution(*solved)

    def refine(self) -> Iterator[Solution]:
        """See `FoldedProgram.refine`."""
        return (self.solution(*solved) for solved in self.folded.refine())

    def solution(self, solution: np.ndarray, duals: np.ndarray) -> Solution:
        """That of the whole program's columns and duals."""
        own_duals = split_duals(self.formulation, duals)[0] * like(duals, self.formulation.unit)
        return Solution(
            solution[: self.num_columns], own_duals, multipliers_of(self.formulation, duals)
        )
