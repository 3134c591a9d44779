"""`find`, and what `optimize` takes beyond weights: objectives, floors, methods and signals."""

import dataclasses
import json
import signal
from pathlib import Path
from unittest import mock

import pytest

from efce_spiel import CorrelationDevice, GameTree, evaluate, find_efce, load_game, optimal_efce
from efce_spiel.search.judge import Judge
from tests.cli.test_command import run  # noqa: F401

# ruff: noqa: F811
# game.efg pays (2, 1) or (1, 2) if the players agree, and nothing if not. So its best equilibria
# are the lotteries between those two outcomes.


def test_find_is_the_librarys_call(run):
    expected = find_efce(load_game("kuhn_poker"), target_dist=1e-7, seed=5)
    flags = ["--target_dist=1e-7", "--seed=5", "--output=d.efce", "--plot=gap.png"]
    document = run.json("find", "kuhn_poker", *flags)
    assert document["report"] == expected.report.to_dict()
    assert (document["method"], document["targets"]) == (expected.method, {"efce_dist": 1e-7})
    saved = evaluate(CorrelationDevice.load("d.efce"))
    assert saved.efce_dist <= 1e-7
    assert saved.values == pytest.approx([-1 / 18, 1 / 18], abs=1e-6)
    assert Path("gap.png").read_bytes().startswith(b"\x89PNG")


def test_find_leaves_uniform_play(run):
    assert run.json("find", "lewis_signaling")["report"]["values"] == pytest.approx([1, 1])
    assert "Target reached: efce_dist <=" in run("find", "lewis_signaling").out


def test_find_with_no_time_claims_nothing_and_still_saves(run):
    line = ["find", "kuhn_poker", "--max_seconds=0", "--output=d.efce"]
    document = run.json(*line, code=3)
    assert (document["converged"], document["files"]) == (False, {"output": "d.efce"})
    assert "Raise --max_seconds" in run(*line).out


@pytest.mark.parametrize(
    ("flags", "value", "values"),
    [
        ("--objective=maxmin", 1.5, [1.5, 1.5]),
        ("--weights=1,0 --at_least=none,1.75", 1.25, [1.25, 1.75]),
        ("--objective=maxmin --at_least=1.9,None", 1.1, [1.9, 1.1]),
    ],
)
def test_objectives_and_floors(run, flags, value, values):
    document = run.json("optimize", "game.efg", *flags.split())
    assert document["optimal"]
    assert document["value"] == pytest.approx(value, abs=1e-5)
    assert document["report"]["values"] == pytest.approx(values, abs=1e-5)


def test_floors_that_nothing_meets_are_proved_so_or_not(run):
    line = ["optimize", "game.efg", "--at_least=1.6,1.6", "--output=d.efce"]
    document = run.json(*line, code=3)
    assert (document["infeasible"], document["value"], document["files"]) == (True, None, {})
    assert "Proved infeasible" in run(*line).out

    # Play could pay both 3, but no equilibrium pays both over 8/3. Only the programs can tell.
    line = ["optimize", "matrix_cd", "--at_least=2.9,2.9"]
    assert run.json(*line, code=3)["infeasible"] is True
    line += ["--method=steering", "--max_steps=50"]
    assert run.json(*line, code=3)["infeasible"] is False
    assert "NOT converged" in run(*line).out


def test_the_verdict_says_whether_there_is_a_proof(run):
    assert "Proved optimal" in run("optimize", "game.efg", "--prove").out
    code, out, _ = run("optimize", "game.efg", "--noprove")
    assert (code, "Converged, without a proof" in out, "Proved" in out) == (0, True, False)
    document = run.json("optimize", "game.efg", "--noprove", "--at_least=1.6,1.6", code=3)
    assert (document["converged"], document["infeasible"]) == (True, False)


def test_steering_takes_its_seed_steps_and_tolerance(run):
    options = {"method": "steering", "seed": 3, "max_steps": 300, "tolerance": 0.01}
    expected = optimal_efce(load_game("matrix_shapleys_game"), **options)
    line = ["optimize", "matrix_shapleys_game", *(f"--{k}={v}" for k, v in options.items())]
    code, out, _ = run(*line, "--json")
    document = json.loads(out)
    assert code == (0 if expected.converged else 3)
    assert document["report"] == expected.report.to_dict()
    assert (document["method"], document["tolerance"]) == (expected.method, 0.01)
    rows = [row.split() for row in run(*line).out.splitlines()]
    assert ["tolerance", "0.01"] in rows
    assert ["method", *expected.method.split()] in rows


