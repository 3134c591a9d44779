"""The two promises: the last release's docs still work, and what any release saved still opens.

tests/data/README.md says how the fixtures were made. Figures are compared to rounding, because
processors differ in the last bits.
"""

import json
import pickle
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from efce_spiel import ClassicEFCESolver, CorrelationDevice, EFCESolver, evaluate
from efce_spiel.cli.main import main
from tests.support.clusters import skip_without_dask
from tests.support.games import biased_shapley

RELEASES = sorted((Path(__file__).parent / "data").glob("release_*"))
OBJECTS = {}
for release in RELEASES:
    with zipfile.ZipFile(release / "objects.zip") as archive:
        OBJECTS |= {f"{release.name}/{name}": archive.read(name) for name in archive.namelist()}
GAMES = sorted({name.rpartition("/")[0] for name in OBJECTS})
SOLVERS = {"default": EFCESolver, "classic": ClassicEFCESolver}
FIGURES = ("values", "welfare", "efce_gap", "efce_dist", "efcce_dist", "cce_dist")

PICKLED = [game for game in GAMES if game.startswith(RELEASES[-1].name)]


def unpickled(game, kind):
    return pickle.loads(OBJECTS[f"{game}/{kind}.pickle"])


def reached(game, variant="default"):
    """The release's policies and report after 20 iterations."""
    return json.loads(OBJECTS[f"{game}/{variant}.json"])


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def assert_same_report(report, expected):
    found = report.to_dict()
    assert found.keys() >= expected.keys()
    for figure in FIGURES:
        assert_close(found[figure], expected[figure])
    assert str(report)


def assert_reaches(solver, expected):
    solver.run(20 - solver.iterations)
    assert_close(solver.current_policy().action_probability_array, expected["current"])
    assert_close(solver.average_policy().action_probability_array, expected["average"])
    assert_same_report(solver.report(), expected["report"])
    assert_same_report(evaluate(solver.correlation_device()), expected["report"])


@pytest.mark.parametrize("variant", SOLVERS)
@pytest.mark.parametrize("game", PICKLED)
def test_a_pickled_solver_carries_on(game, variant, tmp_path):
    solver = unpickled(game, variant)
    assert type(solver) is SOLVERS[variant]
    assert solver.iterations == 13
    solver.save(tmp_path / "solver")
    assert_reaches(pickle.loads(pickle.dumps(solver)), reached(game, variant))
    assert_reaches(EFCESolver.load(tmp_path / "solver", solver.tree), reached(game, variant))
    assert_reaches(solver, reached(game, variant))
    assert solver.solve(target_gap=1e9).converged


@pytest.mark.parametrize("variant", SOLVERS)
@pytest.mark.parametrize("game", GAMES)
def test_a_saved_solver_carries_on(game, variant, tmp_path):
    path = tmp_path / "solver"
    path.write_bytes(OBJECTS[f"{game}/{variant}.npz"])
    own_game = biased_shapley() if game.endswith("own_class") else None
    solver = EFCESolver.load(path, own_game)
    assert type(solver) is SOLVERS[variant]
    assert solver.iterations == 13
    device = CorrelationDevice.load(path, own_game)
    assert_same_report(evaluate(device), solver.report().to_dict())
    assert_reaches(solver, reached(game, variant))


@pytest.mark.parametrize("game", PICKLED)
def test_a_pickled_tree_is_solved_as_before(game):
    tree = unpickled(game, "tree")
    assert_reaches(EFCESolver(tree), reached(game))
    assert_reaches(ClassicEFCESolver(tree, seed=7), reached(game, "classic"))


@pytest.mark.parametrize("game", PICKLED)
def test_a_pickled_device_is_whole(game, tmp_path):
    device = unpickled(game, "device")
    assert_same_report(evaluate(device), reached(game)["report"])
    assert_close(
        device.sample(0).action_probability_array, unpickled(game, "plan").action_probability_array
    )
    device.save(tmp_path / "device")
    loaded = CorrelationDevice.load(tmp_path / "device", device.tree)
    assert_same_report(evaluate(loaded), reached(game)["report"])


@pytest.mark.parametrize("game", PICKLED)
def test_pickled_policies_are_whole(game):
    current = unpickled(game, "current_policy")
    average = unpickled(game, "average_policy")
    assert_close(current.action_probability_array, reached(game)["current"])
    assert_close(average.action_probability_array, reached(game)["average"])
    state = average.game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    assert sum(average.action_probabilities(state).values()) == pytest.approx(1)


def test_a_new_process_opens_a_pickle():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).iterations)"
    pickled = OBJECTS[f"{PICKLED[0]}/default.pickle"]
    assert subprocess.check_output([sys.executable, "-c", script], input=pickled).strip() == b"13"


def pages():
    """For each page of the last release's docs, its code blocks as (language, code)."""
    for release in RELEASES[-1:]:
        text = (release / "examples.txt").read_text(encoding="utf-8")
        for section in text.split("\n## ")[1:]:
            title = section.split("\n")[0]
            blocks = re.findall(r"^```(\w+)\n(.*?)^```", section, re.MULTILINE | re.DOTALL)
            yield pytest.param(blocks, id=f"{release.name}/{title}")


@pytest.mark.parametrize("blocks", list(pages()))
@pytest.mark.slow
def test_the_examples_run_unchanged(blocks, tmp_path, monkeypatch, capsys):
    """A page's examples build on one another. A `# Prints:` comment gives part of the output."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in blocks:
        if language == "python":
            skip_without_dask(code)
            exec(code, names)
        for line in re.findall(r"^efce-spiel (.+)", code, re.MULTILINE):
            assert main(shlex.split(line, comments=True)) == 0, line
        output = capsys.readouterr().out
        for promised in re.findall(r"# Prints: (.+)", code):
            assert promised in output
