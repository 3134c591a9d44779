"""The von Stengel-Forges relaxation, which gives a bound where the plan graph is too large.

A *correlation plan* gives the probability of each *relevant* product: one whose infosets all lie on
the way to one terminal. At each infoset, the products of the actions add up to the product before
them. Every device has such a plan. The converse holds only in some games.
"""

from typing import NamedTuple

import numpy as np
import scipy

from efce_spiel.numerics.compiled import Indices, Ints
from efce_spiel.search.budget import Budget
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.multipliers import Multipliers, Shifts
from efce_spiel.search.problem import Problem
from efce_spiel.search.programs.constraints import Polytope
from efce_spiel.search.programs.posed import PosedProgram, Solution
from efce_spiel.sequence_form.matrices import Matrix, matrix_of, parent_sequences
from efce_spiel.sequence_form.plan_graph.products import (
    distinct_products,
    find_products,
    lone_products,
)
from efce_spiel.sequence_form.treeplex import Forest, triggers_of

_MAX_PRODUCTS = 2**22  # More do not fold into a program that can be solved.


class Relaxation(NamedTuple):
    """The dual of each of its rows is a shift, at one player's infoset in one product."""

    program: PosedProgram
    row_products: Indices
    row_players: Ints

    @classmethod
    def pose(cls, problem: Problem, budget: Budget, max_size: float) -> "Relaxation | None":
        """None if it is larger than `max_size`."""
        forest = problem.tree.forest
        if problem.tree.payoffs.num_terminals > _MAX_PRODUCTS:
            return None
        ends: list[np.ndarray] = [problem.table.sequences, lone_products(forest)]
        if problem.function is not None:
            ends.append(problem.function.table.sequences)
        products = relevant_products(forest, ends, budget)
        if products is None:
            return None
        equalities, row_products, row_players = consistency_rows(forest, products)
        terms = problem.terms(budget)
        shape = (len(products), len(terms.products))
        plays = matrix_of(find_products(terms.products, products), np.arange(shape[1]), shape)
        program = PosedProgram.of(
            problem.formulation, budget, terms, Polytope(equalities, plays), max_size
        )
        if program is None or program.folded.size > max_size:
            return None
        return cls(program, row_products, row_players)

    def solve(self) -> Rounds:
        """Offers its bounds."""
        for solution in self.program.solve():
            yield Findings("relaxation", multipliers=[self.multipliers(solution)])

    def multipliers(self, solution: Solution) -> Multipliers:
        """A solution's, with its shifts."""
        used = np.flatnonzero(solution.duals[1:])
        shifts = Shifts(self.row_products[used], self.row_players[used], solution.duals[1:][used])
        return solution.multipliers._replace(shifts=shifts)


def relevant_products(forest: Forest, ends: list[np.ndarray], budget: Budget) -> Indices | None:
    """Those on the way to some products, in rising order; None if there are too many."""
    # Relevance depends on infosets alone, so at first each one's first sequence stands for all.
    leader = np.append(forest.first, 0)[forest.infoset_of]
    leader[forest.sequence_bounds[:-1]] = forest.sequence_bounds[:-1]
    products, _ = distinct_products(leader[np.vstack(ends)])
    num_triggers = np.append(np.diff(forest.trigger_bounds), 0)[forest.infoset_of]
    for player, empty in enumerate(forest.sequence_bounds[:-1]):
        budget.check()
        if len(products) + num_triggers[products[:, player]].sum() > _MAX_PRODUCTS:
            return None
        owner, triggers = triggers_of(forest, products[:, player].astype(np.int64))
        products = np.vstack([products[owner], products])
        products[: len(owner), player] = triggers
        products[len(owner) :, player] = empty
        products, _ = distinct_products(products)
    return products


def consistency_rows(forest: Forest, products: Indices) -> tuple[Matrix, Indices, Ints]:
    """The polytope's equalities; and for each but the first, a product and a player."""
    blocks = [scipy.sparse.eye(1, len(products))]
    row_products = []
    parent = parent_sequences(forest)
    is_last = np.zeros(len(parent), bool)
    is_last[forest.first + forest.num_actions - 1] = True
    # A row in which an earlier player takes a last action follows from the other rows.
    is_needed = np.ones(len(products), bool)
    for player, own in enumerate(products.T):
        children = np.flatnonzero(is_needed & (parent[own] >= 0))
        firsts = products[children]
        firsts[:, player] = forest.first[forest.infoset_of[own[children]]]
        firsts, row = distinct_products(firsts)
        row_products.append(firsts)
        before = firsts.copy()
        before[:, player] = parent[firsts[:, player]]
        shape = (len(firsts), len(products))
        parents = matrix_of(np.arange(len(firsts)), find_products(before, products), shape)
        blocks.append(matrix_of(row, children, shape) - parents)
        is_needed &= ~is_last[own]
    players = np.arange(len(row_products)).repeat([len(own) for own in row_products])
    return scipy.sparse.csr_array(scipy.sparse.vstack(blocks)), np.vstack(row_products), players
