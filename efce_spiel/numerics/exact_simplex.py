"""The simplex method in exact fractions, from any basis. That of HiGHS seldom needs a pivot.

Each row has a *slack*, which is at least 0, or just 0 if the row is an equality. Variables are
numbered with the columns first, and then the slacks. A basis is solved by sparse elimination,
until its fractions grow long. FLINT then solves what is left by p-adic lifting, which forms no
long fraction but the answer.
"""

import heapq
import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import flint
from flint import fmpq as Rational

from efce_spiel.runtime.memory import available_bytes

_LONG_FRACTION = 64  # In bits.
_DENSE_SIZES = range(12, 700)  # A larger system would keep FLINT busy for many seconds on end.
_PRIME = 2**61 - 1
_BYTES_PER_LOOK = 2**25  # At the memory that is left.

Vector: TypeAlias = dict[int, Any]  # A sparse one, of `Rational`s.


class ExactProgram(NamedTuple):
    """Maximise `costs` . x, with `rows` . x <= `limits`, and x >= 0 but for the `free` columns."""

    rows: list[Vector]
    limits: list[Any]
    equalities: set[int]
    width: int
    costs: Vector
    free: set[int]


class ExactOptimum(NamedTuple):
    """The columns' values and the rows' duals, without the zeros."""

    solution: Vector
    duals: Vector


def maximise(
    program: ExactProgram, basis: Iterable[int], on_work: Callable[[int, int], None]
) -> ExactOptimum | None:
    """The optimum, or None if the program is infeasible or unbounded.

    Args:
        program: the program.
        basis: the variables to start from. Slacks make up for any that are missing or dependent.
        on_work: is told of each few operations, and of the bits in their fractions. It may raise.
    """
    simplex = _Simplex(program, set(basis), on_work)
    if not simplex.reach_optimality() or not simplex.reach_feasibility():
        return None
    return ExactOptimum(simplex.solve(simplex.limits), simplex.duals(program.costs))


