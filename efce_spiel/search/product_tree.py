"""Products as the decision tree of a mediator with perfect information, who sees all play.

A product's parent is what is left when its latest move is taken back. A *decision* is a product
together with an infoset, and its children are the products that add one action there. Any order of
the moves gives true bounds. We use the game's, as far as the depth of an infoset tells it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel
from efce_spiel.search.budget import require_memory
from efce_spiel.sequence_form.plan_graph.products import distinct_products
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, expand_ranges


class ProductTree(NamedTuple):
    """Its nodes are products, children first. The last is that of the empty sequences."""

    products: Indices  # By node.
    move: Ints  # By node but the last: its latest sequence.
    child_bounds: Ints  # By decision.
    parent: Ints  # By decision.
    node_of: Ints  # For each product that was given.

    def best_values(self, prices: Floats, is_closed: np.ndarray | None = None) -> Floats:
        """By node, the most that can be collected there and below of the given products' prices.

        Play does not move to the nodes that are closed. A node is worth -inf if it would have to.
        """
        values = totals_by(self.node_of, prices, len(self.products))
        if is_closed is None:
            is_closed = np.zeros(len(values), bool)
        for_dtype(_back_up, values)(self.child_bounds, self.parent, is_closed, values)
        return values


def totals_by(group: Ints, amounts: np.ndarray, count: int) -> np.ndarray:
    """`np.bincount`, which would round an array of fractions."""
    totals = np.zeros(count, amounts.dtype)
    np.add.at(totals, group, amounts)
    return totals


def for_dtype(compiled: Any, numbers: np.ndarray) -> Any:
    """A kernel; or its source as plain Python, if the numbers are fractions."""
    return compiled.py_func if numbers.dtype == object else compiled


def product_tree(
    tree: GameTree, products: Indices, check: Callable[[], None], last: int | None = None
) -> ProductTree:
    """The tree that holds these products. The moves of a `last` player come after all others."""
    forest = tree.forest
    require_memory(16 * products.nbytes)
    order = _order_of_moves(tree, last)
    waiting = products
    latest = order[products].max(axis=1, initial=-1)
    askers = np.arange(len(products))  # Who awaits each one's node: these, and then the decisions.
    answers = []
    nodes, moves, widths = [], [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    num_nodes = 0
    num_askers = len(products)
    while (now := latest.max(initial=-1)) >= 0:
        check()
        is_due = latest == now
        player = now % tree.num_players
        due = waiting[is_due]
        action = due[:, player] - forest.first[forest.infoset_of[due[:, player]]]
        due[:, player] -= action.astype(np.uint32)
        decisions, decision = distinct_products(due)
        first = decisions[:, player].astype(np.int64)
        infoset = forest.infoset_of[first]
        widths.append(forest.num_actions[infoset])
        answers.append((askers[is_due], num_nodes + bounds_of(widths[-1])[decision] + action))

        owner, move = expand_ranges(first, first + widths[-1])
        moves.append(move)
        nodes.append(decisions[owner])
        nodes[-1][:, player] = move
        num_nodes += len(move)

        decisions[:, player] = forest.parent[infoset]
        waiting = np.vstack([waiting[~is_due], decisions])
        latest = np.append(latest[~is_due], order[decisions].max(axis=1))
        askers = np.append(askers[~is_due], num_askers + np.arange(len(decisions)))
        num_askers += len(decisions)

    node_of = np.full(num_askers, num_nodes)
    for asker, node in answers:
        node_of[asker] = node
    root = forest.sequence_bounds[None, :-1].astype(np.uint32)
    return ProductTree(
        products=np.vstack([*nodes, root]),
        move=np.concatenate(moves),
        child_bounds=bounds_of(np.concatenate(widths)),
        parent=node_of[len(products) :],
        node_of=node_of[: len(products)],
    )


def _order_of_moves(tree: GameTree, last: int | None) -> Ints:
    """By sequence, a number that rises with its depth and tells its player; -1 if it is empty."""
    depths = np.concatenate([np.diff(own.bounds) for own in tree.histories])
    _deepen(tree.forest, depths)
    players = np.arange(tree.num_players).repeat(np.diff(tree.forest.infoset_bounds))
    depths += (players == last) * (depths.max(initial=0) + 1)
    return np.append(depths * tree.num_players + players, -1)[tree.forest.infoset_of]


@kernel
def _deepen(forest: Forest, depths: Ints) -> None:
    """An infoset's nodes may lie at several depths. It must still come after its parent."""
    for infoset in range(len(depths)):
        above = forest.infoset_of[forest.parent[infoset]]
        if above >= 0:
            depths[infoset] = max(depths[infoset], depths[above] + 1)


@kernel
def _back_up(child_bounds: Ints, parent: Ints, is_closed: np.ndarray, values: Floats) -> None:
    for decision in range(len(parent)):
        best = -np.inf
        for child in range(child_bounds[decision], child_bounds[decision + 1]):
            if not is_closed[child]:
                best = max(best, values[child])
        values[parent[decision]] += best
