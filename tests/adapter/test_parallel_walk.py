"""Several processes build the very tree that one builds, or fail with the same words."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import ClusterError, GameTooLargeError, GameTree, InvalidInputError, load_game
from efce_spiel.adapter.parallel import processes
from efce_spiel.adapter.parallel.splitting import split
from tests.support.games import Decision, Terminal, TreeGame, random_game
from tests.support.split_games import (
    FAULTY,
    assert_same_error,
    assert_same_survey,
    choice,
    dealt,
    notebook_game,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def assert_same_tree(game, workers=2, **options):
    tree = GameTree.from_game(game, workers=workers, **options)
    expected = GameTree.from_game(game, **options)
    assert_same_survey(tree, expected)
    np.testing.assert_array_equal(tree.payoffs.table().sequences, expected.payoffs.sequences)
    np.testing.assert_array_equal(tree.payoffs.table().payoffs, expected.payoffs.payoffs)


@pytest.mark.parametrize(
    "name",
    [
        "kuhn_poker(players=3)",
        "leduc_poker",
        "matrix_rps",
        "goofspiel(num_cards=4)",  # Its strings forget, so the walk starts again with histories.
        "catch(rows=4,columns=3)",
        "python_kuhn_poker",
    ],
)
def test_registered_games(name):
    assert_same_tree(load_game(name))


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(2, 3))
def test_random_games(seed, players, workers):
    assert_same_tree(random_game(seed, players, depth=6, max_sequences=80), workers)


def test_game_from_a_file(tmp_path):
    path = tmp_path / "game.efg"
    path.write_text(
        'EFG 2 R "" { "A" "B" }\np "" 1 1 "" { "l" "r" } 0\n'
        'p "" 2 1 "" { "x" "y" } 0\nt "" 1 "" { 1, 2 }\nt "" 2 "" { 3, 0 }\n'
        'p "" 2 1 0\nt "" 2\nt "" 1\n'
    )
    assert_same_tree(load_game(path))


def test_terminal_root_and_long_thin_tree():
    node = Terminal([1.0, 2.0])
    assert_same_tree(TreeGame(node, 2))
    for depth in range(400):
        node = Decision(depth % 2, str(depth), {0: Terminal([depth, 1.0]), 1: node})
    assert_same_tree(TreeGame(node, 2))


def test_actions_listed_in_any_order(monkeypatch):
    game = dealt(*[choice(0, "x", (0, 1, 2), then=choice(1, "y"))] * 4)

    def shuffled(state, player):
        return sorted(state.node.children, reverse=state.history()[0] % 2 == 0)

    expected = GameTree.from_game(game)
    monkeypatch.setattr(type(game.new_initial_state()), "_legal_actions", shuffled)
    assert_same_survey(GameTree.from_game(game), expected)
    assert_same_tree(game)


def test_remembering_the_past():
    assert_same_tree(FAULTY["recall"], remember_past=True)


@pytest.mark.parametrize("fault", FAULTY)
def test_same_errors(fault):
    assert_same_error(FAULTY[fault], {"workers": 2})


@pytest.mark.parametrize("limit", [{"max_nodes": 616}, {"max_depth": 7}, {"max_cells": 200}])
def test_limits_hold_for_the_whole_game(limit):
    assert_same_error(load_game("kuhn_poker(players=3)"), {"workers": 2}, **limit)


def test_huge_game_is_refused():
    with pytest.raises(GameTooLargeError, match="random playouts"):
        GameTree.from_game(load_game("chess"), workers=2)


def test_the_games_own_exception_comes_through(monkeypatch):
    game = dealt(choice(0, "x"), choice(1, "y"))
    monkeypatch.setattr(type(game.new_initial_state()), "returns", lambda state: 1 / 0)
    assert_same_error(game, {"workers": 2})


@pytest.mark.skipif(processes.START_METHOD != "fork", reason="The patch must be inherited.")
@pytest.mark.parametrize("failure", [lambda: os._exit(1), lambda: 1 / 0], ids=["dies", "raises"])
def test_a_worker_that_fails_alone(monkeypatch, failure):
    game, parent = dealt(choice(0, "x"), choice(1, "y")), os.getpid()

    def returns(state):
        return [0.0, 0.0] if os.getpid() == parent else failure()

    monkeypatch.setattr(type(game.new_initial_state()), "returns", returns)
    with pytest.raises(ClusterError, match="memory"):
        GameTree.from_game(game, workers=2)
    assert not multiprocessing.active_children()


def test_where_processes_are_spawned(monkeypatch):
    monkeypatch.setattr(processes, "START_METHOD", "spawn")
    assert_same_tree(notebook_game())


@pytest.mark.skipif(processes.START_METHOD != "fork", reason="Spawning needs the guard.")
def test_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, efce_spiel\n"
        "tree = efce_spiel.GameTree.from_game(efce_spiel.load_game('kuhn_poker'), workers=2)\n"
        "efce_spiel.EFCESolver(tree).run(1)\n"
        "print(tree.num_terminals, 'dask' in sys.modules, 'distributed' in sys.modules)\n"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    output = subprocess.check_output([sys.executable, script], text=True, env=environment)
    assert output == "30 False False\n"


def test_a_wide_node_is_cut_into_ranges():
    game = pyspiel.create_matrix_game(np.zeros((1000, 2)), np.zeros((1000, 2)))
    subtrees = split(pyspiel.convert_to_turn_based(game), 8)
    assert [sorted(subtree.branches[0]) for subtree in subtrees] == [
        list(range(start, start + 125)) for start in range(0, 1000, 125)
    ]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_bad_workers(workers):
    with pytest.raises(InvalidInputError, match="workers"):
        GameTree.from_game(load_game("kuhn_poker"), workers=workers)
