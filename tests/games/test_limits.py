"""Games beyond a limit are refused early, and games within it never are."""

import re
import types

import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import EFCESolver, GameTooLargeError, GameTree, InvalidInputError, load_game
from tests.support.games import Chance, Decision, Terminal, TreeGame, random_game

END = Terminal([1])


@pytest.mark.parametrize(
    "name",
    [
        "chess",
        "hearts",
        "battleship",
        "oshi_zumo",
        "cursor_go(board_size=2,max_cursor_moves=1)",
        "python_iterated_prisoners_dilemma",
    ],
)
def test_huge_games_are_refused_on_an_estimate(name):
    with pytest.raises(GameTooLargeError, match=r"\de\+\d+ nodes, judging by random playouts"):
        EFCESolver(load_game(name))


@pytest.mark.parametrize("name", ["morpion_solitaire", "misere(game=morpion_solitaire)"])
def test_a_game_that_would_crash_the_process_is_not_walked(name):
    with pytest.raises(GameTooLargeError, match="Choose another game"):
        EFCESolver(load_game(name))


def test_the_estimate_is_near_the_truth():
    with pytest.raises(GameTooLargeError) as caught:
        GameTree.from_game(load_game("tic_tac_toe"), max_nodes=20_000)
    estimate = float(re.search(r"about (\S+) nodes", str(caught.value))[1])
    assert 549_946 / 2 < estimate < 549_946 * 2


def assert_limits_are_exact(game):
    tree = GameTree.from_game(game)
    cells = sum(player.num_cells for player in tree.players)
    needs = {"max_nodes": tree.num_nodes, "max_depth": tree.depth, "max_cells": max(cells, 1)}
    assert GameTree.from_game(game, **needs).num_nodes == tree.num_nodes
    for limit, needed in needs.items():
        if needed > 1:
            with pytest.raises(GameTooLargeError, match=f"raise {limit}"):
                GameTree.from_game(game, **{limit: needed - 1})


@given(seed=st.integers(0, 10**6))
def test_limits_are_exact_on_random_games(seed):
    assert_limits_are_exact(random_game(seed))


@pytest.mark.slow
def test_limits_are_exact_where_the_estimate_is_consulted():
    assert_limits_are_exact(load_game("leduc_poker"))


def test_a_game_that_fools_playouts_into_wild_estimates_is_not_refused(monkeypatch):
    """One path in ten goes on at each level, so a lucky playout sees a huge tree."""
    monkeypatch.setattr("efce_spiel.games.checking.limits._SECONDS_IF_SUSPECT", 0.5)
    node = END
    for _ in range(400):
        node = Chance([(0.1, END)] * 9 + [(0.1, node)])
    assert GameTree.from_game(TreeGame(node, 1), max_nodes=4001).num_nodes == 4001


def test_a_game_that_hides_its_size_from_playouts_is_stopped_by_the_count():
    node = END
    for _ in range(40):
        node = Chance([(0.5, node), (0.5, node)])
    for _ in range(6):
        node = Chance([(0.005, node)] + [(0.005, END)] * 199)
    with pytest.raises(GameTooLargeError, match="has more than 5,000 nodes"):
        GameTree.from_game(TreeGame(node, 1), max_nodes=5000)


def test_an_endless_game_is_stopped_by_its_depth():
    loop = Chance([])
    loop.outcomes.append((1.0, loop))
    with pytest.raises(GameTooLargeError, match="more than 10,000 moves"):
        GameTree.from_game(TreeGame(loop, 1))


def test_a_small_tree_with_too_many_cells_is_refused():
    wide = Decision(0, "pick", dict.fromkeys(range(10_001), END))
    with pytest.raises(GameTooLargeError, match="100,000,000 cells"):
        GameTree.from_game(TreeGame(wide, 1))


def test_a_solver_that_cannot_fit_in_memory_is_refused_before_it_allocates(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: types.SimpleNamespace(total=2**31))
    wide = Decision(0, "pick", dict.fromkeys(range(15_000), END))
    tree = GameTree.from_game(TreeGame(wide, 1), max_cells=1e9)
    with pytest.raises(GameTooLargeError, match="GB"):
        EFCESolver(tree)


@pytest.mark.parametrize("limit", ["max_nodes", "max_depth", "max_cells"])
@pytest.mark.parametrize("value", [0, -1, 2.5, None, "100", True])
def test_a_limit_must_be_a_count(limit, value):
    with pytest.raises(InvalidInputError, match=limit):
        GameTree.from_game(load_game("kuhn_poker"), **{limit: value})
