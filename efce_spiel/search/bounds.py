"""Bounds from multipliers, in floating point. Every bound of a search is found by `upper_bound`.

No equilibrium gains by a deviation, or falls short of a floor. So for any multipliers that are not
negative, none is worth more than the greatest *Lagrangian* of a pure joint plan:

    the parts and the floors' rows, less what the deviations gain, each times its multiplier

That is linear in the products played, and its coefficients are their prices, as in column
generation. `checker.upper_bound` does the same in fractions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.numerics.compiled import Floats, Indices
from efce_spiel.search.deviations import Switches, list_switches
from efce_spiel.search.multipliers import Multipliers, Shifts
from efce_spiel.search.problem import Problem
from efce_spiel.search.product_tree import product_tree
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.plan_graph.products import monomials_of
from efce_spiel.sequence_form.treeplex import expand_ranges, players_of

_NEGLIGIBLE = 1e-11  # In the objective's unit.


class Prices(NamedTuple):
    """Some products, which may repeat. `doubts` say how far rounding may have moved each price."""

    products: Indices
    prices: Floats
    doubts: Floats


def upper_bound(problem: Problem, multipliers: Multipliers, check: Callable[[], None]) -> float:
    """At least the greatest Lagrangian, whatever the multipliers."""
    products, prices, doubts = prices_of(problem, multipliers, check)
    prices += doubts
    if multipliers.graph is not None:
        return multipliers.graph.best_plan(products, prices)[0]
    if (most := prices.clip(0.0).sum()) + (-prices).clip(0.0).sum() < _NEGLIGIBLE * problem.unit:
        return float(most)  # As for the welfare of a zero-sum game, which may be huge.
    return float(product_tree(problem.tree, products, check).best_values(prices)[-1])


def prices_of(problem: Problem, multipliers: Multipliers, check: Callable[[], None]) -> Prices:
    """The Lagrangian of a plan is the sum of the prices of the products that it plays."""
    forest = problem.tree.forest
    weights = Values.of(multipliers.rows @ problem.objective.rows)
    sizes = Values.of(abs(multipliers.rows) @ abs(problem.objective.rows))
    switches = Switches.empty(forest, 0)
    if multipliers.disobedience is not None:
        switches = list_switches(forest, multipliers.disobedience)

    table = problem.table
    fired = switches.fired[table.sequences]
    obeying = (table.payoffs * (weights.players + fired)).sum(axis=1)
    obeying_sizes = (abs(table.payoffs) * (sizes.players + fired)).sum(axis=1)
    is_priced = obeying_sizes > 0
    nothing_played = forest.sequence_bounds[None, :-1].astype(np.uint32)
    pieces = [
        (table.sequences[is_priced], obeying[is_priced], obeying_sizes[is_priced]),
        (nothing_played, weights.constant[None], sizes.constant[None]),
    ]
    if problem.function is not None:
        worths = weights.function * problem.function.table.payoffs[:, 0]
        products = problem.function.table.sequences
        pieces.append((products[worths != 0], worths[worths != 0], abs(worths[worths != 0])))
    if count := switches.player_bounds[-1]:
        terms = (switches.sequence[:count].astype(int), switches.condition[:count].astype(int))
        for block in monomials_of(forest, table, *terms):
            check()
            gains = switches.weight[block.term] * table.payoffs.ravel()[block.payoff]
            pieces.append((block.products, -gains, abs(gains)))
    if multipliers.shifts is not None:
        pieces += _shifted(problem, multipliers.shifts)
    products, prices, all_sizes = map(np.concatenate, zip(*pieces, strict=True))
    return Prices(products, prices, ROUNDING * all_sizes)


def _shifted(problem: Problem, shifts: Shifts) -> list[tuple[Indices, Floats, Floats]]:
    forest = problem.tree.forest
    rows = np.arange(len(shifts.amounts))
    infoset = forest.infoset_of[shifts.products[rows, shifts.players]]
    before = shifts.products.copy()
    before[rows, shifts.players] = forest.parent[infoset]
    first = forest.first[infoset]
    owner, move = expand_ranges(first, first + forest.num_actions[infoset])
    after = before[owner]
    after[np.arange(len(owner)), players_of(forest, move)] = move
    sizes = abs(shifts.amounts)
    return [(before, shifts.amounts, sizes), (after, -shifts.amounts[owner], sizes[owner])]
