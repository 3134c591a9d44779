"""The picture of a tree shows the device's true probabilities, and admits what it leaves out."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from efce_spiel import ClassicEFCESolver, CorrelationDevice, load_game, plots
from efce_spiel.display import branches
from efce_spiel.display.branches import likeliest_branches
from tests.cli.test_command import ODD_LABELS
from tests.display.test_plots import drawn_texts, solved_device
from tests.equilibrium.test_reading import entry, plan  # noqa: F401
from tests.support.examples import examples
from tests.support.games import Chance, Decision, Terminal, TreeGame, random_game
from tests.support.playing import after

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def endings_shown(root):
    nodes = root.shown_nodes()
    return {tuple(node.state.history()): node.reach for node in nodes if node.state.is_terminal()}


@examples(20)
@given(seed=st.integers(0, 10**6), max_leaves=st.sampled_from([1, 3, 1000]))
def test_each_ending_has_its_probability(seed, max_leaves):
    solver = ClassicEFCESolver(random_game(seed, players=1 + seed % 3), seed=0)
    device = after(solver, 9).correlation_device()
    expected = {outcome.actions: outcome.probability for outcome in device.outcomes()}
    shown = endings_shown(likeliest_branches(device, max_leaves))
    assert shown == pytest.approx({history: expected.get(history, 0) for history in shown})
    assert 0 < len(shown) <= max_leaves
    if max_leaves == 1000:
        assert len(shown) == device.tree.num_terminals


def test_a_device_too_large_for_memory_is_read_in_passes(monkeypatch):
    device = solved_device(load_game("kuhn_poker"))
    expected = endings_shown(likeliest_branches(device, 30))
    monkeypatch.setattr(branches, "MAX_OPENSPIEL_BYTES", 0)
    assert endings_shown(likeliest_branches(device, 30)) == pytest.approx(expected)


def test_a_threat_is_shown_where_play_never_leads(entry):
    members = [(3, plan(1, 0, 0)), (1, plan(1, 1, 0)), (1e-9, plan(0, 1, 1))]
    texts = drawn_texts(plots.tree(CorrelationDevice.from_policies(entry, members)))
    assert {"out  100%", "in  0%", "fight  75%", "share  25%"} <= texts
    assert {"yes", "no"} <= texts  # The entrant has disobeyed, so it is told nothing.
    assert {"Enter?", "Respond", "Entrant", "Incumbent", "(0, 5)", "(-1, -1)"} <= texts
    assert not any("Cut" in text for text in texts)


def test_a_large_tree_is_cut_and_says_so():
    device = solved_device(load_game("kuhn_poker(players=3)"))
    (axes,) = plots.tree(device, max_leaves=8).axes
    assert "Cut to its likeliest branches: 8 of 312 endings" in axes.get_title()


def test_a_deep_tree_is_cut_and_a_bare_one_is_drawn():
    node = Terminal([1])
    assert "(1)" in drawn_texts(plots.tree(solved_device(TreeGame(node, 1))))
    for depth in range(40):
        node = Decision(0, str(depth), {0: node})
    texts = drawn_texts(plots.tree(solved_device(TreeGame(node, 1))))
    assert "..." in texts
    assert any("0 of 1 endings" in text for text in texts)


def test_no_two_labels_overlap():
    figure = plots.tree(solved_device(load_game("kuhn_poker")))
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) > 100
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_labels_stay_text(tmp_path):
    (tmp_path / "odd.efg").write_text(ODD_LABELS, encoding="utf-8")
    texts = " ".join(drawn_texts(plots.tree(solved_device(load_game(tmp_path / "odd.efg")))))
    assert "$5 or $^\\x1b[2J\\n" in texts


def test_infosets_go_by_name_or_have_a_key_and_eighths_are_not_rounded():
    long_name = "The seller has seen that the car is a lemon"
    ends = {0: Terminal([1]), 1: Terminal([0])}
    deals = [
        (5 / 8, Decision(0, "Seller: high quality", ends)),
        (3 / 8, Decision(0, long_name, ends)),
    ]
    texts = drawn_texts(plots.tree(solved_device(TreeGame(Chance(deals), 1))))
    assert {"Seller: high quality", "#1"} <= texts
    assert any(text.endswith(f"#1: {long_name}") for text in texts)
    assert sum(text.endswith(("  62.5%", "  37.5%")) for text in texts) == 2
