"""A budget stops a search, and never steers it."""

import math
import re
import subprocess
import sys

import pyspiel
import pytest

from benchmarks.games import make_game
from efce_spiel import GameTooLargeError, GameTree, find_efce, optimal_efce
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.search import budget, running, stages
from tests.support.games import game_with_types, sheriff


def route(optimum):
    return [
        (point.steps, point.method, point.value, point.upper_bound) for point in optimum.history
    ]


@pytest.mark.parametrize("game", [sheriff(items=10, rounds=2), game_with_types(3, 3, 3)])
def test_a_budget_that_is_not_reached_changes_nothing(game):
    tree = GameTree.from_game(game)
    free = optimal_efce(tree)
    for limit in ({"max_seconds": 300}, {"max_seconds": 1e9}, {"max_steps": free.steps + 1}):
        limited = optimal_efce(tree, **limit)
        assert (route(limited), limited.report) == (route(free), free.report)


def test_the_same_holds_for_finding():
    tree = GameTree.from_game(make_game("random_2_2_1_21"))
    assert find_efce(tree, max_seconds=300).report == find_efce(tree).report


@pytest.mark.slow
def test_a_budget_in_steps_cuts_the_same_route_short_and_reaches_the_programs():
    tree = GameTree.from_game(pyspiel.load_game("kuhn_poker(players=3)"))
    short, long = (optimal_efce(tree, [1, 0, 0], max_steps=steps) for steps in (10, 1500))
    whole_rounds = route(short)[:-1]
    assert whole_rounds == route(long)[: len(whole_rounds)]
    assert long.upper_bound < 0


def test_the_default_budget_ends_a_search_repeatably_and_says_how_to_ask_for_more(monkeypatch):
    monkeypatch.setattr(budget, "DEFAULT_WORK", 3e8)
    monkeypatch.setattr(running, "_DEFAULT_ITERATIONS", 0)
    tree = GameTree.from_game(pyspiel.load_game("kuhn_poker(players=4)"))
    first, second = (optimal_efce(tree, [1, 0, 0, 0]) for _ in range(2))
    assert first.stopped_by == "default budget"
    assert "max_seconds" in first.advice
    assert route(first) == route(second)
    assert first.device or first.near_miss.device
    assert optimal_efce(tree, [1, 0, 0, 0], max_steps=first.steps + 50).steps > first.steps


def test_time_stops_the_walk_that_a_function_needs(monkeypatch):
    calls = []
    tree = GameTree.from_game(pyspiel.load_game("leduc_poker"))
    monkeypatch.setattr(Deadline, "has_passed", property(lambda _: len(calls) >= 10))
    best = optimal_efce(tree, objective=lambda state: calls.append(state) or 1, max_seconds=100)
    assert (len(calls), best.stopped_by, best.upper_bound) == (10, "max_seconds", math.inf)


def test_a_stage_that_runs_out_of_memory_is_dropped(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(stages, "graph_of", refuse)
    assert optimal_efce(sheriff(items=3, rounds=1)).value == pytest.approx(420 / 79)


def test_a_game_for_which_no_stage_has_memory_is_refused(monkeypatch):
    monkeypatch.setattr(budget, "_UNCHECKED_BYTES", 0)
    monkeypatch.setattr(budget, "available_bytes", lambda: 0)
    for search in (optimal_efce, find_efce):
        with pytest.raises(GameTooLargeError, match="not enough memory"):
            search(sheriff(items=3, rounds=1))


def test_the_bar_names_the_stage_and_the_budget_that_is_left(capsys, monkeypatch):
    monkeypatch.setattr(running, "_SECONDS_PER_DRAWING", 0.001)
    optimal_efce(make_game("kuhn_3p"), [1, 0, 0], progress=True)
    assert re.search(r"relaxation, \d+% of the budget left; value", capsys.readouterr().err)


def test_a_quick_search_does_not_load_scipy():
    by_numba = "import sys, scipy.linalg; sys.exit('scipy.sparse' in sys.modules)"
    if subprocess.call([sys.executable, "-c", by_numba]):
        pytest.skip("Numba loads scipy.linalg, which in this version loads scipy.sparse")
    script = (
        "import sys; from efce_spiel import *; game = load_game('matrix_coordination'); "
        "print(find_efce(game).converged, optimal_efce(game).optimal); "
        "print('scipy.sparse' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"True"] * 2 + [
        b"False"
    ]
