"""A tree's game as the checker's nodes, with the exact numbers that its author gave."""

from collections.abc import Iterator
from fractions import Fraction

from efce_spiel import checker
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.checker import Node, Reading
from efce_spiel.games.keys import Keying
from efce_spiel.games.sources.written_fractions import fractions_of


def nodes_of(tree: GameTree, reading: Reading, as_floats: bool = False) -> Iterator[Node]:
    """The game's nodes, in the order of `checker.openspiel_nodes`."""
    return checker.openspiel_nodes(tree.sequential_game, tree.keying is Keying.HISTORY)


def version_1_fractions(tree: GameTree) -> list[Fraction]:
    """In a certificate of version 1, a float that equals one of these stood for it."""
    return fractions_of(tree.original_game)
