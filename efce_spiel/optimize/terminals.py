"""What a search needs to know of the terminals themselves, which a `GameTree` has merged."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.keys import inner_state
from efce_spiel.numerics.compiled import Floats, Indices, Ints, kernel

_CHANCE = int(pyspiel.PlayerId.CHANCE)

TerminalFunction = Callable[[pyspiel.State], float]


class TerminalList(NamedTuple):
    """The terminals that chance can reach, and the part of the tree that leads to them."""

    sequences: Indices  # (terminals, players): each player's last, as an index into a profile.
    chance: Floats
    figures: Floats  # (terminals, players + 1): the payoffs, then the caller's function or 0.
    node_parent: Ints  # By node, parents first. The root's is -1.
    node_chance: Floats  # By node: the probability of the move to it; 0 if a player makes it.
    terminal_nodes: Ints

    def best_with_foresight(self, worth: Floats) -> float:
        """The mean `worth` of the terminal reached, if players see everything and all seek it.

        No device can do better, so this is an upper bound that costs one pass over the tree.
        """
        values = np.full(len(self.node_parent), np.nan)
        values[self.terminal_nodes] = worth
        _back_up(self.node_parent, self.node_chance, values)
        return float(values[0])


def list_terminals(tree: GameTree, function: TerminalFunction | None = None) -> TerminalList:
    """Walks the game again. `function` is shown each terminal state of the game as it was given."""
    sequences = []
    chance = []
    figures = []
    node_parent = []
    node_chance = []
    terminal_nodes = []
    for number, node in enumerate(_reachable_nodes(tree)):
        node_parent.append(node.parent)
        node_chance.append(node.move_chance)
        if node.state.is_terminal():
            terminal_nodes.append(number)
            sequences.append(node.sequences)
            chance.append(node.chance)
            worth = 0.0 if function is None else function(_as_given(tree, node.state))
            figures.append([*node.state.returns(), worth])
    return TerminalList(
        sequences=np.array(sequences, np.uint32),
        chance=np.array(chance, np.float64),
        figures=np.array(figures, np.float64),
        node_parent=np.array(node_parent, np.int64),
        node_chance=np.array(node_chance, np.float64),
        terminal_nodes=np.array(terminal_nodes, np.int64),
    )


def _as_given(tree: GameTree, state: pyspiel.State) -> pyspiel.State:
    if tree.sequential_game is tree.original_game:
        return state
    return inner_state(state).clone()  # The inner state lives only as long as the outer.


class _Node(NamedTuple):
    state: pyspiel.State
    parent: int
    move_chance: float
    chance: float
    sequences: tuple[int, ...]


def _reachable_nodes(tree: GameTree) -> Iterator[_Node]:
    empty = tuple(tree.forest.sequence_bounds[:-1].tolist())
    waiting = [_Node(tree.sequential_game.new_initial_state(), -1, 0.0, 1.0, empty)]
    number = 0
    while waiting:
        node = waiting.pop()
        yield node
        if not node.state.is_terminal():
            waiting.extend(_children(tree, node, number, empty))
        number += 1


def _children(tree: GameTree, node: _Node, number: int, empty: tuple[int, ...]) -> Iterator[_Node]:
    state = node.state
    player = state.current_player()
    if player == _CHANCE:
        for action, share in state.chance_outcomes():
            if share > 0:
                yield _Node(state.child(action), number, share, node.chance * share, node.sequences)
        return

    infoset = tree.players[player].index.get(tree.key(state, player))
    if infoset is None:
        raise UnsupportedGameError(
            f"After {state.history()} the game has an infoset that it did not have when its tree "
            "was built. Build the tree again."
        )
    first = empty[player] + int(tree.players[player].first_sequence[infoset])
    for sequence, action in enumerate(sorted(state.legal_actions()), start=first):
        sequences = (*node.sequences[:player], sequence, *node.sequences[player + 1 :])
        yield _Node(state.child(action), number, 0.0, node.chance, sequences)


@kernel
def _back_up(node_parent: Ints, node_chance: Floats, values: Floats) -> None:
    """Bottom up: chance takes the mean of its children, and a player the best. NaN is no value."""
    for node in range(len(values) - 1, 0, -1):
        parent = node_parent[node]
        is_first = values[parent] != values[parent]
        if node_chance[node] > 0.0:
            earlier = 0.0 if is_first else values[parent]
            values[parent] = earlier + node_chance[node] * values[node]
        elif is_first or values[node] > values[parent]:
            values[parent] = values[node]
