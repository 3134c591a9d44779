"""A game that is held in arrays gets the very tree that a walk of its states gives."""

import dataclasses
import random
from unittest import mock

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import GameTooLargeError, GameTree, game_from_arrays, game_from_function, load_game
from efce_spiel.adapter import game_tree
from efce_spiel.adapter.table_walk import walk_table
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.node_table import CHANCE, TableWriter
from tests.support.examples import examples
from tests.support.games import Chance, Terminal, random_game
from tests.support.split_games import assert_same_survey


def by_states(game, **options):
    with mock.patch.object(game_tree, "walk_table", return_value=None):
        return GameTree.from_game(game, **options)


def assert_same_tree(game, **options):
    tree, expected = GameTree.from_game(game, **options), by_states(game, **options)
    assert_same_survey(tree, expected)
    assert tree.samples == expected.samples
    assert type(tree.payoffs) is type(expected.payoffs)
    np.testing.assert_array_equal(
        tree.payoffs.table().sequences, expected.payoffs.table().sequences
    )
    assert tree.payoffs.table().payoffs.tobytes() == expected.payoffs.table().payoffs.tobytes()


def as_table(game, seed, rename=str):
    """The game of nested nodes, with each node's edges listed in a random order."""
    rng = random.Random(seed)
    writer = TableWriter([""] * game.num_players())

    def write(node):
        if isinstance(node, Terminal):
            writer.add_terminal(node.payoffs)
            return
        actions = rng.sample(list(node.children), len(node.children))
        if isinstance(node, Chance):
            chances = [node.outcomes[action][0] for action in actions]
            writer.add(CHANCE, "", actions, map(str, actions), chances)
        else:
            name = rename(f"{node.infoset[2:]} {sorted(actions)}")  # Players may share it.
            writer.add(node.player, name, actions, map(str, actions))
        for action in actions:
            write(node.children[action])

    write(game.root)
    return ExplicitGame(writer.table("Random"))


@examples(100)
@given(seed=st.integers(0, 10**6), players=st.integers(1, 4), depth=st.integers(0, 6))
def test_random_trees(seed, players, depth):
    game = as_table(random_game(seed, players, depth=depth, max_sequences=40), seed)
    assert walk_table(game, Limits())
    assert_same_tree(game)


@examples(50)
@given(seed=st.integers(0, 10**6))
def test_trees_whose_players_may_forget(seed):
    game = as_table(random_game(seed, max_sequences=40), seed, lambda name: name[name.index("[") :])
    assert_same_tree(game, remember_past=True)


@examples(30)
@given(sizes=st.lists(st.integers(1, 6), min_size=1, max_size=4))
def test_random_arrays(sizes):
    game = game_from_arrays(*np.random.default_rng(0).normal(size=(len(sizes), *sizes)))
    assert walk_table(game, Limits())
    assert_same_tree(game)
    assert_same_tree(pyspiel.convert_to_turn_based(game))


def test_rules_and_openspiels_own_tables():
    def rules(play):
        value = play.chance({1: 0.1, 2: 0.2, 3: 0.7})
        bids = [play.move(bidder, range(12), sees=value if bidder else None) for bidder in range(3)]
        return [(value - bid) * (bid == max(bids)) for bid in bids]

    for game in [game_from_function(rules, 3), load_game("matrix_shapleys_game")]:
        assert walk_table(game, Limits())
        assert_same_tree(game)


def test_each_limit_holds_to_the_unit():
    game = as_table(random_game(3, depth=5), seed=0)
    tree = by_states(game)
    limits = Limits(tree.num_nodes, tree.depth, sum(own.num_cells for own in tree.players))
    assert walk_table(game, limits)
    for name, limit in dataclasses.asdict(limits).items():
        with pytest.raises(GameTooLargeError, match=name):
            GameTree.from_game(game, **{name: limit - 1})
