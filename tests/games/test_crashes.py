"""A game on which OpenSpiel would crash, or raise its own exception, gives an error of ours."""

import multiprocessing
import subprocess
import sys
from concurrent import futures

import pyspiel
import pytest

from efce_spiel import GameTree, UnsupportedGameError, load_game
from efce_spiel.games.checking import crashes, trial_run

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

CRASHING = "connect_four(rows=0)"


@pytest.fixture(autouse=True)
def forget_trial_runs(monkeypatch):
    monkeypatch.setattr(crashes, "_last_phases", {})


def refusal(name):
    with pytest.raises(UnsupportedGameError) as caught:
        load_game(name)
    return str(caught.value)


@pytest.mark.parametrize("name", [CRASHING, f"misere(game={CRASHING})"])
def test_parameters_that_crash_openspiel_are_refused_quietly(name, capfd):
    assert "crashes while playing" in refusal(name)
    assert capfd.readouterr() == ("", "")


def test_a_game_that_openspiel_has_loaded_is_tried_before_it_is_walked():
    with pytest.raises(UnsupportedGameError, match="crashes while playing"):
        GameTree.from_game(pyspiel.load_game(CRASHING))


def test_a_thread_may_ask():
    with futures.ThreadPoolExecutor(1) as pool:
        assert "crashes" in pool.submit(refusal, CRASHING).result()


@pytest.mark.posix
def test_a_forked_daemon_process_may_ask():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert "crashes" in pool.apply_async(refusal, [CRASHING]).get(timeout=60)


@pytest.mark.parametrize(
    ("name", "children"), [("leduc_poker", 0), ("matrix_rps", 0), ("kuhn_poker(players=3)", 1)]
)
def test_a_game_costs_one_child_process_at_most(name, children, monkeypatch):
    started, run = [], subprocess.run

    def counting_start(*arguments, **options):
        started.append(arguments)
        return run(*arguments, **options)

    monkeypatch.setattr(subprocess, "run", counting_start)
    for _ in range(2):
        assert GameTree.from_game(load_game(name)).recipe.form == "string"
    assert len(started) == children


def test_a_trial_run_that_does_not_end_is_given_up(monkeypatch):
    monkeypatch.setattr(trial_run, "TIMEOUT_SECONDS", 1e-4)
    assert "load it with pyspiel.load_game" in refusal("kuhn_poker(players=3)")
    assert GameTree.from_game(pyspiel.load_game("kuhn_poker(players=3)")).num_players == 3


def test_games_load_in_a_frozen_program(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert load_game("kuhn_poker(players=3)").num_players() == 3


def test_an_exception_from_one_of_openspiels_python_games_becomes_ours(monkeypatch):
    game = load_game("python_kuhn_poker")
    monkeypatch.setattr(type(game.new_initial_state()), "returns", lambda state: 1 / 0)
    with pytest.raises(UnsupportedGameError, match=r"ZeroDivisionError.*Check its parameters"):
        GameTree.from_game(game)
