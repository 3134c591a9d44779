"""A program that HiGHS has tried, built again from the checker's fractions and solved exactly."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.checker import Exact
from efce_spiel.numerics.exact_simplex import ExactProgram, Rational, Vector, maximise
from efce_spiel.search.problem import objective_rows
from efce_spiel.search.programs.constraints import Formulation, Terms, like
from efce_spiel.search.programs.posed import PosedProgram, Solution
from efce_spiel.search.programs.solving import FoldedProgram
from efce_spiel.search.proof.verifier import Verifier
from efce_spiel.search.teams.program import FlowProgram
from efce_spiel.search.teams.sides import TeamGame

_LIMB = 2**22  # Floats add up whole numbers of this size without rounding.
_WORK_PER_OPERATION = 100


def solve_posed(posed: PosedProgram, verifier: Verifier) -> Solution | None:
    """Goes on from where HiGHS has stopped. Of floors that are too high, it finds the shortfall."""
    folded = posed.folded
    if folded.is_given_up:
        return None
    program = exact_program(folded, posed.terms, _exact_payoffs(posed.formulation, verifier))
    z, u = folded.folding.column_colour[-2:].tolist()
    _write_objective(program, posed, verifier, on_u=0)
    solved = solve_exactly(folded, program._replace(costs={z: Rational(1)}))
    if solved is None and verifier.question.floors:
        _write_objective(program, posed, verifier, on_u=-1)
        solved = solve_exactly(folded, program._replace(costs={u: Rational(-1)}))
    return solved and posed.solution(*solved)


def exact_flows(game: TeamGame, posed: FlowProgram, exact: ExactGame) -> dict[int, np.ndarray]:
    """The same for the program of a game between two sides. Returns each side's flow, by edge."""
    side, folded, *_ = posed.program
    unit = Fraction(-game.unit if side else game.unit)
    rows = (exact.game.payoffs[product] for product in exact.products(game.table))
    payoffs: list[Exact] = [sum(row[i] for i in game.sides[0].players) / unit for row in rows]
    solved = solve_exactly(folded, exact_program(folded, game.terms[side], payoffs))
    return {} if solved is None else posed.flows(*solved)


def _write_objective(
    program: ExactProgram, posed: PosedProgram, verifier: Verifier, on_u: int
) -> None:
    """The last rows hold the objective's weights, which floats have rounded."""
    formulation, question = posed.formulation, verifier.question
    row_colour, column_colour, *_ = posed.folded.folding
    rows = objective_rows(question.parts, question.floors, object)
    rows = rows * like(rows, formulation.units.vector / formulation.row_units[:, None])
    for number, (colour, row) in enumerate(zip(row_colour[-len(rows) :], rows, strict=True)):
        on_z_and_u = (1, 0) if number < len(question.parts) else (0, on_u)
        entries: Vector = defaultdict(int)
        columns = column_colour[-len(row) - 1 :].tolist()
        for column, entry in zip(columns, [*-row[:-1], *on_z_and_u], strict=True):
            entries[column] += _rational(entry)
        program.rows[colour] = {column: entry for column, entry in entries.items() if entry}
        program.limits[colour] = _rational(row[-1])


def _rational(number: Exact | float) -> Any:
    return Rational(*number.as_integer_ratio())


def _exact_payoffs(formulation: Formulation, verifier: Verifier) -> list[Exact]:
    """`constraints.payoffs_of`, in fractions."""
    exact = verifier.exact
    *units, function_unit, _ = map(Fraction, formulation.units.vector.tolist())
    rows = [exact.game.payoffs[product] for product in exact.products(formulation.table)]
    payoffs: list[Exact] = [
        p and p / unit for row in rows for p, unit in zip(row, units, strict=True)
    ]
    if formulation.function is not None:
        products = exact.products(formulation.function)
        payoffs += [verifier.question.function[product] / function_unit for product in products]
    return payoffs


def exact_program(program: FoldedProgram, terms: Terms, payoffs: list[Exact]) -> ExactProgram:
    """Its rows are the first of each colour. A variable is the value of each column of a colour."""
    whole, folding = program.whole, program.folding
    denominator = math.lcm(*{payoff.denominator for payoff in payoffs})
    numerators: list[dict[int, int]] = [defaultdict(int) for _ in folding.first_rows]

    def add(matrix: Any, factor: int) -> None:
        program.budget.charge(_WORK_PER_OPERATION * matrix.nnz)
        entries = matrix.tocoo()
        places = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
        for (row, column), entry in zip(places, entries.data.tolist(), strict=True):
            numerators[row][column] += int(entry) * factor

    add(folding.summed(whole.direct[folding.first_rows]), denominator)
    # The sparse products are taken in floats, for a few digits of the payoffs at a time.
    on_terms, _, plays = whole.factors
    on_terms = on_terms[folding.first_rows].astype(np.float64)
    scaled = np.array([p.numerator * (denominator // p.denominator) for p in payoffs], object)
    signs, left = np.sign(scaled), abs(scaled)
    factor = 1
    while left.any():
        limbs = (signs * (left % _LIMB)).astype(np.float64)
        add(folding.summed(on_terms, (terms.matrix(limbs), plays)), factor)
        left //= _LIMB
        factor *= _LIMB

    costs = whole.costs[folding.first_columns]
    return ExactProgram(
        rows=[{j: Rational(n, denominator) for j, n in row.items() if n} for row in numerators],
        limits=[_rational(limit) for limit in whole.limits[folding.first_rows].tolist()],
        equalities=set(np.flatnonzero(whole.is_equality[folding.first_rows]).tolist()),
        width=len(costs),
        costs={j: _rational(costs[j].item()) for j in np.flatnonzero(costs).tolist()},
        free=set(np.flatnonzero(whole.is_free[folding.first_columns]).tolist()),
    )


def solve_exactly(
    program: FoldedProgram, exact: ExactProgram
) -> tuple[np.ndarray, np.ndarray] | None:
    """The whole program's solution and duals, as arrays of fractions; None if it is infeasible."""
    is_basic = np.arange(exact.width + len(exact.rows)) >= exact.width
    if (solved := program.solved) is not None:
        is_basic[: exact.width] = solved.is_basic
        is_basic[exact.width + program.rows[: len(solved.is_slack)]] = solved.is_slack
    basis = np.flatnonzero(is_basic).tolist()

    def on_work(operations: int, bits: int) -> None:
        length = bits / 1000
        work = _WORK_PER_OPERATION * operations * (1 + 6 * length + length**2)
        program.budget.charge(work)

    program.budget.spend(0)
    optimum = maximise(exact, basis, on_work)
    if optimum is None:
        return None
    row_colour, column_colour, *_ = program.folding
    sizes = np.bincount(row_colour).tolist()
    duals = {row: dual / sizes[row] for row, dual in optimum.duals.items()}
    solution = _dense(optimum.solution, exact.width)[column_colour]
    return solution, _dense(duals, len(sizes))[row_colour]


def _dense(vector: Vector, size: int) -> np.ndarray:
    array = np.zeros(size, object)
    array[list(vector)] = [Fraction(int(x.numerator), int(x.denominator)) for x in vector.values()]
    return array
