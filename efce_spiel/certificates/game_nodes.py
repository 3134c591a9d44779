"""A tree's game as the checker's nodes, with the exact numbers that its author gave."""

import operator
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.checker import Node, Reading, openspiel_nodes
from efce_spiel.games.keys import Keying, inner_game
from efce_spiel.games.sources.exact_numbers import Number, restored
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.node_table import CHANCE, TERMINAL, edge_sources
from efce_spiel.games.sources.repeated import repetition_of
from efce_spiel.games.sources.tensor_game import NamedTensorGame, exact_payoffs, table_parts


def nodes_of(tree: GameTree, reading: Reading, as_floats: bool = False) -> Iterator[Node]:
    """The game's nodes, in the order of `checker.openspiel_nodes`.

    Args:
        tree: the game's tree.
        reading: reads the floats of a repeated game's stage, since their sums would lose their
            ties. All other floats are left for the checker to read.
        as_floats: whether to give only OpenSpiel's floats, as certificates of version 1 need.
    """
    by_history = tree.keying is Keying.HISTORY
    in_floats = openspiel_nodes(tree.sequential_game, by_history)
    game = inner_game(tree.sequential_game)
    if as_floats:
        return in_floats
    if isinstance(game, ExplicitGame):
        return _tree_nodes(game, by_history)
    if isinstance(game, pyspiel.MatrixGame | pyspiel.TensorGame):
        payoffs: Iterator[tuple] = zip(*_payoffs_of(game), strict=True)
    elif repetition := repetition_of(game):
        stage, parameters = repetition
        payoffs = _total_payoffs(stage, parameters["num_repetitions"], reading)
    else:
        return in_floats
    return (Node(payoffs=next(payoffs)) if node.payoffs else node for node in in_floats)


def version_1_fractions(tree: GameTree) -> list[Fraction]:
    """In a certificate of version 1, a float that equals one of these stands for it."""
    game = inner_game(tree.sequential_game)
    return game.fractions if isinstance(game, ExplicitGame | NamedTensorGame) else []


def _tree_nodes(game: ExplicitGame, by_history: bool) -> Iterator[Node]:
    table = game.nodes
    # A player's edges go by rising action, and those of chance as they are listed.
    source = edge_sources(table)
    order = np.lexsort((np.where(table.player[source] == CHANCE, 0, table.action), source))
    children = table.child[order].tolist()
    actions = table.action[order].tolist()
    chances = restored(table.probability, game.exact.get("probability")).tolist()
    returns = restored(table.returns, game.exact.get("returns")).ravel().tolist()
    players = table.player.tolist()
    infosets = table.infoset.tolist()
    bounds = table.edge_bounds.tolist()
    width = len(table.player_names)

    waiting = [0]
    while waiting:
        node = waiting.pop()
        player = players[node]
        if player == TERMINAL:
            yield Node(payoffs=returns[node * width : (node + 1) * width])
            continue
        edges = slice(bounds[node], bounds[node + 1])
        if player == CHANCE:
            yield Node(chances=chances[edges])
        else:
            key = node if by_history else table.strings[infosets[node]]
            yield Node(player, key, tuple(actions[edges]))
        waiting += reversed(children[edges])


def _payoffs_of(game: pyspiel.MatrixGame | pyspiel.TensorGame) -> list[list[Number]]:
    """As they were given, by player and then by terminal."""
    payoffs = restored(table_parts(game)["payoffs"], exact_payoffs(game).get("payoffs"))
    return payoffs.reshape(len(payoffs), -1).tolist()


def _total_payoffs(stage: NamedTensorGame, rounds: int, reading: Reading) -> Iterator[tuple]:
    """The payoffs of each terminal of a repeated game, depth first."""
    by_player = [reading.of(own) for own in _payoffs_of(stage)]
    outcomes = list(zip(*by_player, strict=True))
    waiting = [(0, (0,) * len(by_player))]
    while waiting:
        played, totals = waiting.pop()
        if played == rounds:
            yield totals
        else:
            for outcome in reversed(outcomes):
                waiting.append((played + 1, tuple(map(operator.add, totals, outcome))))
