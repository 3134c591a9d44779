"""The plots hold the right numbers, and draw any label as plain text."""

import io
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    InvalidInputError,
    find_efce,
    load_game,
    optimal_efce,
    plots,
)
from tests.cli.test_command import COORDINATION, ODD_LABELS, run  # noqa: F401
from tests.support.games import matrix_game

# ruff: noqa: F811
# A missing glyph, an empty log axis and a collapsed layout are only warnings to matplotlib.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def drawn_texts(figure):
    figure.savefig(io.BytesIO(), format="svg")
    return {text.get_text() for text in figure.findobj(Text)}


def solved_device(game):
    solver = EFCESolver(game)
    solver.run(50)
    return solver.correlation_device()


def test_convergence_shows_the_history_on_log_axes():
    result = EFCESolver(load_game("kuhn_poker")).solve(max_iterations=200)
    (axes,) = plots.convergence(result, targets={"efce_gap": 1e-3}).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    lines = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert lines["efce_gap"] == [[m.iterations, m.efce_gap] for m in result.history]
    assert lines["efce_dist"] == [[m.iterations, m.efce_dist] for m in result.history]
    assert lines["efce_gap target"][0][1] == 1e-3


def test_convergence_marks_a_gap_of_zero():
    result = EFCESolver(load_game("matrix_rps")).solve()
    assert "efce_gap = 0" in drawn_texts(plots.convergence(result, targets={"efce_gap": 0}))


def test_the_heat_map_has_the_first_player_in_rows(tmp_path):
    (tmp_path / "game.efg").write_text(COORDINATION)
    policy = {"Ann picks": {0: 1}, "Bob picks": {0: 0.25, 1: 0.75}}
    device = CorrelationDevice.from_policies(load_game(tmp_path / "game.efg"), [(1, policy)])
    axes = plots.outcomes(device).axes[0]
    assert axes.images[0].get_array().tolist() == [[0.25, 0.75], [0, 0]]
    assert (axes.get_ylabel(), axes.get_xlabel()) == ("Ann", "Bob")
    assert {text.get_position(): text.get_text() for text in axes.texts}[1, 0] == "0.750"


def test_a_large_heat_map_thins_its_labels():
    payoffs = np.random.default_rng(0).random((2, 70, 3))
    axes = plots.outcomes(solved_device(matrix_game(*payoffs))).axes[0]
    assert (len(axes.get_yticks()), len(axes.get_xticks()), len(axes.texts)) == (24, 3, 0)


def test_bars_show_the_likeliest_outcomes():
    device = solved_device(load_game("kuhn_poker"))
    (axes,) = plots.outcomes(device, limit=4).axes
    likeliest = device.outcomes(4)
    assert [bar.get_width() for bar in axes.patches] == [o.probability for o in likeliest]
    assert axes.get_yticklabels()[3].get_text() == " > ".join(likeliest[3].history)


@pytest.mark.parametrize("players", ['"Bob" }', '"Bob" "Idle" }'], ids=["heat map", "bars"])
def test_labels_stay_text(tmp_path, players):
    source = ODD_LABELS.replace('"Bob" }', players)
    if "Idle" in players:
        source = source.replace(", ", ", 0, ")
    (tmp_path / "odd.efg").write_text(source, encoding="utf-8")
    texts = " ".join(drawn_texts(plots.outcomes(solved_device(load_game(tmp_path / "odd.efg")))))
    for spelled_out in ("$\\frac{$ \\x1b]0;title\\x07", "$5 or $^\\x1b[2J\\n", "\\u4e2d\\x9b"):
        assert spelled_out in texts


def test_the_command_writes_each_format(run):
    run.json("solve", "game.efg", "--output=d.efce", "--plot=gap.PNG")
    run.json("show", "d.efce", "--plot=outcomes.pdf")
    run.json("show", "d.efce", "--plot=outcomes.svg")
    for name, start in {
        "gap.PNG": b"\x89PNG",
        "outcomes.pdf": b"%PDF",
        "outcomes.svg": b"<?",
    }.items():
        assert Path(name).read_bytes().startswith(start)


def test_payoff_regions_hold_the_known_polygon(tmp_path):
    (tmp_path / "game.efg").write_text(COORDINATION)
    game = load_game(tmp_path / "game.efg")
    (axes,) = plots.payoff_regions(game, optimal_efce(game, weights=[1, 0])).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    for concept in ("EFCE", "EFCCE", "CCE"):  # With two actions each, they are the same.
        corners = np.array(sorted(lines[concept][:-1].tolist()))
        assert corners == pytest.approx(np.array([[2 / 3, 2 / 3], [1, 2], [2, 1]]))
    assert lines["best EFCE"][0] == pytest.approx([2, 1])
    assert lines["found by the dynamics"][0] == pytest.approx(
        EFCESolver(game).solve().report.values
    )
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("payoff of Ann", "payoff of Bob")


