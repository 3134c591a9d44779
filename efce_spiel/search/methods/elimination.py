"""Iterated dominance rules out play that no equilibrium has, as backward induction does.

Take a trigger, and another action at its infoset. At each product where it can fire, compare the
player's worst-case payoff from that action with its best-case payoff from obeying, if play
avoids all that has been ruled out. If obeying is nowhere better, then no equilibrium plays a
product at which it is worse. That lowers other best cases, so the step is repeated.

The multipliers of each round of elimination must dwarf those of all later rounds. Floating point
cannot hold them. So a program solves for what is left, and a proof adds them to its bound.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.search.budget import Budget
from efce_spiel.search.problem import Problem
from efce_spiel.search.product_tree import ProductTree, for_dtype, product_tree, totals_by
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, players_of

_MANY_ELIMINATIONS = 8  # A program needs no help with fewer.
# By the kind of the payoffs: floats, or Python objects.
_TIE = {"f": 1e-13, "O": 0}  # As a share of the two payoffs.
_WORK_PER_NODE = {"f": 100, "O": 20_000}


class Elimination(NamedTuple):
    """Some deviations, which gain at least `least_gain` in each plan that they rule out."""

    told: Ints
    instead: Ints
    least_gain: float


class Dominance(NamedTuple):
    """All that elimination has found."""

    eliminations: list[Elimination]
    cautious: Ints  # The sequences that a deviation goes on with.
    ruled_out: Indices  # Products of the game's table.
    stake: float  # More than any plan can gain by a deviation, or in a row of the objective.


def iterated_dominance(
    problem: Problem, budget: Budget, payoffs: np.ndarray | None = None
) -> Dominance | None:
    """None unless it takes many rounds. `payoffs` may be those of the table, in fractions."""
    payoffs = problem.table.payoffs if payoffs is None else payoffs
    tree = problem.tree
    has_triggers = problem.concept.begins_in_play and problem.rational
    if not has_triggers or len(tree.forest.infoset_of) < 2 * _MANY_ELIMINATIONS:
        return None
    nodes = product_tree(tree, problem.table.sequences, budget.check)
    players = [_Player(problem, budget, nodes, i, payoffs[:, i]) for i in problem.rational]
    is_closed = np.zeros(len(nodes.products), bool)
    eliminations = []
    while True:
        budget.charge(_WORK_PER_NODE[payoffs.dtype.kind] * len(is_closed))
        is_possible = np.isfinite(nodes.best_values(np.zeros(len(nodes.node_of)), is_closed))
        is_closed |= ~is_possible
        _close_below(nodes.child_bounds, nodes.parent, is_closed)
        steps = [player.step(is_closed) for player in players]
        told, instead, gains = map(np.concatenate, zip(*steps, strict=True))
        if not len(told):
            break
        gains = gains.reshape(len(players), -1).max(axis=0)
        is_closed |= gains > 0
        eliminations.append(Elimination(told, instead, gains[gains > 0].min()))
    if len(eliminations) < _MANY_ELIMINATIONS:
        return None

    sizes = abs(problem.table.payoffs).sum() + 1.0
    if problem.function is not None:
        sizes += abs(problem.function.table.payoffs[:, 0]).sum()
    stake = 8 * sizes * max(abs(problem.objective.rows).max(), 1.0)
    cautious = np.concatenate([each.cautious for each in players])
    return Dominance(
        eliminations, cautious, problem.table.sequences[is_closed[nodes.node_of]], stake
    )


class _Player:
    """One player's view of the game's `nodes`. One who moves but once may as well move last."""

    def __init__(
        self, problem: Problem, budget: Budget, nodes: ProductTree, player: int, payoffs: np.ndarray
    ) -> None:
        forest = problem.tree.forest
        self._forest = forest
        self._payoffs = totals_by(nodes.node_of, payoffs, len(nodes.products))
        self._nodes = nodes._replace(node_of=np.arange(len(nodes.products)))
        if not problem.tree.players[player].parent_sequence.any():
            self._nodes = product_tree(problem.tree, nodes.products, budget.check, last=player)
        self._is_own = players_of(forest, self._nodes.move) == player
        self._decisions = np.flatnonzero(self._is_own[self._nodes.child_bounds[:-1]])
        # A deviation of the EFCCE fires whichever action would have been told.
        self._trigger = problem.concept.deviation_at(forest)
        self._pair_bounds = bounds_of(np.append(forest.num_actions, 0)[forest.infoset_of])
        self._worst_case, cautious = self._cautious_plan(budget)
        self.cautious = cautious[players_of(forest, cautious) == player]

    def step(self, is_closed: np.ndarray) -> tuple[Ints, Ints, Floats]:
        """The triggers that rule out more, what each plays instead, and by node what they gain."""
        nodes = self._nodes
        own_closed = np.zeros(len(nodes.products), bool)
        own_closed[nodes.node_of] = is_closed
        best_case = nodes.best_values(self._payoffs, own_closed)
        best_case[own_closed] = -np.inf
        gains = np.zeros_like(best_case)
        instead = np.full(len(self._trigger), -1)
        is_worse = np.zeros(self._pair_bounds[-1], bool)
        trigger = self._trigger[nodes.move]
        first_pair = self._pair_bounds[trigger]
        starts, stops = nodes.child_bounds[self._decisions], nodes.child_bounds[self._decisions + 1]
        tie = _TIE[best_case.dtype.kind]
        compare = for_dtype(_compare, best_case)
        compare(
            starts,
            stops,
            first_pair,
            trigger,
            self._worst_case,
            best_case,
            tie,
            is_worse,
            instead,
            gains,
        )
        gains = gains[nodes.node_of]
        told = np.unique(trigger[nodes.node_of[gains > 0]])
        return told, self._forest.first[self._forest.infoset_of[told]] + instead[told], gains

    def _cautious_plan(self, budget: Budget) -> tuple[Floats, Ints]:
        """By node, the player's worst-case payoff under a plan; and that plan's sequences.

        Any plan would give a valid rule. This one is improved, at each infoset for the sum over its
        nodes, until it no longer changes.
        """
        forest: Forest = self._forest
        move = self._nodes.move
        chosen = forest.first
        while True:
            budget.check()
            is_declined = np.append(self._is_own & (move != chosen[forest.infoset_of[move]]), False)
            worst_case = -self._nodes.best_values(-self._payoffs, is_declined)
            totals = np.bincount(
                move, worst_case[:-1].astype(np.float64) * self._is_own, len(forest.infoset_of)
            )
            by_infoset = np.lexsort((-totals, forest.infoset_of))[len(forest.sequence_bounds) - 1 :]
            best = by_infoset[bounds_of(forest.num_actions)[:-1]]
            if np.array_equal(best, chosen):
                return worst_case, chosen
            chosen = best


@kernel
def _compare(
    starts: Ints,
    stops: Ints,
    first_pair: Ints,
    trigger: Ints,
    worst_case: Floats,
    best_case: Floats,
    tie_share: float,
    is_worse: np.ndarray,
    instead: Ints,
    gains: Floats,
) -> None:
    """First marks the actions that are ever worse than obeying. Then each trigger takes another."""
    for is_second_pass in (False, True):
        for decision in range(len(starts)):
            start = starts[decision]
            for node in range(start, stops[decision]):
                for action in range(stops[decision] - start if best_case[node] > -np.inf else 0):
                    gain = worst_case[start + action] - best_case[node]
                    tie = tie_share * (abs(worst_case[start + action]) + abs(best_case[node]))
                    pair = first_pair[node] + action
                    is_free = instead[trigger[node]] < 0 or instead[trigger[node]] == action
                    if not is_second_pass:
                        is_worse[pair] |= gain < -tie
                    elif gain > tie and is_free and not is_worse[pair]:
                        instead[trigger[node]] = action
                        gains[node] = gain


@kernel
def _close_below(child_bounds: Ints, parent: Ints, is_closed: np.ndarray) -> None:
    for decision in range(len(parent) - 1, -1, -1):
        for child in range(child_bounds[decision], child_bounds[decision + 1]):
            is_closed[child] |= is_closed[parent[decision]]
