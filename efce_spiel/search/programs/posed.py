"""The program for the best equilibrium over one polytope, solved in floats and then exactly."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.exact_simplex import ExactProgram, Rational, Vector
from efce_spiel.search.bounds import Multipliers
from efce_spiel.search.budget import Budget
from efce_spiel.search.problem import Problem
from efce_spiel.search.programs import exact
from efce_spiel.search.programs.constraints import (
    Polytope,
    Terms,
    like,
    multipliers_of,
    program_over,
    split_duals,
)
from efce_spiel.search.programs.solving import FoldedProgram, fold
from efce_spiel.search.referee import Referee

_NO_SHORTFALL = 1e-9
_LAST_FINE = 1e9


class Solution(NamedTuple):
    """An optimum, or the nearest that the polytope comes to the floors. It may be in fractions."""

    columns: np.ndarray  # The polytope's.
    duals: np.ndarray  # Of the polytope's rows, in the game's units.
    multipliers: Multipliers


class PosedProgram(NamedTuple):
    """See `constraints` for its rows and columns."""

    problem: Problem
    terms: Terms
    num_columns: int  # Of the polytope.
    folded: FoldedProgram

    @classmethod
    def of(
        cls, problem: Problem, budget: Budget, terms: Terms, polytope: Polytope, max_size: float
    ) -> "PosedProgram | None":
        """None if it is plain that the folded program is larger than `max_size`."""
        folded = fold(program_over(problem, terms, polytope), budget, max_size)
        return cls(problem, terms, polytope.equalities.shape[1], folded) if folded else None

    def solve(self, is_lazy: bool = False) -> Iterator[Solution]:
        """A shortfall from the floors is fined; or else least, and then forbidden if it can be.

        If `is_lazy`, the row of a cell is added only once a solution breaks it.
        """
        _, cells, *_ = split_duals(self.problem, np.arange(len(self.folded.whole.limits)))
        solved = self.folded.solve(cells if is_lazy else None)
        if solved is None:
            return
        yield self._solution(*solved)
        if solved[0][-1] <= _NO_SHORTFALL:
            return
        if solved := self.folded.solve_for(np.array([0.0, -1.0])):
            nearest = self._solution(*solved)
            nearest.multipliers.rows[: len(self.problem.objective.parts)] = 0.0  # But for rounding.
            yield nearest
            can_be_met = solved[0][-1] <= _NO_SHORTFALL
            if can_be_met and (solved := self.folded.solve_for(np.array([1.0, -_LAST_FINE]))):
                yield self._solution(*solved)

    def refine(self) -> Iterator[Solution]:
        """See `FoldedProgram.refine`."""
        return (self._solution(*solved) for solved in self.folded.refine())

    def solve_exactly(self, referee: Referee) -> Solution | None:
        """Goes on from where HiGHS has stopped."""
        if self.folded.is_given_up:
            return None
        program = exact.exact_program(self.problem, referee, self.folded, self.terms)
        z, u = self.folded.folding.column_colour[-2:].tolist()
        self._write_objective(program, on_u=0)
        solved = exact.solve_exactly(self.folded, program._replace(costs={z: Rational(1)}))
        if solved is None and len(self.problem.objective.floors):
            self._write_objective(program, on_u=-1)
            solved = exact.solve_exactly(self.folded, program._replace(costs={u: Rational(-1)}))
        return solved and self._solution(*solved)

    def _write_objective(self, program: ExactProgram, on_u: int) -> None:
        """The last rows hold the objective's weights, which floats have rounded."""
        problem = self.problem
        row_colour, column_colour, *_ = self.folded.folding
        rows = np.array(problem.objective.exact_rows, object)
        rows = rows * like(rows, problem.units / problem.row_units[:, None])
        for number, (colour, row) in enumerate(zip(row_colour[-len(rows) :], rows, strict=True)):
            on_z_and_u = (1, 0) if number < len(problem.objective.parts) else (0, on_u)
            entries: Vector = defaultdict(int)
            columns = column_colour[-len(row) - 1 :].tolist()
            for column, entry in zip(columns, [*-row[:-1], *on_z_and_u], strict=True):
                entries[column] += Rational(entry)
            program.rows[colour] = {column: entry for column, entry in entries.items() if entry}
            program.limits[colour] = Rational(row[-1])

    def _solution(self, solution: np.ndarray, duals: np.ndarray) -> Solution:
        own_duals = split_duals(self.problem, duals)[0] * like(duals, self.problem.unit)
        return Solution(
            solution[: self.num_columns], own_duals, multipliers_of(self.problem, duals)
        )