def test_payoff_regions_admit_what_time_did_not_allow():
    texts = drawn_texts(plots.payoff_regions(load_game("kuhn_poker"), max_seconds=0))
    assert {"EFCE (none found in time)", "found by the dynamics (not converged)"} <= texts


def test_each_command_plots_odd_labels(run):
    Path("odd.efg").write_text(ODD_LABELS, encoding="utf-8")
    for command in ("solve", "optimize"):
        assert run.json(command, "odd.efg", "--plot=odd.svg")["files"] == {"plot": "odd.svg"}
        ElementTree.parse("odd.svg")  # A control character would make it ill-formed.


def test_convergence_marks_the_results_own_target():
    result = EFCESolver(load_game("kuhn_poker")).solve(target_dist=0.01)
    lines = {line.get_label(): line.get_ydata() for line in plots.convergence(result).axes[0].lines}
    assert lines["efce_dist target"][0] == 0.01
    assert "efce_gap target" not in lines


def test_a_huge_penalty_does_not_stretch_the_axes():
    row = np.array([[6, 2, 0], [7, 0, 0], [-1e9, -1e9, -1e9]])
    (axes,) = plots.payoff_regions(matrix_game(row, row.T), max_seconds=3).axes
    assert np.ptp(axes.get_xlim()) < 10
    assert np.ptp(axes.get_ylim()) < 10


def test_each_plot_draws_on_the_callers_axes():
    game = load_game("matrix_bos")
    device = solved_device(game)
    figure = Figure(figsize=(15, 10))
    figure.suptitle("Mine")
    places = figure.subfigures(1, 2)[0].subplots(5)
    results = [
        plots.convergence(EFCESolver(game).solve(), ax=places[0]),
        plots.outcomes(device, ax=places[1]),
        plots.outcomes(solved_device(load_game("kuhn_poker")), ax=places[2]),
        plots.payoff_regions(game, ax=places[3]),
        plots.tree(device, ax=places[4]),
    ]
    assert all(result is figure for result in results)
    assert all(axes.has_data() for axes in places)
    assert "Mine" in drawn_texts(figure)


def test_a_notebook_gets_an_image():
    assert plots.outcomes(solved_device(load_game("matrix_bos")))._repr_png_()[:4] == b"\x89PNG"


def test_wrong_arguments_are_explained():
    device = solved_device(load_game("kuhn_poker(players=3)"))
    for call, words in [
        (lambda: plots.convergence(device), "result of solve"),
        (lambda: plots.search(device), "result of optimal_efce"),
        (lambda: plots.outcomes(device.tree), "CorrelationDevice"),
        (lambda: plots.outcomes(device, "all"), "limit"),
        (lambda: plots.tree(device, 0), "max_leaves"),
        (lambda: plots.tree(device, ax=Figure()), "Axes"),
        (lambda: plots.payoff_regions(device.tree), "two players"),
    ]:
        with pytest.raises(InvalidInputError, match=words):
            call()


def test_without_matplotlib_the_import_says_what_to_install():
    script = "import sys; sys.modules['matplotlib'] = None; import efce_spiel.plots"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install matplotlib" in ended.stderr.splitlines()[-1]


def test_convergence_shows_what_find_efce_measured():
    found = find_efce(load_game("kuhn_poker"), target_dist=1e-6)
    (axes,) = plots.convergence(found).axes
    lines = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert axes.get_xlabel() == "seconds"
    assert lines["efce_dist"][0] == found.history[0].efce_dist
    assert lines["efce_dist target"][0] == 1e-6


def test_the_search_ends_where_its_bound_meets_its_best_value():
    chicken = np.array([[6, 2], [7, 0]])
    figure = plots.search(optimal_efce(matrix_game(chicken, chicken.T)))
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    for name in ("best so far", "upper bound", "result (proved optimal)"):
        assert lines[name][-1] == pytest.approx(10.5, abs=1e-4)
    assert "The search for the best EFCE" in drawn_texts(figure)


def test_convergence_draws_the_figures_that_the_target_is_on():
    result = EFCESolver(load_game("kuhn_poker"), concept="cce").solve(target_gap=1e-3)
    (axes,) = plots.convergence(result).axes
    lines = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert lines == {
        "cce_dist": [point.cce_dist for point in result.history],
        "cce_gap": [point.cce_gap for point in result.history],
        "cce_gap target": [1e-3, 1e-3],
    }
