"""Optima against a linear program over all joint pure plans, known answers and hard inputs."""

import csv
import itertools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.route_stages import only
from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    evaluate,
    load_game,
    optimal_efce,
    reachable_payoffs,
)
from efce_spiel.runtime import deadline
from efce_spiel.search import stages
from efce_spiel.search.methods import column_generation
from efce_spiel.search.programs import graph_builder
from efce_spiel.search.proof import solutions
from tests.support.games import (
    Chance,
    Decision,
    Terminal,
    TreeGame,
    game_with_types,
    mapped,
    matrix_game,
    random_game,
    scaled,
    sheriff,
)
from tests.support.optima import brute_force_optimum

CONCEPTS = ["efce", "efcce", "cce"]
CORPUS = os.environ.get("EFCE_SPIEL_CORPUS")
CHICKEN = matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]])

seeds = st.integers(0, 10**6)
concepts = st.sampled_from(CONCEPTS)


def check_optimum(game, weights, concept, expected):
    best = optimal_efce(game, weights, concept)
    assert best.optimal
    assert [best.value, best.upper_bound] == pytest.approx([expected] * 2, abs=1e-6)
    report = evaluate(best.device)
    assert report == best.report
    assert report.values @ weights == pytest.approx(best.value)
    assert getattr(report, f"{concept}_dist") <= 1e-7 * best.device.tree.payoff_range + 1e-14


def check_against_brute_force(game, seed, concept):
    weights = np.random.default_rng(seed).uniform(-1, 2, game.num_players())
    check_optimum(game, weights, concept, brute_force_optimum(game, weights, concept))


@pytest.mark.parametrize("chance", [False, True])
@pytest.mark.parametrize("players", [1, 2, 3])
@given(seed=seeds, concept=concepts)
def test_random_games_match_brute_force(players, chance, seed, concept):
    check_against_brute_force(random_game(seed, players, chance, max_sequences=9), seed, concept)


@given(seed=seeds, concept=concepts, shape=st.sampled_from([(2, 3), (3, 2)]))
def test_games_with_private_types_match_brute_force(seed, concept, shape):
    check_against_brute_force(game_with_types(seed, *shape), seed, concept)


@given(seed=seeds, concept=concepts, chance=st.booleans())
def test_terminals_worth_nothing_to_all_change_nothing(seed, concept, chance):
    game = mapped(random_game(seed, chance=chance), lambda payoffs: payoffs * (payoffs[0] > 0.7))
    check_against_brute_force(game, seed, concept)


@pytest.mark.parametrize("seed", range(4))
def test_column_generation_with_exact_pricing_alone_reaches_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(column_generation, "climb", lambda _, __, ___, starts, *____: starts[:1])
    monkeypatch.setattr(stages.Relaxation, "solve", lambda _: iter([]))
    monkeypatch.setattr(solutions, "of_relaxation", lambda *_: iter([]))
    with only("column generation"):
        check_against_brute_force(game_with_types(seed, 3, 2), seed, CONCEPTS[seed % 3])


