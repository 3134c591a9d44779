"""A budget stops a search, and never steers it."""

import pyspiel
import pytest

from benchmarks.games import make_game
from efce_spiel import GameTree, find_efce, optimal_efce
from efce_spiel.search import budget, running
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
