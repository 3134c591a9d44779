"""The benchmarks read their rivals rightly, and claim no more than they have measured."""

import dataclasses
import importlib
import math
import time

import numpy as np
import pytest
from absl.testing import flagsaver

import benchmarks.harness  # noqa: F401  Its flags are shared, so they must outlast `binary`.
from benchmarks.empirical_play import LAST_ONLY, WEIGHTINGS, EmpiricalPlay
from benchmarks.games import make_game, random_names
from benchmarks.measuring import Spread, in_fresh_process, interleaved
from benchmarks.race import Attempt, Race, rival_attempt, without_setup
from benchmarks.rivals import RIVALS
from efce_spiel import CorrelationDevice, EFCESolver, GameTree, Measurement, evaluate

GAMES = ["kuhn_3p", "sheriff_3_1", "biased_shapley", "random_2_1_2_0"]


@flagsaver.flagsaver
def binary(name):
    """Imports a binary and forgets its flags, whose names other binaries use too."""
    return importlib.import_module(f"benchmarks.{name}")


convergence, evaluation = binary("convergence"), binary("evaluation")
verdict, Summary = binary("headline").verdict, binary("variants").Summary


def marginals(device):
    played = device.sums().played
    return played / played[0]


def as_device(tree, policy):
    return CorrelationDevice.from_policies(tree, [(1, policy)])


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize(
    ("name", "weighting"),
    [("CFR", "uniform"), ("CFR+", "linear"), ("Python CFR", "uniform"), ("EFR", "uniform")],
)
def test_empirical_play_has_the_marginals_of_the_rivals_average(game, name, weighting):
    tree = GameTree.from_game(make_game(game))
    play = EmpiricalPlay(name, tree)
    for until in (1, 3, 6):
        play.advance(until)
    average = as_device(tree, play.rival.solver.average_policy())
    np.testing.assert_allclose(marginals(play.devices[weighting]), marginals(average), atol=1e-9)


# LiteEFG cannot export a policy for Sheriff.
@pytest.mark.parametrize("game", [game for game in GAMES if "sheriff" not in game])
def test_liteefg_play_has_the_marginals_of_its_average(game):
    pytest.importorskip("LiteEFG")
    tree = GameTree.from_game(make_game(game))
    play = EmpiricalPlay("LiteEFG CFR", tree)
    play.advance(6)
    policy, _ = play.rival.environment.get_strategy(play.rival.strategy, "avg-iterate")
    expected = marginals(as_device(tree, policy))
    np.testing.assert_allclose(marginals(play.devices["uniform"]), expected, atol=1e-7)


def test_liteefg_updates_every_player_as_openspiel_does():
    pytest.importorskip("LiteEFG")
    tree = GameTree.from_game(make_game("random_3_1_2_0"))
    plays = [EmpiricalPlay(name, tree) for name in ("CFR+", "LiteEFG CFR+")]
    for play in plays:
        play.advance(10)
    np.testing.assert_allclose(*(marginals(play.devices["linear"]) for play in plays), atol=1e-7)


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_running_sums_are_judged_like_the_whole_device(game, weighting):
    tree = GameTree.from_game(make_game(game))
    play, twin = EmpiricalPlay("CFR+", tree), RIVALS["CFR+"].start(tree.game)
    for until in (1, 5, 20):
        play.advance(until)

    def members():
        for number in range(1, 21):
            yield number ** WEIGHTINGS[weighting], twin.solver.current_policy()
            twin.iterate()

    expected = evaluate(CorrelationDevice.from_policies(tree, members()))
    found = play.measure()[weighting]
    assert (found.efce_gap, found.efce_dist) == pytest.approx(
        (expected.efce_gap, expected.efce_dist), abs=1e-12
    )


def test_a_rival_stops_when_its_clock_runs_out():
    play = EmpiricalPlay("CFR", GameTree.from_game(make_game("kuhn_poker")))
    play.advance(1000, max_seconds=0)
    assert play.iterations == 1


def test_the_last_iterate_is_the_policy_that_the_rival_has_paid_for():
    tree = GameTree.from_game(make_game("kuhn_3p"))
    play = EmpiricalPlay("CFR+", tree)
    play.advance(3)
    expected = marginals(as_device(tree, play.rival.solver.current_policy()))
    np.testing.assert_allclose(marginals(play.devices[LAST_ONLY]), expected, atol=1e-12)


@pytest.mark.parametrize("baseline", ["CFRplus", "PCFR", "DCFR"])
def test_liteefg_plays_as_under_its_own_driver_even_beside_another_solver(baseline):
    pytest.importorskip("LiteEFG")
    name = f"LiteEFG {baseline.replace('plus', '+').replace('PCFR', 'PCFR+')}"
    tree = GameTree.from_game(make_game("sheriff_3_1"))
    driven, native = (RIVALS[name].start(tree.game) for _ in range(2))
    for _ in range(10):
        driven.iterate()
        native._graph.update_graph(native.environment)
    np.testing.assert_array_equal(driven.reader(tree)(), native.reader(tree)())


