"""The benchmarks read their rivals rightly, and claim no more than they have measured."""

import dataclasses
import importlib
import json
import math
import subprocess
import sys
import time

import numpy as np
import pyspiel
import pytest
from absl.testing import flagsaver

import benchmarks.harness  # noqa: F401  Its flags are shared, so they must outlast `binary`.
from benchmarks import output, searches
from benchmarks.empirical_play import LAST_ONLY, LATE_WINDOW, WEIGHTINGS, EmpiricalPlay, Measurement
from benchmarks.games import NAMED_GAMES, make_game, random_names
from benchmarks.measuring import Spread, in_fresh_process, interleaved
from benchmarks.race import Attempt, Race, Rules, rival_attempts, rival_budget, without_setup
from benchmarks.rivals import RIVALS
from efce_spiel import CorrelationDevice, EFCESolver, GameTree, evaluate

GAMES = ["kuhn_3p", "sheriff_3_1", "biased_shapley", "random_2_1_2_0"]


@flagsaver.flagsaver
def binary(name):
    """Imports a binary and forgets its flags, whose names other binaries use too."""
    return importlib.import_module(f"benchmarks.{name}")


convergence = binary("convergence")
evaluation = binary("evaluation")
finding = binary("finding")
verdict = binary("headline").verdict
Summary = binary("variants").Summary


def sequence_form(tree, policy):
    return np.concatenate(tree.to_sequence_form(policy))


def marginals(name, tree, iterations, power):
    """A rival, and the weighted mean in sequence form of the policies that our reader saw."""
    rival = RIVALS[name].start(tree.game)
    read = rival.reader(tree)
    strategies = []
    for _ in range(iterations):
        probabilities = iter(read())
        policy = {
            key: {int(a): next(probabilities) for a in player.actions[player.sequences(infoset)]}
            for player in tree.players
            for infoset, key in enumerate(player.infosets)
        }
        strategies.append(sequence_form(tree, policy))
        rival.iterate()
    weights = np.arange(1, iterations + 1) ** power
    return rival, np.average(strategies, axis=0, weights=weights)


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize(
    ("name", "power"), [("CFR", 0), ("CFR+", 1), ("Python CFR", 0), ("EFR", 0)]
)
def test_what_is_read_has_the_marginals_of_the_rivals_average(game, name, power):
    tree = GameTree.from_game(make_game(game))
    rival, found = marginals(name, tree, 6, power)
    expected = sequence_form(tree, rival.solver.average_policy())
    np.testing.assert_allclose(found, expected, atol=1e-9)


# LiteEFG cannot export a policy for Sheriff.
@pytest.mark.parametrize("game", [game for game in GAMES if "sheriff" not in game])
def test_liteefg_play_has_the_marginals_of_its_average(game):
    pytest.importorskip("LiteEFG")
    tree = GameTree.from_game(make_game(game))
    rival, found = marginals("LiteEFG CFR", tree, 6, 0)
    policy, _ = rival.environment.get_strategy(rival.strategy, "avg-iterate")
    np.testing.assert_allclose(found, sequence_form(tree, policy), atol=1e-7)


def test_liteefg_updates_every_player_as_openspiel_does():
    pytest.importorskip("LiteEFG")
    tree = GameTree.from_game(make_game("random_3_1_2_0"))
    _, expected = marginals("CFR+", tree, 10, 1)
    _, found = marginals("LiteEFG CFR+", tree, 10, 1)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("weighting", [*WEIGHTINGS, LATE_WINDOW, LAST_ONLY])
def test_each_weighting_is_judged_like_the_whole_device(game, weighting):
    tree = GameTree.from_game(make_game(game))
    play = EmpiricalPlay("CFR+", tree)
    for until in (1, 5, 20):
        play.advance(until)

    # Policy 21 is the one that the twentieth iteration left, so the rival has paid for it.
    weights = {name: [t**power for t in range(1, 21)] for name, power in WEIGHTINGS.items()}
    weights[LATE_WINDOW] = [0] * 16 + [1] * 4
    weights[LAST_ONLY] = [0] * 20 + [1]
    twin = RIVALS["CFR+"].start(tree.game)

    def members():
        for weight in weights[weighting]:
            yield weight, twin.solver.current_policy()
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


