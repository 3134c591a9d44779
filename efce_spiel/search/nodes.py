"""What a search needs to know of the game's nodes, which a `GameTree` has merged or forgotten."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.keys import inner_state
from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel

_CHANCE = int(pyspiel.PlayerId.CHANCE)
_NODES_PER_CHECK = 1024

TerminalFunction = Callable[[pyspiel.State], float]
_Row = tuple[int, int, float, float, tuple[int, ...]]  # The first five fields of a `NodeList`.


class NodeList(NamedTuple):
    """The nodes that chance can reach, parents first."""

    parent: Ints  # The root's is -1.
    move: Ints  # The sequence by which a player moves to the node; -1 if chance does.
    chance: Floats  # The probability of chance's move to the node; 0 if a player moves.
    reach: Floats  # The product of chance's probabilities on the way.
    products: Indices  # (nodes, players): each player's last sequence.
    terminals: Ints
    payoffs: Floats  # (terminals, players + 1): the players', then the caller's function or 0.

    @property
    def has_exact_chance(self) -> bool:
        """Whether chance's probabilities sum to 1 everywhere. People often round them."""
        totals = np.bincount(self.parent[1:], self.chance[1:])
        return bool((abs(totals[totals > 0] - 1) <= 1e-14).all())

    def with_foresight(self, worth: Floats, is_ruled_out: np.ndarray) -> Floats:
        """By node, the mean `worth` of the terminal reached, if all see everything and seek it.

        No device can do better. Play avoids the nodes that are ruled out, and a node is worth -inf
        if it cannot.
        """
        values = np.full(len(self.parent), np.nan)
        values[self.terminals] = worth
        _back_up(self.parent, self.chance, is_ruled_out, values)
        return values


def list_nodes(
    tree: GameTree, function: TerminalFunction | None, check_time: Callable[[], None]
) -> NodeList:
    """Walks the game again. `function` is shown each terminal state of the game as it was given."""
    empty = tree.forest.sequence_bounds[:-1].tolist()
    rows: list[_Row] = []
    terminals = []
    payoffs = []
    waiting = [(tree.sequential_game.new_initial_state(), (-1, -1, 0.0, 1.0, tuple(empty)))]
    while waiting:
        state, row = waiting.pop()
        number = len(rows)
        rows.append(row)
        if number % _NODES_PER_CHECK == 0:
            check_time()
        if state.is_terminal():
            terminals.append(number)
            worth = 0.0 if function is None else function(_as_given(tree, state))
            payoffs.append([*state.returns(), worth])
        else:
            waiting += _children(tree, state, row, number, empty)
    parent, move, chance, reach, products = zip(*rows, strict=True)
    return NodeList(
        parent=np.array(parent, np.int64),
        move=np.array(move, np.int64),
        chance=np.array(chance, np.float64),
        reach=np.array(reach, np.float64),
        products=np.array(products, np.uint32),
        terminals=np.array(terminals, np.int64),
        payoffs=np.array(payoffs, np.float64),
    )


def _as_given(tree: GameTree, state: pyspiel.State) -> pyspiel.State:
    if tree.sequential_game is tree.original_game:
        return state
    return inner_state(state).clone()  # The inner state lives only as long as the outer.


def _children(
    tree: GameTree, state: pyspiel.State, row: _Row, number: int, empty: list[int]
) -> Iterator[tuple[pyspiel.State, _Row]]:
    *_, reach, product = row
    player = state.current_player()
    if player == _CHANCE:
        for action, share in state.chance_outcomes():
            if share > 0:
                yield state.child(action), (number, -1, share, reach * share, product)
        return

    infoset = tree.players[player].index.get(tree.key(state, player))
    if infoset is None:
        raise UnsupportedGameError(
            f"After {state.history()} the game has an infoset that it did not have when its tree "
            "was built. Build the tree again."
        )
    first = empty[player] + int(tree.players[player].first_sequence[infoset])
    before = product[:player]
    after = product[player + 1 :]
    for sequence, action in enumerate(sorted(state.legal_actions()), start=first):
        yield state.child(action), (number, sequence, 0.0, reach, (*before, sequence, *after))


@kernel
def _back_up(parents: Ints, chance: Floats, is_ruled_out: np.ndarray, values: Floats) -> None:
    """Bottom up: chance takes the mean of its children, and a player the best. NaN is no value."""
    for node in range(len(values) - 1, 0, -1):
        value = -np.inf if is_ruled_out[node] else values[node]
        parent = parents[node]
        is_first = values[parent] != values[parent]
        if chance[node] > 0.0:
            earlier = 0.0 if is_first else values[parent]
            values[parent] = earlier + chance[node] * value
        elif is_first or value > values[parent]:
            values[parent] = value
