"""The simplex method in exact fractions, from any basis. That of HiGHS seldom needs a pivot.

Each row has a *slack*, which is at least 0, or just 0 if the row is an equality. Variables are
numbered with the columns first, and then the slacks. A basis is solved by sparse elimination.
"""

import heapq
import random
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

try:
    from gmpy2 import mpq as Rational  # Several times as quick as Python's own.
except ImportError:
    from fractions import Fraction as Rational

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
    basis: set[int]


def maximise(
    program: ExactProgram, basis: Iterable[int], on_work: Callable[[int, int], None]
) -> ExactOptimum | None:
    """The optimum of a bounded program, or None if it is infeasible.

    Args:
        program: the program.
        basis: the variables to start from. Slacks make up for any that are missing or dependent.
        on_work: is told of each few operations, and of the bits in their fractions. It may raise.
    """
    simplex = _Simplex(program, set(basis), on_work)
    if not simplex.reach_feasibility():
        return None
    simplex.reach_optimality()
    simplex.reach_feasibility()  # Without the nudges. These pivots keep the basis optimal.
    solution = {j: x for j, x in simplex.values().items() if j < program.width and x}
    return ExactOptimum(solution, simplex.duals(program.costs), simplex.basis)


class _Simplex:
    """A basis, and its factors. If a basis comes round again, Bland's rule ends the cycle."""

    def __init__(self, program: ExactProgram, basis: set[int], on_work: Callable[[int, int], None]):
        self._program = program
        self._on_work = on_work
        self._columns: dict[int, Vector] = defaultdict(dict)
        for row, entries in enumerate(program.rows):
            self._columns[program.width + row][row] = Rational(1)
            for column, entry in entries.items():
                self._columns[column][row] = entry
        self._fixed = {program.width + row for row in program.equalities}
        self._seen: set[int] = set()
        self._has_cycled = False
        self._limits = {row: limit for row, limit in enumerate(program.limits) if limit}
        self._factorise(basis)

    def values(self) -> Vector:
        """Those of the basic variables."""
        return self._solve(self._limits)

    def reach_feasibility(self) -> bool:
        """The dual simplex method, with costs that are moved to make the first basis optimal."""
        free = self._program.free
        reduced = None
        while faults := {
            j: x
            for j, x in self.values().items()
            if (x < 0 and j not in free) or (x and j in self._fixed)
        }:
            if reduced is None:
                true_costs = self._reduced_costs(self._program.costs)
                reduced = {j: -abs(d) for j, d in true_costs.items() if j not in free}
            leaving = min(faults) if self._has_cycled else max(faults, key=lambda j: abs(faults[j]))
            # How quickly it grows with each variable that could enter.
            rates = self._reduced_costs({leaving: Rational(1)})
            helpful = [j for j, rate in rates.items() if rate * faults[leaving] < 0 or j in free]
            if not helpful:
                return False
            entering = min(helpful, key=lambda j: (abs(reduced.get(j, 0) / rates[j]), j))
            step = reduced.get(entering, 0) / rates[entering]
            for j, rate in rates.items():
                reduced[j] = reduced.get(j, 0) - step * rate
            reduced[leaving] = step
            self._pivot(leaving, entering)
        return True

    def reach_optimality(self) -> None:
        """The primal simplex method. It would stall on values of 0, so those are nudged."""
        free = self._program.free
        nudged = dict(self._limits)
        rng = random.Random(0)
        for j in sorted(self.basis - self._fixed):
            self._subtract(nudged, Rational(-rng.randint(2**9, 2**10), 2**60), self._columns[j])
        while gains := {
            j: d for j, d in self._reduced_costs(self._program.costs).items() if d > 0 or j in free
        }:
            entering = min(gains) if self._has_cycled else max(gains, key=lambda j: abs(gains[j]))
            values = self._solve(nudged)
            limits = [
                (abs(values.get(j, 0) / fall), j)
                for j, fall in self._solve(self._columns[entering]).items()
                if fall and j not in free and (fall * gains[entering] > 0 or j in self._fixed)
            ]
            _, leaving = min(limits)
            self._pivot(leaving, entering)

    def _pivot(self, leaving: int, entering: int) -> None:
        self._factorise(self.basis - {leaving} | {entering})
        key = hash(frozenset(self.basis))
        self._has_cycled |= key in self._seen
        self._seen.add(key)

    def _reduced_costs(self, costs: Vector) -> Vector:
        """Those that are not 0, of the variables that may enter the basis."""
        reduced = dict(costs)
        for row, dual in self.duals(costs).items():
            reduced[self._program.width + row] = -dual
            self._subtract(reduced, dual, self._program.rows[row])
        return {j: d for j, d in reduced.items() if j not in self.basis and j not in self._fixed}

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
        while waiting:
            length, row = heapq.heappop(waiting)
            if not length or len(rows.get(row, ())) != length:
                continue
            entries = rows.pop(row)
            column = min(entries, key=lambda j: len(holders[j]))
            for j in entries:
                holders[j].discard(row)
            factors = {other: rows[other][column] / entries[column] for other in holders[column]}
            for other, factor in factors.items():
                self._subtract(rows[other], factor, entries)
                for j in entries:
                    (holders[j].add if j in rows[other] else holders[j].discard)(other)
                heapq.heappush(waiting, (len(rows[other]), other))
            self._pivots.append((row, column, entries, factors))

        self._loose = set(range(len(self._program.rows))) - {row for row, *_ in self._pivots}
        self.basis = {column for _, column, *_ in self._pivots} | {width + i for i in self._loose}

    def _solve(self, totals: Vector) -> Vector:
        """The basic variables' values at which the rows have these totals."""
        left = dict(totals)
        for row, _, _, factors in self._pivots:
            if row in left:
                self._subtract(left, left[row], factors)
        values: Vector = {}
        slacks = dict(totals)
        for row, column, entries, _ in reversed(self._pivots):
            known = sum(entry * values[j] for j, entry in entries.items() if j in values)
            if value := (left.get(row, 0) - known) / entries[column]:
                values[column] = value
                self._subtract(slacks, value, self._columns[column])
        return values | {self._program.width + row: slack for row, slack in slacks.items()}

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
        for row, _, _, factors in reversed(self._pivots):
            if carried := sum(factor * duals[i] for i, factor in factors.items() if i in duals):
                duals[row] = duals.get(row, 0) - carried
        return {row: dual for row, dual in duals.items() if dual} | given

    def _subtract(self, vector: Vector, factor: Any, other: Vector) -> None:
        self._on_work(len(other), factor.denominator.bit_length())
        for index, entry in other.items():
            if difference := vector.get(index, 0) - factor * entry:
                vector[index] = difference
            else:
                vector.pop(index, None)
