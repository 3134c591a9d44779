"""Rules out moves that no equilibrium plays. On a centipede this is backward induction.

Take a trigger, and each product of sequences at which it can fire. Compare what the player can be
*sure* of there, whatever the others do, with the most that it can *hope* for by obeying, if play
avoids all that has been ruled out. If obeying is nowhere better, then no equilibrium plays a
product at which it is worse. That lowers other hopes, so the step is repeated.

A move that is ruled out stays available as a threat, off the path of play. Linear programs need
this help: a long ladder of incentives takes multipliers too large for floating point.
"""

import numpy as np

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.search.concepts import Concept
from efce_spiel.search.nodes import NodeList
from efce_spiel.sequence_form.plan_graph.products import distinct_products
from efce_spiel.sequence_form.treeplex import Forest, players_of


class Elimination:
    """Call `step` until it returns False.

    Attributes:
        is_ruled_out: by node.
    """

    def __init__(self, forest: Forest, nodes: NodeList, concept: Concept) -> None:
        self.is_ruled_out = np.zeros(len(nodes.parent), bool)
        self._nodes = nodes
        self._moved = moved = np.flatnonzero((nodes.move >= 0) & concept.is_anywhere)
        self._mover = players_of(forest, nodes.move[moved])
        # Nodes that differ only in chance's moves are reached together, so they make one *case*.
        cases, self._case = distinct_products(np.c_[nodes.products[moved], nodes.move[moved]])
        self._deviation = concept.deviation_of(forest, cases[:, -1].astype(np.int64))
        self._sure = {doubt: self._sure_before_moving(forest, doubt) for doubt in (0.0, ROUNDING)}

    @property
    def products(self) -> Indices:
        """Those of the nodes at which play would first come to what is ruled out."""
        is_first = self.is_ruled_out[1:] & ~self.is_ruled_out[self._nodes.parent[1:]]
        return self._nodes.products[1:][is_first]

    def step(self) -> bool:
        """Tries every trigger once. Returns whether that has ruled out anything more."""
        gains = self._gains(doubt=0.0)
        is_ever_better = np.isin(self._deviation, self._deviation[gains < 0])
        is_worse = (self._gains(ROUNDING) > 0) & ~is_ever_better
        before = np.count_nonzero(self.is_ruled_out)
        self.is_ruled_out[self._moved] |= (is_worse | (gains == np.inf))[self._case]
        _spread_down(self._nodes.parent, self.is_ruled_out)
        return np.count_nonzero(self.is_ruled_out) > before

    def _gains(self, doubt: float) -> Floats:
        """By case, the least that disobeying gains, with payoffs off by a share `doubt`."""
        nodes = self._nodes
        hopes = np.empty(len(self._moved))
        for player, payoffs in enumerate(nodes.payoffs.T[:-1]):
            is_own = self._mover == player
            best = nodes.with_foresight(payoffs + doubt * abs(payoffs), self.is_ruled_out)
            hopes[is_own] = best[self._moved[is_own]]
        return np.bincount(self._case, nodes.reach[self._moved] * (self._sure[doubt] - hopes))

    def _sure_before_moving(self, forest: Forest, doubt: float) -> Floats:
        nodes = self._nodes
        sure = np.empty(len(self._moved))
        for player, payoffs in enumerate(nodes.payoffs.T[:-1]):
            values = np.full(len(nodes.parent), np.nan)
            values[nodes.terminals] = payoffs - doubt * abs(payoffs)
            is_own = self._mover == player
            own_infoset = np.full(len(values), -1, np.int64)
            own_infoset[self._moved[is_own]] = forest.infoset_of[nodes.move[self._moved[is_own]]]
            choices = np.full((2, len(forest.first)), -1, np.int64)
            _assure(nodes.parent, nodes.move, nodes.chance, own_infoset, *choices, values)
            sure[is_own] = values[nodes.parent[self._moved[is_own]]]
        return sure


@kernel
def _assure(
    parents: Ints,
    moves: Ints,
    chance: Floats,
    own_infoset: Ints,
    deciding_node: Ints,
    chosen: Ints,
    values: Floats,
) -> None:
    """Bottom up: chance takes the mean of its children, and the other players the worst.

    The player must act alike at all nodes of an infoset. The first that comes decides for all.
    """
    for node in range(len(values) - 1, 0, -1):
        parent = parents[node]
        is_first = values[parent] != values[parent]
        infoset = own_infoset[node]
        if chance[node] > 0.0:
            values[parent] = (0.0 if is_first else values[parent]) + chance[node] * values[node]
        elif infoset < 0:
            values[parent] = values[node] if is_first else min(values[parent], values[node])
        elif deciding_node[infoset] < 0 or deciding_node[infoset] == parent:
            deciding_node[infoset] = parent
            if is_first or values[node] > values[parent]:
                values[parent] = values[node]
                chosen[infoset] = moves[node]
        elif moves[node] == chosen[infoset]:
            values[parent] = values[node]


@kernel
def _spread_down(parents: Ints, is_ruled_out: np.ndarray) -> None:
    for node in range(1, len(parents)):
        is_ruled_out[node] |= is_ruled_out[parents[node]]
