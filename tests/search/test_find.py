"""`find_efce`, against brute force and on the games that trouble the dynamics."""

import math
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.games import make_game
from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    evaluate,
    find_efce,
    load_game,
)
from efce_spiel.search import budget
from efce_spiel.search.methods.cfr_race import Race
from tests.support import brute_force
from tests.support.games import Terminal, TreeGame, biased_shapley, random_game
from tests.support.playing import as_dicts

seeds = st.integers(0, 10**6)


@given(seed=seeds, players=st.integers(1, 3))
def test_what_it_finds_is_an_equilibrium_by_brute_force(seed, players):
    game = random_game(seed, players)
    found = find_efce(game, seed=seed)
    assert (found.converged, found.stopped_by) == (True, "target")
    assert found.report == evaluate(found.device)
    literal = brute_force.incentives(brute_force.Enumeration(game), as_dicts(found.device))
    assert literal.efce_dist <= found.target.efce_dist + 1e-14 <= 1e-9
    assert literal.values == pytest.approx(found.report.values)


@pytest.mark.parametrize(
    ("name", "least"),
    [("lewis_signaling", 1), ("matrix_coordination", 1), ("trade_comm(num_items=3)", 0.4)],
)
def test_it_leaves_uniform_play_where_that_is_the_worst_equilibrium(name, least):
    game = load_game(name)
    assert EFCESolver(game).solve().report.values[0] < 0.51 * least
    found = find_efce(game)
    assert found.converged
    assert found.report.values.min() >= least - 1e-8


@pytest.mark.parametrize("name", ["random_2_2_1_21", "random_3_2_2_21"])
@pytest.mark.slow
def test_other_methods_take_over_where_the_dynamics_are_slow(name):
    found = find_efce(make_game(name), target_dist=1e-9)
    assert found.converged
    assert evaluate(found.device).efce_dist <= 1e-9


def test_uniform_play_is_tried_first_but_taken_only_if_nothing_outdoes_it():
    found = find_efce(load_game("sheriff(num_rounds=3)"))
    assert found.history[-1].iterations < 300
    # Here uniform play is the worst equilibrium, worth 0.04.
    assert find_efce(load_game("trade_comm(num_items=5)")).report.values[0] > 0.4


def test_the_device_is_small_and_can_be_saved(tmp_path):
    game = load_game("kuhn_poker(players=3)")
    found = find_efce(game)
    assert len(found.device) <= 16 < found.history[-1].iterations
    found.device.save(tmp_path / "found")
    assert evaluate(CorrelationDevice.load(tmp_path / "found", game)) == found.report


def test_a_seed_fixes_the_result():
    tree = GameTree.from_game(load_game("kuhn_poker(players=3)"))
    reports = [find_efce(tree, seed=seed).report for seed in (1, 1, 2)]
    assert reports[0] == reports[1] != reports[2]


def test_both_targets_are_met():
    found = find_efce(load_game("leduc_poker"), target_gap=1e-2, target_dist=1e-3)
    assert (found.target.efce_gap, found.target.efce_dist) == (1e-2, 1e-3)
    assert found.converged
    assert 0 < found.report.efce_dist <= 1e-3


def test_without_time_there_is_a_device_and_no_claim():
    found = find_efce(biased_shapley(), max_seconds=0)
    assert (found.converged, found.stopped_by) == (False, "max_seconds")
    assert found.report == evaluate(found.device)
    assert found.report.efce_dist > 1e-3


def test_a_target_out_of_reach_ends_the_search_unmet(monkeypatch):
    monkeypatch.setattr(budget, "DEFAULT_WORK", 1e9)
    found = find_efce(make_game("random_2_2_1_21"), target_dist=1e-300)
    assert (found.converged, found.stopped_by) == (False, "default budget")
    assert "NOT reached" in repr(found)
    assert "max_seconds" in found._repr_html_()
    assert 0 < found.report.efce_dist < 1e-9


def test_a_game_without_moves():
    found = find_efce(TreeGame(Terminal([1, 2]), 2))
    assert (found.converged, found.report.values.tolist()) == (True, [1, 2])


def test_the_history_never_gets_worse():
    found = find_efce(load_game("leduc_poker"), target_gap=1e-4)
    gaps = [point.efce_gap for point in found.history]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1e-4 >= gaps[-1]


def test_ctrl_c_leaves_the_best_so_far_on_the_exception(monkeypatch):
    advance = Race.next_round

    def advance_until_interrupted(play):
        if play.iterations >= 300:
            signal.raise_signal(signal.SIGINT)
        return advance(play)

    monkeypatch.setattr(Race, "next_round", advance_until_interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        find_efce(load_game("leduc_poker"))
    best = caught.value.best
    assert (best.converged, best.stopped_by) == (False, "interrupt")
    assert best.report == evaluate(best.device)
    assert best.report.efce_gap < 0.05


def test_the_bar_is_shown_on_request(capsys):
    find_efce(biased_shapley())
    assert capsys.readouterr().err == ""
    find_efce(biased_shapley(), progress=True)
    assert "Finding" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["target_gap", "target_dist", "max_seconds", "seed"])
@pytest.mark.parametrize("bad", [-1, math.nan, "1"])
def test_bad_arguments_are_named(name, bad):
    with pytest.raises(InvalidInputError, match=name):
        find_efce(biased_shapley(), **{name: bad})
