"""Weak dominance, at the infosets where a player makes its last move blind, as in a matrix game.

There the others act alike whatever it plays, so two actions can be compared outcome by outcome. If
one pays no less than the recommended one wherever play can still go, then no EFCE goes where it
pays more. Repeating that solves the traveler's dilemma.
"""

import numpy as np

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.numerics.compiled import Floats, Ints, kernel, step
from efce_spiel.search.nodes import NodeList
from efce_spiel.sequence_form.plan_graph.products import distinct_products
from efce_spiel.sequence_form.treeplex import Forest, bounds_of


class BlindMoves:
    """One player's payoffs at those infosets: a matrix each, whose columns are its actions."""

    def __init__(self, forest: Forest, nodes: NodeList, player: int) -> None:
        products = nodes.products[nodes.terminals].astype(np.int64)
        own = products[:, player].copy()
        infoset = forest.infoset_of[own]
        has_moved = np.flatnonzero(infoset >= 0)
        products[:, player] = 0
        keys = np.column_stack([infoset, products, own])[has_moved]
        entries, entry = distinct_products(keys)
        rows, row = distinct_products(entries[:, :-1])

        is_blind = np.ones(len(forest.first) + 1, bool)  # The last serves the empty sequences.
        is_blind[forest.infoset_of[forest.parent]] = False
        is_blind[rows[np.bincount(row) < forest.num_actions[rows[:, 0]], 0]] = False
        is_kept = is_blind[infoset[has_moved]]
        terminals = has_moved[is_kept]
        kept, self._entry = np.unique(entry[is_kept], return_inverse=True)
        infosets, sizes = np.unique(entries[kept, 0], return_counts=True)

        self._nodes = nodes.terminals[terminals]
        self._bounds = bounds_of(sizes)
        self._widths = forest.num_actions[infosets]
        payoffs = nodes.reach[self._nodes] * nodes.payoffs[terminals, player]
        self._payoffs = np.bincount(self._entry, payoffs).astype(np.float64)
        self._doubts = ROUNDING * np.bincount(self._entry, abs(payoffs)).astype(np.float64)

    def rule_out(self, is_ruled_out: np.ndarray) -> None:
        """Compares every two actions once, and marks the terminals that no EFCE reaches."""
        is_out = np.bincount(self._entry, is_ruled_out[self._nodes]) > 0
        _compare_actions(self._bounds, self._widths, self._payoffs, self._doubts, is_out)
        is_ruled_out[self._nodes] |= is_out[self._entry]


@kernel
def _compare_actions(
    bounds: Ints, widths: Ints, payoffs: Floats, doubts: Floats, is_out: np.ndarray
) -> None:
    for matrix in range(len(widths)):
        start = bounds[matrix]
        width = widths[matrix]
        for told in range(start, start + width):
            for other in range(start, start + width):
                column = range(told, bounds[matrix + 1], width)
                if _is_never_worse(payoffs, is_out, column, other - told):
                    for entry in column:
                        rival = entry + other - told
                        gain = payoffs[rival] - payoffs[entry]
                        is_out[entry] |= gain > doubts[rival] + doubts[entry]


@step
def _is_never_worse(payoffs: Floats, is_out: np.ndarray, column: range, shift: int) -> bool:
    is_worse = False
    for entry in column:
        is_worse = not is_out[entry] and payoffs[entry + shift] < payoffs[entry]
        if is_worse:
            break
    return not is_worse