@given(seed=seeds, concept=concepts)
def test_without_the_graph_the_relaxation_proves_a_game_without_chance(seed, concept):
    with only("column generation"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(stages, "graph_of", lambda *_: None)
        check_against_brute_force(random_game(seed, chance=False, max_sequences=9), seed, concept)


def test_sheriff_has_the_published_values():
    best = optimal_efce(sheriff(items=10, rounds=2))
    assert best.optimal
    assert best.report.values == pytest.approx([7.26, 1.82], abs=0.005)


def test_chicken_is_aumanns_example_and_the_device_can_be_saved(tmp_path):
    best = optimal_efce(CHICKEN)
    assert best.report.values == pytest.approx([5.25, 5.25])
    assert "value=10.5, upper_bound=10.5, converged=True, optimal=True, device=3 members" in repr(
        best
    )
    best.device.save(tmp_path / "best")
    assert evaluate(CorrelationDevice.load(tmp_path / "best", CHICKEN)) == best.report


def test_kuhn_poker_has_only_its_minimax_value():
    for sign in (1, -1):
        check_optimum(pyspiel.load_game("kuhn_poker"), [sign, 0], "efce", -sign / 18)


@given(seed=seeds, concept=concepts)
def test_zero_sum_games_match_brute_force(seed, concept):
    game = mapped(game_with_types(seed), lambda payoffs: payoffs[0] * np.array([1, -1]))
    check_against_brute_force(game, seed, concept)


@pytest.mark.slow
def test_three_player_kuhn_does_no_worse_than_the_dynamics():
    solver = EFCESolver(pyspiel.load_game("kuhn_poker(players=3)"))
    solver.run(5000)
    best = optimal_efce(solver.tree, [1, 0, 0])
    assert best.optimal
    assert best.upper_bound >= best.value >= solver.report().values[0]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("game", [sheriff(3, 1), game_with_types(0, 3, 2)], ids=["exact", "priced"])
def test_the_scale_of_payoffs_and_weights_does_not_matter(game, scale):
    expected = optimal_efce(game).value
    for best in (
        optimal_efce(scaled(game, scale)),
        optimal_efce(game, [scale] * game.num_players()),
    ):
        assert best.optimal
        assert best.value / scale == pytest.approx(expected, abs=1e-6)


def test_a_player_with_tiny_stakes_still_has_incentives():
    game = game_with_types(1)
    expected = brute_force_optimum(game, [1, 0], "efce")
    check_optimum(mapped(game, lambda payoffs: payoffs * [1, 1e-9]), [1, 0], "efce", expected)


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.parametrize("seed", range(3))
def test_a_bystander_with_huge_stakes_excuses_nobody(seed, concept):
    """Beside the bystander's payoffs, any play at all is within 1e-7 of the range."""
    game, weights = game_with_types(seed, 3, 2), [0, -1, -1]
    for stake, (_, deal) in enumerate(game.root.outcomes):
        for second in deal.children.values():
            for third in second.children.values():
                for end in third.children.values():
                    end.payoffs[0] = stake
    expected = brute_force_optimum(game, weights, concept)
    check_optimum(mapped(game, lambda payoffs: payoffs * [1e10, 1, 1]), weights, concept, expected)


def test_a_large_constant_in_the_payoffs_shifts_the_optimum():
    game = game_with_types(2)
    expected = brute_force_optimum(game, [1, 1], "efce") + 2e4
    check_optimum(mapped(game, lambda payoffs: payoffs + 1e4), [1, 1], "efce", expected)


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.parametrize(
    ("game", "weights", "expected"),
    [
        (TreeGame(Terminal([1, 2]), 2), [1, -1], -1),
        (TreeGame(Terminal([0]), 1), [1], 0),
        (TreeGame(Chance([(0.25, Terminal([4, 0])), (0.75, Terminal([0, 4]))]), 2), [1, 2], 7),
        (
            TreeGame(Decision(1, "a", {0: Terminal([5, 0, 1]), 1: Terminal([2, 1, 1])}), 3),
            [1] * 3,
            4,
        ),
        (mapped(game_with_types(0), lambda payoffs: 0 * payoffs + 0.3), [1, 1], 0.6),
        (mapped(game_with_types(0), lambda payoffs: 0 * payoffs), [1, 1], 0),
        (matrix_game([[0.3], [0.1 + 0.2]], [[1], [2]]), [1, 1], 2.3),
        (game_with_types(0, 3, 2), [0, 0, 0], 0),
        (CHICKEN, [0, 0], 0),
    ],
)
def test_degenerate_games(game, weights, expected, concept):
    check_optimum(game, weights, concept, expected)


def test_more_joint_sequences_than_64_bits_can_number():
    players = 45

    def choice(player):
        mine = np.eye(players)[player]
        return Decision(player, str(player), {0: Terminal(list(mine)), 1: Terminal(list(2 * mine))})

    game = TreeGame(Chance([(1 / players, choice(player)) for player in range(players)]), players)
    check_optimum(game, -np.ones(players), "efce", -2)


def test_without_time_there_is_a_bound_and_no_device():
    best = optimal_efce(CHICKEN, max_seconds=0)
    assert (best.device, best.report, best.value, best.optimal) == (None, None, -math.inf, False)
    assert 10.5 <= best.upper_bound < math.inf
    assert "device=None" in repr(best)


@pytest.mark.parametrize("game", [game_with_types(3, 3, 2), CHICKEN], ids=["priced", "exact"])
def test_a_search_cut_short_anywhere_tells_the_truth(game, monkeypatch):
    expected = brute_force_optimum(game, np.ones(game.num_players()), "efce")
    tree, outcomes = GameTree.from_game(game), set()
    # A clock that moves on by a second whenever it is read.
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))
    for budget in [*range(1, 60, 3), 100, 200, 400, 10**6]:
        best = optimal_efce(tree, max_seconds=budget)
        assert best.value - 1e-6 <= expected <= best.upper_bound + 1e-6
        assert not best.optimal or best.value == pytest.approx(expected, abs=1e-6)
        assert best.device is None or evaluate(best.device).efce_dist <= 1e-7 * tree.payoff_range
        outcomes.add(best.optimal)
    assert outcomes == {False, True}