class _Simplex:
    """A basis, and its factors. If a basis comes round again, Bland's rule ends the cycle."""

    def __init__(self, program: ExactProgram, basis: set[int], on_work: Callable[[int, int], None]):
        self._program = program
        self._report_work = on_work
        self._new_bytes = 0
        self._columns: dict[int, Vector] = defaultdict(dict)
        for row, entries in enumerate(program.rows):
            self._columns[program.width + row][row] = Rational(1)
            for column, entry in entries.items():
                self._columns[column][row] = entry
        # A slack is measured against its row, or a huge penalty would decide every choice.
        sizes = [max(map(abs, entries.values()), default=1) for entries in program.rows]
        self._sizes = [1] * program.width + sizes
        self._fixed = {program.width + row for row in program.equalities}
        self._seen: set[int] = set()
        self._has_cycled = False
        self.limits = {row: limit for row, limit in enumerate(program.limits) if limit}
        self._factorise(basis)

    def reach_optimality(self) -> bool:
        """The primal simplex method, with other limits, under which the first basis is feasible.

        They are random, since it would stall on values of 0.
        """
        free = self._program.free
        first_basis = sorted(self._basis - self._fixed)
        limits: Vector = {}
        while gains := {
            j: d for j, d in self._reduced_costs(self._program.costs).items() if d > 0 or j in free
        }:
            if not limits:
                rng = random.Random(0)
                for j in first_basis:
                    value = Rational(rng.randint(2**9, 2**10)) * self._sizes[j]
                    self._subtract(limits, -value, self._columns[j])
            entering = self._choose({j: d * self._sizes[j] for j, d in gains.items()})
            values = self._values(limits)
            steps = [
                (abs(values.get(j, 0) / fall), j)
                for j, fall in self._values(self._columns[entering]).items()
                if j not in free and (fall * gains[entering] > 0 or j in self._fixed)
            ]
            if not steps:
                return False
            _, leaving = min(steps)
            self._pivot(leaving, entering)
        return True

    def reach_feasibility(self) -> bool:
        """The dual simplex method, with the true limits. Its pivots keep the basis optimal."""
        free = self._program.free
        while faults := {
            j: x
            for j, x in self._values(self.limits).items()
            if (x < 0 and j not in free) or j in self._fixed
        }:
            leaving = self._choose({j: x / self._sizes[j] for j, x in faults.items()})
            # How quickly it grows with each variable that could enter.
            rates = self._reduced_costs({leaving: Rational(1)})
            helpful = [j for j, rate in rates.items() if rate * faults[leaving] < 0 or j in free]
            if not helpful:
                return False
            reduced = self._reduced_costs(self._program.costs)
            entering = min(helpful, key=lambda j: (abs(reduced.get(j, 0) / rates[j]), j))
            self._pivot(leaving, entering)
        return True

    def _choose(self, scores: Vector) -> int:
        return min(scores) if self._has_cycled else max(scores, key=lambda j: abs(scores[j]))

    def _pivot(self, leaving: int, entering: int) -> None:
        self._factorise(self._basis - {leaving} | {entering})
        key = hash(frozenset(self._basis))
        self._has_cycled |= key in self._seen
        self._seen.add(key)

    def _values(self, totals: Vector) -> Vector:
        """A positive multiple of the basic variables' values. Whole numbers add up far quicker."""
        values, multiple = _made_whole(self.solve(totals))
        slacks = {row: multiple * total for row, total in totals.items()}
        for column, value in values.items():
            self._subtract(slacks, value, self._columns[column])
        return values | {self._program.width + row: slack for row, slack in slacks.items()}

    def _reduced_costs(self, costs: Vector) -> Vector:
        """Likewise, a positive multiple of them, for the variables that may enter the basis."""
        duals, multiple = _made_whole(self.duals(costs))
        reduced = {j: multiple * cost for j, cost in costs.items()}
        for row, dual in duals.items():
            reduced[self._program.width + row] = -dual
            self._subtract(reduced, dual, self._program.rows[row])
        return {j: d for j, d in reduced.items() if j not in self._basis and j not in self._fixed}

    def _factorise(self, wanted: set[int]) -> None:
        """Gaussian elimination on the rows whose slack is not wanted, the shortest row first."""
        width = self._program.width
        rows: dict[int, Vector] = {
            i: {} for i in range(len(self._program.rows)) if width + i not in wanted
        }
        holders: dict[int, set[int]] = defaultdict(set)  # By column, the rows that it is still in.
        for column in sorted(wanted):
            for row in self._columns[column].keys() & rows.keys():
                rows[row][column] = self._columns[column][row]
                holders[column].add(row)

        self._pivots: list[tuple[int, int, Vector, Vector]] = []
        waiting = [(len(entries), row) for row, entries in rows.items()]
        heapq.heapify(waiting)
        core: dict[int, Vector] = {}
        while waiting:
            length, row = heapq.heappop(waiting)
            if not length or len(rows.get(row, ())) != length:
                continue
            column = min(rows[row], key=lambda j: len(holders[j]))
            would_fill = (length - 1) * (len(holders[column]) - 1) > len(rows) / 8
            is_long = max(entry.height_bits() for entry in rows[row].values()) > _LONG_FRACTION
            if would_fill and is_long and len(rows) in _DENSE_SIZES:
                core = rows
                break
            entries = rows.pop(row)
            for j in entries:
                holders[j].discard(row)
            factors = {other: rows[other][column] / entries[column] for other in holders[column]}
            for other, factor in factors.items():
                self._subtract(rows[other], factor, entries)
                for j in entries:
                    (holders[j].add if j in rows[other] else holders[j].discard)(other)
                heapq.heappush(waiting, (len(rows[other]), other))
            self._pivots.append((row, column, entries, factors))

        self._core = _DenseSystem(core, self._on_work)
        tight = {row for row, *_ in self._pivots}.union(self._core.rows)
        self._loose = set(range(len(self._program.rows))) - tight
        self._basis = {column for _, column, *_ in self._pivots}.union(self._core.columns)
        self._basis |= {width + row for row in self._loose}

    def solve(self, totals: Vector) -> Vector:
        """The columns' values at which the rows have these totals."""
        left = dict(totals)
        for row, _, _, factors in self._pivots:
            if row in left:
                self._subtract(left, left[row], factors)
        values = self._core.solve(left)
        for row, column, entries, _ in reversed(self._pivots):
            known = sum(entry * values[j] for j, entry in entries.items() if j in values)
            if value := (left.get(row, 0) - known) / entries[column]:
                values[column] = value
                self._on_work(len(entries), value.height_bits())
        return values

    def duals(self, costs: Vector) -> Vector:
        """The rows' multipliers under which no basic variable has a reduced cost."""
        width = self._program.width
        given = {j - width: cost for j, cost in costs.items() if j - width in self._loose}
        left = dict(costs)
        for row, dual in given.items():
            self._subtract(left, dual, self._program.rows[row])
        duals: Vector = {}
        for row, column, entries, _ in self._pivots:
            if column in left:
                duals[row] = left[column] / entries[column]
                self._subtract(left, duals[row], entries)
        duals |= self._core.solve_transposed(left)
        for row, _, _, factors in reversed(self._pivots):
            if carried := sum(factor * duals[i] for i, factor in factors.items() if i in duals):
                duals[row] = duals.get(row, 0) - carried
        return {row: dual for row, dual in duals.items() if dual} | given

    def _subtract(self, vector: Vector, factor: Any, other: Vector) -> None:
        self._on_work(len(other), factor.height_bits())
        for index, entry in other.items():
            if difference := vector.get(index, 0) - factor * entry:
                vector[index] = difference
            else:
                vector.pop(index, None)

    def _on_work(self, operations: int, bits: int) -> None:
        """Raises `MemoryError` in good time. FLINT and GMP would abort the process instead."""
        self._report_work(operations, bits)
        self._new_bytes += operations * (100 + bits // 2)
        if self._new_bytes > _BYTES_PER_LOOK:
            if available_bytes() < 4 * self._new_bytes:
                raise MemoryError
            self._new_bytes = 0


class _DenseSystem:
    """The largest square part of some rows that is not singular.

    Attributes:
        rows, columns: those of that part.
    """

    def __init__(self, rows: dict[int, Vector], on_work: Callable[[int, int], None]) -> None:
        self.rows = list(rows)
        self.columns = sorted({column for entries in rows.values() for column in entries})
        self._on_work = on_work
        self._bits = max(
            (x.height_bits() for row in rows.values() for x in row.values()), default=0
        )
        whole, _ = self._matrix_of(rows).numer_denom()
        # What is independent modulo a prime is independent. Slacks make up for any that it misses.
        residues = flint.nmod_mat(whole, _PRIME)
        if not residues.rank() == len(self.rows) == len(self.columns):
            self.rows = [self.rows[k] for k in _independent_columns(residues.transpose())]
            self.columns = [self.columns[k] for k in _independent_columns(residues)]
        self._matrix = self._matrix_of(rows)

    def solve(self, totals: Vector) -> Vector:
        """The columns' values at which the rows have these totals."""
        return self._solve(self._matrix, [totals.get(row, 0) for row in self.rows], self.columns)

    def solve_transposed(self, totals: Vector) -> Vector:
        """The rows' multipliers at which the columns have these totals."""
        listed = [totals.get(column, 0) for column in self.columns]
        return self._solve(self._matrix.transpose(), listed, self.rows)

    def _solve(self, matrix: Any, totals: list[Any], unknowns: list[int]) -> Vector:
        if not any(totals):
            return {}
        self._on_work(len(totals) ** 2, self._bits)
        solution = matrix.solve(flint.fmpq_mat(len(totals), 1, totals)).entries()
        return {unknown: x for unknown, x in zip(unknowns, solution, strict=True) if x}

    def _matrix_of(self, rows: dict[int, Vector]) -> Any:
        self._on_work(len(self.rows) * len(self.columns), 0)
        matrix = flint.fmpq_mat(len(self.rows), len(self.columns))
        position = {column: k for k, column in enumerate(self.columns)}
        for k, row in enumerate(self.rows):
            for column in rows[row].keys() & position.keys():
                matrix[k, position[column]] = rows[row][column]
        return matrix


def _independent_columns(residues: Any) -> list[int]:
    """Those in which the rows of the echelon form begin."""
    echelon, rank = residues.rref()
    columns = iter(range(echelon.ncols()))
    return [next(column for column in columns if int(echelon[row, column])) for row in range(rank)]


def _made_whole(vector: Vector) -> tuple[Vector, int]:
    """A multiple of a vector whose entries are whole, and the multiplier."""
    multiple = math.lcm(*{int(entry.denominator) for entry in vector.values()})
    return {index: multiple * entry for index, entry in vector.items()}, multiple