def test_one_run_of_a_rival_finishes_each_target_at_the_first_iteration_that_meets_it():
    tree = GameTree.from_game(make_game("kuhn_poker"))
    attempts = rival_attempts("CFR+", tree, {3e-2: 60, 5e-3: 60, 1e-9: 0}, {})
    play = EmpiricalPlay("CFR+", tree)
    gaps = []
    for until in range(1, 33):
        play.advance(until)
        gaps.append(min(point.efce_gap / 4 for point in play.measure().values()))
    for target in (3e-2, 5e-3):
        first = 1 + [gap <= target for gap in gaps].index(True)
        assert (attempts[target].finished, attempts[target].iterations) == (True, first)
    assert attempts[3e-2].seconds < attempts[5e-3].seconds == attempts[1e-9].seconds
    assert not attempts[1e-9].finished


def run(seconds, finished=True, setup=0.0):
    return Attempt("any", finished, 1, setup, seconds, 0.0)


@pytest.mark.parametrize("seconds", [1e-4, 0.005, 0.3, 20])
def test_a_rivals_budget_decides_the_tenfold_ratio(seconds):
    rules = Rules([], [], 20, rival_seconds=1, longest_seconds=250, repeats=1, any_size=False)
    assert rival_budget(run(seconds), rules) > max(10 * seconds, 0.1)
    assert rival_budget(run(seconds, finished=False), rules) >= seconds


def test_a_race_survives_its_json():
    race = Race("game", 1, 1e-5, run(1), run(2, False), [run(3, setup=1)], ["EFR"])
    assert Race.from_json(json.loads(json.dumps(output._plain(race)))) == race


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
    assert verdict(ours, theirs) == expected


def test_leaving_out_the_setup_can_change_the_best_rival():
    theirs = [run(4), run(1, setup=9)]
    assert verdict(run(2), theirs) == "2.0x sooner"
    assert verdict(run(2), theirs, without_setup) == "2.0x later"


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


@pytest.mark.parametrize("name", NAMED_GAMES)
def test_named_games_are_in_cpp_so_that_no_rival_is_slowed(name):
    assert type(make_game(name)).__module__ == pyspiel.Game.__module__


def test_a_game_of_one_move_each_is_the_same_every_time():
    one, other = (GameTree.from_game(make_game("one_move_7")) for _ in range(2))
    assert one.is_matrix_game
    assert one.num_terminals == 49
    np.testing.assert_array_equal(one.highest_payoffs, other.highest_payoffs)


def test_a_value_is_reached_only_by_an_equilibrium():
    points = [
        searches.Point(1.0, 9.0, 0.5, accepted=False),
        searches.Point(2.0, 3.0, 0.0, accepted=True),
        searches.Point(3.0, 5.0, 0.0, accepted=True),
    ]
    assert [searches.seconds_to_reach(points, value) for value in (3, 4, 6)] == [2.0, 3.0, None]


def test_a_random_game_is_judged_by_its_device_and_not_by_its_claim():
    runs = [
        finding.Run("a", True, 1.0, "one", 2, 0.0, 0.0, efce_dist=1e-8),
        finding.Run("b", False, 3.0, "one", 5, 0.0, 0.0, efce_dist=1e-10),
        finding.Run("c", True, 1.5, "two", 1, 0.0, 0.0, efce_dist=0.0),
    ]
    row = finding.random_row("set", runs, target_dist=1e-9)
    assert (row["missed the target"], row["worst `efce_dist`"]) == (1, "1.0e-8")
    assert (row["median time"], row["worst time"]) == ("1.50 s", "3.00 s (b)")
    assert row["found by"] == "one 2, two 1"


def test_tasks_take_turns():
    order = []
    tasks = {name: lambda name=name: order.append(name) or len(order) for name in "ab"}
    spreads = interleaved(tasks, repeats=3, allowance=math.inf)
    assert spreads == {"a": Spread(3, 1, 5, 3), "b": Spread(4, 2, 6, 3)}


@pytest.mark.posix
def test_a_fresh_process_is_charged_for_its_own_memory_only():
    def peak(megabytes):
        return in_fresh_process(lambda: len(b"x" * (megabytes << 20)))[1]

    assert peak(64) - peak(0) == pytest.approx(64, abs=8)


@pytest.mark.posix
def test_a_childs_memory_counts_when_it_is_asked_for():

    def start_a_large_child():
        script = "import time; held = b'x' * (200 << 20); time.sleep(1)"
        subprocess.run([sys.executable, "-c", script], check=True)

    _, alone = in_fresh_process(lambda: None)
    _, together = in_fresh_process(start_a_large_child, with_children=True)
    assert 200 < together - alone < 240


def test_evaluation_counts_members_and_not_iterations():
    # Play in this game soon stands still.
    timings = evaluation.measure("goofspiel_3p", most_members=16, max_seconds=0, repeats=1)
    assert timings[-1].members < 16