def test_a_rivals_clock_counts_its_iterations_and_not_our_reading(monkeypatch):
    play = EmpiricalPlay("CFR", GameTree.from_game(make_game("kuhn_poker")))
    now, read = [0.0], play._read

    def spend(seconds):
        now[0] += seconds

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(play.rival, "iterate", lambda: spend(1))
    monkeypatch.setattr(play, "_read", lambda: spend(100) or read())
    play.advance(5)
    assert play.measure()["linear"].seconds == pytest.approx(play.setup_seconds + 5)


def test_a_rival_is_measured_wherever_we_are():
    tree = GameTree.from_game(make_game("biased_shapley"))
    ours = EFCESolver(tree).solve(max_iterations=700).history
    theirs = EmpiricalPlay("CFR", tree).history(700, math.inf)
    assert {p.iterations for p in ours} < {p["uniform"].iterations for p in theirs}


def test_a_rival_finishes_at_the_first_iteration_that_any_weighting_meets_the_target():
    tree = GameTree.from_game(make_game("kuhn_poker"))
    attempt = rival_attempt("CFR+", tree, relative_gap=5e-3, budget=60)
    play = EmpiricalPlay("CFR+", tree)
    for until in range(1, attempt.iterations + 1):
        play.advance(until)
        gaps = [point.efce_gap / 4 for point in play.measure().values()]
        assert (min(gaps) <= 5e-3) == (until == attempt.iterations)
    assert attempt.finished
    assert not rival_attempt("CFR+", tree, relative_gap=5e-3, budget=0).finished


def run(seconds, finished=True, setup=0.0):
    return Attempt("any", finished, 1, setup, seconds, 0.0)


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        (run(1), [run(30), run(4), run(9, False)], "4.0x sooner"),
        (run(1), [run(30), run(19.9, False)], "over 19x sooner"),
        (run(6), [run(2), run(9, False)], "3.0x later"),
        (run(6, False), [run(2)], "over 3.0x later"),
        (run(6), [run(2, False), run(30)], "undecided"),
        (run(6, False), [run(30)], "undecided"),
    ],
)
def test_the_verdict_claims_only_what_the_clocks_prove(ours, theirs, expected):
    assert verdict(Race("game", 1, ours, theirs, [])) == expected


def test_leaving_out_the_setup_can_change_the_best_rival():
    race = Race("game", 1, run(2), [run(4), run(1, setup=9)], [])
    assert (verdict(race), verdict(race, without_setup)) == ("2.0x sooner", "2.0x later")


def test_each_figure_gets_its_own_best_weighting():
    points = {"uniform": Measurement(8, 1.0, 0.1, 0.9), "linear": Measurement(8, 1.0, 0.2, 0.3)}
    assert convergence.best_of(points) == Measurement(8, 1.0, 0.1, 0.3)


def test_the_papers_bound_for_kuhn_poker():
    # Payoffs from -2 to 2, 58 nodes, two players.
    expected = 4 * (116 + math.sqrt(8 * math.log(40)))
    tree = GameTree.from_game(make_game("kuhn_poker"))
    assert convergence.papers_bound(tree) == pytest.approx(expected)


def test_evaluation_refuses_to_time_a_wrong_answer(monkeypatch):
    solver = EFCESolver(make_game("biased_shapley"))
    solver.run(4)
    device = solver.correlation_device()
    assert evaluation.compare(device, with_theirs=True, repeats=1)[1] < 1e-12
    wrong = dataclasses.replace(solver.report(), cce_dist=solver.report().cce_dist + 1e-6)
    monkeypatch.setattr(evaluation, "evaluate", lambda _: wrong)
    with pytest.raises(ArithmeticError):
        evaluation.compare(device, with_theirs=True, repeats=1)


def test_one_exact_solution_does_not_wipe_out_a_geometric_mean():
    assert Summary.of([0.0, 1e-2, 1e-4]) == pytest.approx((1e-2, 1e-6))


@pytest.mark.parametrize("name", random_names(range(1)))
def test_random_games_have_the_shape_that_their_names_give(name):
    players, rounds, types, _ = map(int, name.split("_")[1:])
    tree = GameTree.from_game(make_game(name))
    assert tree.num_players == players
    assert -1 <= tree.lowest_payoffs.min() < tree.highest_payoffs.max() <= 1
    for player in tree.players:
        joint_actions = player.num_actions[0] ** players
        assert player.num_infosets == types * (1 + (rounds - 1) * joint_actions)


def test_tasks_take_turns():
    order = []
    tasks = {name: lambda name=name: order.append(name) or len(order) for name in "ab"}
    spreads = interleaved(tasks, repeats=3, allowance=math.inf)
    assert spreads == {"a": Spread(3, 1, 5, 3), "b": Spread(4, 2, 6, 3)}


def test_a_fresh_process_is_charged_for_its_own_memory_only():
    def peak(megabytes):
        return in_fresh_process(lambda: len(b"x" * (megabytes << 20)))[1]

    assert peak(64) - peak(0) == pytest.approx(64, abs=8)


def test_evaluation_counts_members_and_not_iterations():
    # Play in this game soon stands still.
    timings = evaluation.measure("goofspiel_3p", most_members=16, max_seconds=0, repeats=1)
    assert timings[-1].members < 16
