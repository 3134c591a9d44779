"""Runs each script of examples/ as a user would, and checks the answer that it prints."""

import collections
import itertools
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from efce_spiel import optimal_efce

ROOT = Path(__file__).parents[1]


@pytest.fixture
def output_of(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def table_in(output):
    """The rows of the output that hold nothing but numbers."""
    rows = re.findall(r"^[-\d ,.]+$", output, re.MULTILINE)
    return [[float(entry) for entry in row.replace(",", "").split()] for row in rows]


def test_sheriff_mediator(output_of):
    output = output_of("sheriff_mediator")
    assert re.search(r"Without a mediator +0\.\d\d +-?0\.00 +0\.0000", output)
    smuggler, sheriff = re.findall(r"With the best one +(\S+) +(\S+) +0\.0000", output)[0]
    assert float(smuggler) + float(sheriff) == pytest.approx(5.32, abs=0.011)


def test_own_game(output_of):
    # The mediator cannot see who is in a hurry. If the first driver goes with probability p, it
    # expects 1.75 p, and the second 2 (1 - p). Both are 14/15 at p = 8/15.
    output = output_of("own_game")
    assert "expects 0.933" in output
    assert "lowest value of any EFCE is 14/15" in output


def test_persuasion(output_of):
    output = output_of("persuasion")
    assert "committed prosecutor, the judge convicts 0.60" in output
    assert "Without commitment, it convicts 0.00" in output


def textbook_bce(rules, prior, weights):
    """The best BCE of two bidders who know their own values: a chance for each state and bids."""
    cells = [
        (state, bids)
        for state in prior
        for bids in itertools.product(*(range(v + 1) for v in state))
    ]

    def payoffs(state, bids):
        return rules(SimpleNamespace(move=lambda bidder, *_, **__: bids[bidder]), state)

    gains = collections.defaultdict(lambda: np.zeros(len(cells)))
    for column, (state, bids) in enumerate(cells):
        for bidder, value in enumerate(state):
            for other in range(value + 1):
                changed = [other if i == bidder else bid for i, bid in enumerate(bids)]
                gain = payoffs(state, changed)[bidder] - payoffs(state, bids)[bidder]
                gains[bidder, value, bids[bidder], other][column] = gain
    costs = [-float(np.dot(weights, payoffs(*cell))) for cell in cells]
    totals = [[state == own for own, _ in cells] for state in prior]
    chances = [float(chance) for chance in prior.values()]
    return -linprog(costs, list(gains.values()), [0] * len(gains), totals, chances).fun


@pytest.mark.parametrize("weights", [[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 2, 1]])
def test_the_audit_gives_the_optima_of_the_textbook_bce_program(weights):
    example = runpy.run_path(str(ROOT / "examples" / "bayes_correlated.py"))
    prior = {(1, 3): 0.1, (4, 3): 0.2, (4, 2): 0.3, (1, 2): 0.4}
    game = example["with_informed_mediator"](example["auction"], prior, example["PLAYERS"])
    best = optimal_efce(game, [*weights, 0, 0])
    assert best.optimal
    assert best.value == pytest.approx(textbook_bce(example["auction"], prior, weights))


def test_bayes_correlated(output_of):
    example = runpy.run_path(str(ROOT / "examples" / "bayes_correlated.py"))
    least, most = (
        sign * textbook_bce(example["auction"], example["PRIOR"], [0, 0, sign]) for sign in (-1, 1)
    )
    assert f"BCE, the revenue runs from {least:.4f} to {most:.4f}" in output_of("bayes_correlated")


@pytest.mark.slow
def test_cfr_distance(output_of):
    _, cfr_cce_dist, cfr_efce_dist, own_efce_dist = table_in(output_of("cfr_distance"))[-1]
    assert cfr_efce_dist > 5 * max(cfr_cce_dist, own_efce_dist)


@pytest.mark.slow
def test_trigger_regret(output_of, tmp_path):
    rows = table_in(output_of("trigger_regret"))
    assert len(rows) == 5
    assert all(0 < regret < bound for _, regret, bound, _ in rows)
    assert (tmp_path / "trigger_regret.png").exists()


def test_independent_check(output_of):
    _, ours, theirs = zip(*table_in(output_of("independent_check")), strict=True)
    assert len(ours) == 3
    assert ours == pytest.approx(theirs, abs=1e-11)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_each_example_is_tested_and_listed(script):
    assert f"test_{script.stem}" in globals()
    assert f"examples/{script.name}" in (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def test_papers_games(output_of):
    # There are 6 x 5 x 4 deals of Kuhn poker, and 13 ways to bet.
    assert "6 ranks: 1,560 terminals" in output_of("papers_games")


@pytest.mark.slow
def test_own_minimizers(output_of, tmp_path):
    gaps = [float(line.split()[-1]) for line in output_of("own_minimizers").splitlines()]
    assert (len(gaps), max(gaps) < 2e-2) == (6, True)
    assert (tmp_path / "own_minimizers.png").exists()


@pytest.mark.slow
def test_three_concepts(output_of, tmp_path):
    rows = re.findall(r"^\w+_gap +(\S+) +(\S+) +(\S+)$", output_of("three_concepts"), re.MULTILINE)
    assert len(rows) == 3
    for least, median, greatest in np.array(rows, float):
        assert least <= median < greatest < 1e-3
    assert (tmp_path / "three_concepts.png").exists()


@pytest.mark.slow
def test_jpsro_meta_solver(output_of):
    pytest.importorskip("open_spiel.python.algorithms.jpsro", reason="It needs cvxpy and networkx")
    _, _, value, gap = table_in(output_of("jpsro_meta_solver"))[-1]
    assert (value, gap) == pytest.approx((-1 / 18, 0), abs=1e-4)


def test_the_meta_solver_finds_the_best_correlated_equilibrium_of_chicken():
    names = runpy.run_path(str(ROOT / "examples/jpsro_meta_solver.py"))
    chicken = np.array([[[6, 2], [7, 0]], [[6, 7], [2, 0]]])
    table, _ = names["best_correlated_equilibrium"](chicken, [[1, 1], [1, 1]], ignore_repeats=False)
    assert table == pytest.approx(np.array([[0.5, 0.25], [0.25, 0]]), abs=1e-4)