def test_a_game_too_large_to_prove_is_steered(monkeypatch):
    monkeypatch.setattr(stages, "graph_of", lambda *_: None)
    monkeypatch.setattr(stages, "LARGE_PROGRAM", 0)
    monkeypatch.setattr(stages.normal_form, "solve", lambda *_: iter([]))
    with pytest.raises(GameTooLargeError, match="steer"):
        optimal_efce(CHICKEN, method="programs")
    best = optimal_efce(CHICKEN)
    assert best.value == pytest.approx(10.5)
    assert (best.optimal, best.method) == (False, "steering")


def test_a_graph_that_outgrows_its_memory_is_done_without(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(graph_builder.GraphBuilder, "advance", refuse)
    best = optimal_efce(sheriff(items=3, rounds=1))
    assert best.value == pytest.approx(5.3164557, abs=1e-4)


@pytest.mark.parametrize("objective", ["welfare", "sum"])
def test_the_default_objective_has_a_name(objective):
    assert optimal_efce(CHICKEN, objective=objective).value == pytest.approx(10.5)
    assert optimal_efce(CHICKEN, [1, 0], objective=objective).value == pytest.approx(7)


def test_a_correlated_equilibrium_is_asked_for_only_where_it_is_the_efce():
    assert optimal_efce(CHICKEN, concept="ce").value == pytest.approx(10.5)
    assert len(reachable_payoffs(CHICKEN, "ce").vertices) == 4
    with pytest.raises(InvalidInputError, match="whole plan before play"):
        optimal_efce(sheriff(items=1, rounds=1), concept="ce")


@pytest.mark.parametrize(
    "arguments",
    [
        *({"weights": bad} for bad in ([1], [1, 2, 3], 1, "11", [1, math.nan], [1, math.inf])),
        *({"weights": bad} for bad in ([[1], [1]], {0: 1, 1: 1}, [1, None], [1, 10**400])),
        {"weights": [1e308, 1e308]},
        *({"concept": bad} for bad in ("nash", "EFCE", None, ["efce"])),
        *({"max_seconds": bad} for bad in (-1, math.nan, "1")),
    ],
    ids=lambda arguments: str(arguments)[:40],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InvalidInputError, match=next(iter(arguments))):
        optimal_efce(CHICKEN, **arguments)


def test_solving_does_not_load_highs():
    script = "import sys; from efce_spiel import *; sys.exit('highspy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_the_region_of_chicken_is_the_known_kite(scale):
    region = reachable_payoffs(scaled(CHICKEN, scale))
    assert region.exact
    kite = [[2, 7], [3.6, 3.6], [7, 2], [5.25, 5.25]]
    np.testing.assert_allclose(region.vertices / scale, kite, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_regions_reach_as_far_as_brute_force(seed):
    game, concept = game_with_types(seed, types=2), CONCEPTS[seed % 3]
    region = reachable_payoffs(game, concept)
    assert region.exact
    for direction in np.random.default_rng(seed).normal(size=(8, 2)):
        expected = brute_force_optimum(game, direction, concept)
        assert (region.vertices @ direction).max() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("game", "vertices"),
    [
        (TreeGame(Terminal([1, 2]), 2), [[1, 2]]),
        (pyspiel.load_game("kuhn_poker"), [[-1 / 18, 1 / 18]]),
        (matrix_game([[2, 0], [0, 1]], [[2, 0], [0, 1]]), [[2 / 3, 2 / 3], [2, 2]]),
        (matrix_game([[3, 3]], [[1, 1]]), [[3, 1]]),
        (matrix_game([[3, 5]], [[1, 1]]), [[3, 1], [5, 1]]),
    ],
)
def test_regions_that_are_a_point_or_a_segment(game, vertices):
    region = reachable_payoffs(game)
    assert region.exact
    np.testing.assert_allclose(region.vertices, vertices, atol=1e-6)


def test_a_region_needs_time_and_two_players():
    region = reachable_payoffs(CHICKEN, max_seconds=0)
    assert (region.vertices.shape, region.exact) == ((0, 2), False)
    with pytest.raises(InvalidInputError, match="two players"):
        reachable_payoffs(game_with_types(0, 3, 1))


@pytest.mark.skipif(not CORPUS, reason="EFCE_SPIEL_CORPUS is not set")
@pytest.mark.parametrize("concept", CONCEPTS)
def test_the_optima_of_the_corpus(concept):
    with open(Path(CORPUS) / "optima.csv", newline="") as file:
        for row in csv.DictReader(file):
            check_optimum(load_game(row["game"]), [1, 1], concept, float(row[concept]))
