"""Several processes build the very tree that one builds, or fail with the same words."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import GameTooLargeError, GameTree, InvalidInputError, load_game
from efce_spiel.adapter import dispatch
from efce_spiel.adapter.parallel import pools
from efce_spiel.adapter.parallel.splitting import split
from efce_spiel.numerics.threads import using_threads
from tests.support.games import Terminal, TreeGame, random_game
from tests.support.scripts import run_script
from tests.support.split_games import (
    FAULTY,
    assert_same_error,
    assert_same_survey,
    choice,
    dealt,
    notebook_game,
)

IN_PYTHON = {"workers": 2, "walker": "python"}


class PoolOfOneThread(ThreadPoolExecutor):
    """Stands in for processes, which take longer to start than most of these tests."""

    def __init__(self, workers, initializer):
        super().__init__(1)
        self._executor_manager_thread_wakeup = mock.Mock()

    def shutdown(self, kill_workers):
        super().shutdown(cancel_futures=True)
        pools._cached_job.cache_clear()


@pytest.fixture(autouse=True)
def pool(request, monkeypatch):
    spy = mock.Mock(wraps=PoolOfOneThread)
    if "real_children" not in request.fixturenames:
        monkeypatch.setattr("joblib.externals.loky.ProcessPoolExecutor", spy)
    return spy


@pytest.fixture
def real_children():
    """Leaves the workers in processes of their own."""


# A walk that went back to this process would warn of it.
pytestmark = pytest.mark.filterwarnings("error:The game was walked")


def assert_same_tree(game, workers=2, **options):
    tree = GameTree.from_game(game, workers=workers, walker="python", **options)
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
@pytest.mark.slow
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


def test_terminal_root_and_long_thin_tree(tmp_path):
    assert_same_tree(TreeGame(Terminal([1.0, 2.0]), 2))
    steps = [
        f'p "" {n % 2 + 1} {n + 1} "" {{ "stop" "go" }} 0\nt "" {n + 1} "" {{ {n}, 1 }}\n'
        for n in range(400)
    ]
    path = tmp_path / "thin.efg"
    path.write_text('EFG 2 R "" { "A" "B" }\n' + "".join(steps) + 't "" 1\n')
    assert_same_tree(load_game(path))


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
    assert_same_error(FAULTY[fault], IN_PYTHON)


@pytest.mark.parametrize("limit", [{"max_nodes": 616}, {"max_depth": 7}, {"max_cells": 200}])
def test_limits_hold_for_the_whole_game(limit, monkeypatch):
    monkeypatch.setattr("efce_spiel.games.checking.limits._SECONDS_IF_SUSPECT", 0.0)
    assert_same_error(load_game("kuhn_poker(players=3)"), IN_PYTHON, **limit)


def test_huge_game_is_refused():
    with pytest.raises(GameTooLargeError, match="random playouts"):
        GameTree.from_game(load_game("chess"), workers=2)


def test_the_games_own_exception_comes_through(monkeypatch):
    game = dealt(choice(0, "x"), choice(1, "y"))
    monkeypatch.setattr(type(game.new_initial_state()), "returns", lambda state: 1 / 0)
    assert_same_error(game, IN_PYTHON)


@pytest.mark.parametrize(
    ("failure", "symptom"), [("os._exit(7)", "terminated"), ("1 / 0", "ZeroDivisionError")]
)
def test_a_worker_that_fails_alone(real_children, failure, symptom):
    game = notebook_game()
    returns = f"lambda state: [0.0] * 3 if os.getpid() == {os.getpid()} else {failure}"
    type(game.new_initial_state()).returns = eval(returns, {"os": os})
    with pytest.warns(RuntimeWarning, match=f"this process alone.*{symptom}"):
        assert_same_tree(game)


def test_a_game_from_a_notebook(real_children):
    assert_same_tree(notebook_game())


def test_a_game_that_cannot_be_sent_is_walked_here():
    game = dealt(choice(0, "x"), choice(1, "y"))
    game.lock = threading.Lock()
    with pytest.warns(RuntimeWarning, match="this process alone.*cannot be sent"):
        assert_same_tree(game)


def test_a_frozen_program_walks_alone(monkeypatch, pool):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert_same_tree(load_game("kuhn_poker"))
    assert not pool.called


def test_parameters_that_the_games_string_would_round():
    assert_same_tree(pyspiel.load_game("sheriff", {"item_value": 1 / 3, "num_rounds": 1}))


@pytest.mark.parametrize(
    ("game", "workers", "started"),
    [
        (load_game("kuhn_poker(players=4)"), None, 3),
        (load_game("kuhn_poker(players=4)"), 1, 0),
        (load_game("kuhn_poker(players=4)"), 2, 2),
        (load_game("kuhn_poker(players=3)"), None, 0),
        (dealt(*[choice(0, "x", range(50))] * 80), None, 0),
    ],
    ids=["long", "one asked for", "two asked for", "short", "the user's own"],
)
def test_only_a_long_walk_of_an_own_game_takes_the_cores(monkeypatch, pool, game, workers, started):
    monkeypatch.setattr(dispatch, "NODES_WORTH_A_WORKER", 500)
    monkeypatch.setattr(dispatch.multiprocessing, "parent_process", lambda: None)
    with using_threads(3):
        tree = GameTree.from_game(game, walker="python", workers=workers)
    assert sum(call.args[0] for call in pool.call_args_list) == started
    assert_same_survey(tree, GameTree.from_game(game, walker="python", workers=1))


@pytest.mark.slow
def test_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, efce_spiel\n"
        "tree = efce_spiel.GameTree.from_game(efce_spiel.load_game('kuhn_poker'), workers=2)\n"
        "efce_spiel.EFCESolver(tree).run(1)\n"
        "print(tree.num_terminals, 'dask' in sys.modules, 'distributed' in sys.modules)\n"
    )
    assert run_script(script) == "30 False False"


@pytest.mark.slow
@pytest.mark.posix
def test_after_a_fork_and_inside_a_pool():
    script = """
        import concurrent.futures, multiprocessing, efce_spiel

        def count(_):
            game = efce_spiel.load_game("kuhn_poker")
            return efce_spiel.GameTree.from_game(game, workers=2).num_terminals

        print(count(0))
        multiprocessing.set_start_method("fork")
        with multiprocessing.Pool(1) as pool:
            print(*pool.map(count, [0]))
        with concurrent.futures.ProcessPoolExecutor(1) as pool:
            print(*pool.map(count, [0]))
    """
    assert run_script(script).split() == ["30"] * 3


def test_a_wide_node_is_cut_into_ranges():
    game = pyspiel.create_matrix_game(np.zeros((1000, 2)), np.zeros((1000, 2)))
    subtrees = split(pyspiel.convert_to_turn_based(game), 8, nodes=0)
    assert [sorted(subtree.branches[0]) for subtree in subtrees] == [
        list(range(start, start + 125)) for start in range(0, 1000, 125)
    ]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_bad_workers(workers):
    with pytest.raises(InvalidInputError, match="workers"):
        GameTree.from_game(load_game("kuhn_poker"), workers=workers)
