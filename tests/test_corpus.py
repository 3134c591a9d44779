"""Runs a corpus of games and files with known outcomes, if EFCE_SPIEL_CORPUS names its folder.

BUILD_NOTES.md describes the folder. Its files belong to other projects, so it is not kept here.
"""

import csv
import os
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy
from open_spiel.python.algorithms import expected_game_score, exploitability

import efce_spiel
from efce_spiel import CorrelationDevice, EFCESolver, GameTree, evaluate, load_game

CORPUS = os.environ.get("EFCE_SPIEL_CORPUS")
ERRORS = {
    "imperfect_recall": efce_spiel.ImperfectRecallError,
    "too_large": efce_spiel.GameTooLargeError,
    "unsupported": efce_spiel.UnsupportedGameError,
    "malformed": efce_spiel.FileFormatError,
}
SMALL_ENOUGH_FOR_OPENSPIEL = 1500  # Nodes; its Python tools are slow.

pytestmark = pytest.mark.slow


def rows(name):
    if not CORPUS:
        return [pytest.param({}, marks=pytest.mark.skip(reason="EFCE_SPIEL_CORPUS is not set"))]
    with open(Path(CORPUS) / name, newline="") as file:
        return [pytest.param(row, id=next(iter(row.values()))) for row in csv.DictReader(file)]


@pytest.mark.parametrize("row", rows("games.csv") + rows("files.csv"))
def test_outcome_and_uniform_play(row, tmp_path):
    source = row.get("game") or Path(CORPUS) / row["file"]
    if row["outcome"] != "solves":
        with pytest.raises(ERRORS[row["outcome"]]):
            GameTree.from_game(load_game(source))
        return

    solver = EFCESolver(load_game(source))
    solver.evaluate_and_update_policy()  # The first iterate is uniform play.
    report = solver.report()
    expected_values = [float(value) for value in row["uniform_values"].split()]
    assert report.values == pytest.approx(expected_values, abs=1e-8)
    if gap := row.get("uniform_efce_gap"):
        assert report.efce_gap == pytest.approx(float(gap), abs=1e-8)
    if dist := row.get("uniform_efce_dist") or row.get("uniform_nash_conv"):
        distances = [report.efce_dist, report.efcce_dist, report.cce_dist]
        assert distances == pytest.approx([float(dist)] * 3, abs=1e-8)

    solver.run(9)
    solver.save(tmp_path / "solver")
    assert EFCESolver.load(tmp_path / "solver").report() == solver.report()
    if solver.tree.num_nodes <= SMALL_ENOUGH_FOR_OPENSPIEL:
        check_in_openspiel(solver)


def check_in_openspiel(solver):
    average = solver.average_policy()
    assert isinstance(average, policy.TabularPolicy)
    ours = evaluate(CorrelationDevice.from_policies(solver.tree, [(1, average)]))
    assert exploitability.nash_conv(solver.game, average) == pytest.approx(ours.efce_dist, abs=1e-8)
    for game in (solver.game, solver.tree.original_game):
        is_sequential = game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL
        policies = [average] * game.num_players() if is_sequential else average
        values = expected_game_score.policy_value(game.new_initial_state(), policies)
        np.testing.assert_allclose(values, ours.values, atol=1e-8)
