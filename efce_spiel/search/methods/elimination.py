"""Rules out moves that no equilibrium plays. On a centipede this is backward induction.

Take a trigger, and each product of sequences at which it can fire. Compare what the player can be
*sure* of there, whatever the others do, with the most that it can *hope* for by obeying, if play
avoids all that has been ruled out. If obeying is nowhere better, then no equilibrium plays a
product at which it is worse. That lowers other hopes, so the step is repeated. Blind
moves have a sharper rule, in `dominance`.

A move that is ruled out stays available as a threat, off the path of play. Linear programs need
this help: a long ladder of incentives takes multipliers too large for floating point.
"""

import numpy as np

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.search.concepts import Concept
from efce_spiel.search.methods.dominance import BlindMoves
from efce_spiel.search.nodes import NodeList
from efce_spiel.sequence_form.plan_graph.products import distinct_products
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, players_of


class Elimination:
    """Call `step` until it returns False.

    Attributes:
        is_ruled_out: by node.
    """

    def __init__(self, forest: Forest, nodes: NodeList, concept: Concept) -> None:
        self.is_ruled_out = np.zeros(len(nodes.parent), bool)
        self._forest = forest
        self._nodes = nodes
        self._is_cautious = np.zeros(len(forest.infoset_of), bool)
        self._moved = moved = np.flatnonzero((nodes.move >= 0) & concept.is_anywhere)
        self._mover = players_of(forest, nodes.move[moved])
        # Nodes that differ only in chance's moves are reached together, so they make one *case*.
        cases, self._case = distinct_products(np.c_[nodes.products[moved], nodes.move[moved]])
        self._deviation = concept.deviation_of(forest, cases[:, -1].astype(np.int64))
        players = range(nodes.products.shape[1])
        self._blind = [
            BlindMoves(forest, nodes, player) for player in players if concept.sees_advice
        ]
        self._sure = {doubt: np.empty(len(moved)) for doubt in (0.0, ROUNDING)}
        for player in players:
            own = moved[self._mover == player]
            is_ignored = _cautious_plan(forest, nodes, player, own)
            self._is_cautious[nodes.move[own[~is_ignored[own]]]] = True
            for doubt, sure in self._sure.items():
                values = _assured(nodes, player, is_ignored, doubt)
                sure[self._mover == player] = values[nodes.parent[own]]

    @property
    def products(self) -> Indices:
        """Those of the nodes at which play would first come to what is ruled out."""
        is_first = self.is_ruled_out[1:] & ~self.is_ruled_out[self._nodes.parent[1:]]
        return self._nodes.products[1:][is_first]

    def only_play(self) -> Floats | None:
        """If one way to play is left, its profile. Off its path, all players are cautious."""
        forest = self._forest
        left = np.unique(self._nodes.move[self._moved[~self.is_ruled_out[self._moved]]])
        if len(np.unique(forest.infoset_of[left])) < len(left) or not len(left):
            return None
        behaviour = 1.0 * self._is_cautious * ~np.isin(forest.infoset_of, forest.infoset_of[left])
        behaviour[left] = 1.0
        return to_sequence_form(forest, to_behaviour(forest, behaviour))

    def step(self) -> bool:
        """Tries every trigger once. Returns whether that has ruled out anything more."""
        gains = self._gains(doubt=0.0)
        is_ever_better = np.isin(self._deviation, self._deviation[gains < 0])
        is_worse = (self._gains(ROUNDING) > 0) & ~is_ever_better
        before = np.count_nonzero(self.is_ruled_out)
        self.is_ruled_out[self._moved] |= (is_worse | (gains == np.inf))[self._case]
        for moves in self._blind:
            moves.rule_out(self.is_ruled_out)
        _spread_down(self._nodes.parent, self.is_ruled_out)
        return bool(np.count_nonzero(self.is_ruled_out) > before)

    def _gains(self, doubt: float) -> Floats:
        """By case, the least that disobeying gains, with payoffs off by a share `doubt`."""
        nodes = self._nodes
        hopes = np.empty(len(self._moved))
        for player, payoffs in enumerate(nodes.payoffs.T[:-1]):
            is_own = self._mover == player
            best = nodes.with_foresight(payoffs + doubt * abs(payoffs), self.is_ruled_out)
            hopes[is_own] = best[self._moved[is_own]]
        hopes[self.is_ruled_out[self._moved]] = -np.inf
        gains = nodes.reach[self._moved] * (self._sure[doubt] - hopes)
        return np.bincount(self._case, gains).astype(np.float64)


def _cautious_plan(forest: Forest, nodes: NodeList, player: int, own: Ints) -> np.ndarray:
    """By node, whether a plan that makes the player sure of much declines to move there.

    `own` lists the nodes to which the player moves. Any plan would give a valid rule. This one is
    improved, at each infoset for the sum over its nodes, until it no longer changes.
    """
    infoset = forest.infoset_of[nodes.move[own]]
    chosen = forest.first
    is_ignored = np.zeros(len(nodes.parent), bool)
    while True:
        is_ignored[own] = nodes.move[own] != chosen[infoset]
        worth = nodes.reach[own] * _assured(nodes, player, is_ignored, doubt=0.0)[own]
        totals = np.bincount(nodes.move[own], worth, len(forest.infoset_of))
        by_infoset = np.lexsort((-totals, forest.infoset_of))[len(forest.sequence_bounds) - 1 :]
        best = by_infoset[bounds_of(forest.num_actions)[:-1]]
        if np.array_equal(best, chosen):
            return is_ignored
        chosen = best


def _assured(nodes: NodeList, player: int, is_ignored: np.ndarray, doubt: float) -> Floats:
    """By node, what a plan pays the player if all the others seek to harm it."""
    payoffs = nodes.payoffs[:, player]
    return -nodes.with_foresight(doubt * abs(payoffs) - payoffs, is_ignored)


@kernel
def _spread_down(parents: Ints, is_ruled_out: np.ndarray) -> None:
    for node in range(1, len(parents)):
        is_ruled_out[node] |= is_ruled_out[parents[node]]