@pytest.mark.parametrize("cause", ["max_seconds", "max_steps", "no progress", "rounding"])
def test_advice_blames_only_the_budget_that_ran_out(run, cause):
    proved = optimal_efce(load_game("game.efg"))
    unproved = dataclasses.replace(proved, converged=False, optimal=False, stopped_by=cause)
    with mock.patch("efce_spiel.cli.subcommands.optimize.optimal_efce", return_value=unproved):
        code, out, _ = run("optimize", "game.efg", "--max_seconds=9", "--max_steps=9")
    assert code == 3
    assert "NOT converged" in out
    for budget in ("max_seconds", "max_steps"):
        assert (f"Raise --{budget}" in out) == (budget == cause)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize game.efg --at_least=1", "Give one for each"),
        ("optimize game.efg --at_least=1,nan", "a finite number"),
        ("optimize game.efg --objective=minmax", "maxmin"),
        ("optimize game.efg --tolerance=-1", "at least 0"),
        ("optimize game.efg --objective=maxmin --weights=1,1", "not both"),
        ("find game.efg --weights=1,1", "unrecognized arguments: --weights"),
    ],
)
def test_bad_flags_are_refused(run, line, message):
    assert message in run.refusal(*line.split())


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.parametrize(
    "line",
    [
        "find kuhn_poker(players=3) --target_dist=0",
        "optimize kuhn_poker(players=3) --weights=1,0,0 --method=steering --tolerance=9",
    ],
)
def test_a_signal_keeps_the_best_so_far(run, monkeypatch, line, number, code):
    offers = []
    consider = Judge.consider

    def signal_at_the_fourth_offer(judge, offer):
        offers.append(offer)
        if len(offers) == 4:
            signal.raise_signal(number)
        consider(judge, offer)

    monkeypatch.setattr(Judge, "consider", signal_at_the_fourth_offer)
    finished = run(*line.split(), "--output=d.efce", "--json")
    assert (finished.code, finished.errors) == (code, ["efce-spiel: Interrupted."])
    document = json.loads(finished.out)
    assert document["stopped_by"] == "interrupt"
    saved = evaluate(CorrelationDevice.load("d.efce"))
    assert saved.values == pytest.approx(document["report"]["values"])


def test_a_signal_during_the_save_loses_nothing(run, monkeypatch):
    save = CorrelationDevice.save

    def signal_and_save(self, path):
        signal.raise_signal(signal.SIGTERM)
        save(self, path)

    monkeypatch.setattr(CorrelationDevice, "save", signal_and_save)
    assert run("optimize", "game.efg", "--output=d.efce").code == 143
    assert evaluate(CorrelationDevice.load("d.efce")).welfare == pytest.approx(3)


@pytest.mark.parametrize("command", ["find", "optimize"])
def test_a_signal_before_any_result_prints_and_saves_nothing(run, monkeypatch, command):
    tree = GameTree.from_game(load_game("game.efg"))
    walks = mock.Mock(side_effect=[tree, KeyboardInterrupt])  # The command's, then the library's.
    monkeypatch.setattr(GameTree, "from_game", walks)
    finished = run(command, "game.efg", "--output=d.efce")
    assert (finished.code, finished.out) == (130, "")
    assert not Path("d.efce").exists()


def test_a_certificate_is_written_and_verified(run):
    written = run("optimize", "kuhn_poker", "--weights=1,0", "--certificate=proof.json")
    assert (written.code, "of any EFCE is -1/18." in written.out) == (0, True)
    code, out, _ = run("verify", "kuhn_poker", "proof.json", "--json")
    assert (code, json.loads(out)["value"]) == (0, "-1/18")
    assert "The claims hold." in run("verify", "kuhn_poker", "proof.json").out

    assert "required: FILE" in run.refusal("verify", "kuhn_poker")
    assert "missing.json" in run.refusal("verify", "kuhn_poker", "missing.json")
    forged = Path("proof.json").read_text(encoding="utf-8").replace("-1/18", "-1/17")
    Path("proof.json").write_text(forged, encoding="utf-8")
    assert "but -1/18 follows" in run.refusal("verify", "kuhn_poker", "proof.json")
