"""Outcomes, joint tables, recommendations and reports, in the game's own words."""

import collections
import json
from xml.etree import ElementTree

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    GameTooLargeError,
    InvalidInputError,
    UnsupportedGameError,
    evaluate,
    load_game,
)
from efce_spiel.equilibrium import outcomes as reading
from efce_spiel.games.sources.tensor_game import NamedTensorGame
from tests.support.games import biased_shapley, random_game
from tests.support.playing import after, endings

ENTRY = """EFG 2 R "Market entry" { "Entrant" "Incumbent" }
p "" 1 1 "Enter?" { "in" "out" } 0
  p "" 2 1 "Respond" { "fight" "share" } 0
    t "" 1 "war" { -1, -1 }
    p "" 1 2 "Expand?" { "yes" "no" } 0
      t "" 2 "" { 3, 1 }
      t "" 3 "" { 2, 2 }
  t "" 4 "monopoly" { 0, 5 }
"""


@pytest.fixture
def entry(tmp_path):
    (tmp_path / "entry.efg").write_text(ENTRY)
    return load_game(tmp_path / "entry.efg")


def plan(enter, respond, expand):
    return {"Enter?": {enter: 1}, "Respond": {respond: 1}, "Expand?": {expand: 1}}


@given(seed=st.integers(0, 10**6))
def test_outcomes_are_those_of_playing_every_member(seed):
    game = random_game(seed, players=1 + seed % 3)
    device = after(EFCESolver(game), 4).correlation_device()
    expected = collections.Counter()
    for weight, member in device.to_openspiel():
        for reach, state in endings(game, member):
            expected[(*state.history(), *state.returns())] += weight * reach
    outcomes = device.outcomes()
    assert {o.actions + o.returns: o.probability for o in outcomes} == pytest.approx(expected)
    probabilities = [outcome.probability for outcome in outcomes]
    assert probabilities == sorted(probabilities, reverse=True)
    assert device.outcomes(limit=2) == outcomes[:2]


def test_outcomes_use_the_files_names(entry):
    device = CorrelationDevice.from_policies(entry, [(1, plan(1, 0, 0)), (3, plan(0, 1, 1))])
    assert device.outcomes() == [
        (0.75, ("in", "share", "no"), (0, 1, 1), (2, 2)),
        (0.25, ("out",), (1,), (0, 5)),
    ]


@pytest.mark.parametrize("change", ["more actions", "another infoset"])
def test_outcomes_of_a_game_that_has_changed_are_refused(change):
    game = biased_shapley()
    device = after(EFCESolver(game), 3).correlation_device()
    if change == "more actions":
        game.root.children[3] = game.root.children[0]
    else:
        game.root.infoset = "renamed"
    with pytest.raises(UnsupportedGameError, match="no longer"):
        device.outcomes()


def test_too_many_outcomes_are_refused(entry, monkeypatch):
    monkeypatch.setattr(reading, "_MAX_TERMINALS", 3)
    with pytest.raises(GameTooLargeError, match="Mediator"):
        CorrelationDevice.from_policies(entry, [(1, plan(0, 0, 0))]).outcomes()


def test_recommendations_are_conditional_on_the_players_own_plan(entry):
    members = [(4, plan(1, 0, 0)), (1, plan(0, 1, 0)), (3, plan(0, 1, 1))]
    device = CorrelationDevice.from_policies(entry, members)
    assert device.recommendations(0, "Enter?") == [(0, "in", 0.5), (1, "out", 0.5)]
    assert device.recommendations(0, "Expand?") == [(0, "yes", 0.25), (1, "no", 0.75)]
    assert CorrelationDevice.from_policies(entry, members[:1]).recommendations(0, "Expand?") == []


def test_a_wrong_infoset_gets_the_nearest_names(entry):
    device = CorrelationDevice.from_policies(entry, [(1, plan(0, 0, 0))])
    with pytest.raises(InvalidInputError, match=r"Nearest: \['Expand\?'"):
        device.recommendations(0, "Expand")
    for player, infoset in [(1, "Enter?"), (2, "Enter?"), (0, ["Enter?"])]:
        with pytest.raises(InvalidInputError, match="layer"):
            device.recommendations(player, infoset)
    with pytest.raises(InvalidInputError, match="limit"):
        device.outcomes(-1)
    with pytest.raises(InvalidInputError, match=r"outcomes\(\)"):
        device.joint_table()


def test_the_joint_table_of_a_known_device():
    game = pyspiel.create_matrix_game(
        "chicken", "Chicken", ["stop", "go"], ["wait", "dash", "turn"], *np.zeros((2, 2, 3))
    )
    row, column = (p.infosets[0] for p in EFCESolver(game).tree.players)
    members = [(1, {row: {0: 1}, column: {1: 0.5, 2: 0.5}}), (3, {row: {1: 1}, column: {0: 1}})]
    table = CorrelationDevice.from_policies(game, members).joint_table()
    assert table.action_names == [["stop", "go"], ["wait", "dash", "turn"]]
    assert table.probabilities.tolist() == [[0, 0.125, 0.125], [0.75, 0, 0]]


@pytest.mark.parametrize("shape", [(3,), (1, 4), (2, 3, 4), (2, 1, 3, 2)])
def test_the_joint_table_holds_the_outcomes(shape, monkeypatch):
    monkeypatch.setattr(reading, "_PRODUCT_FLOATS", 20)  # Several passes in each.
    payoffs = np.random.default_rng(0).random((len(shape), *shape))
    game = NamedTensorGame("", [""] * len(shape), [list("abcd"[:n]) for n in shape], payoffs)
    device = after(EFCESolver(game), 30).correlation_device()
    expected = np.zeros(shape)
    for outcome in device.outcomes():
        expected[outcome.actions] = outcome.probability
    np.testing.assert_allclose(device.joint_table().probabilities, expected)


def test_a_report_reads_in_the_files_words_and_goes_into_json(entry):
    device = CorrelationDevice.from_policies(entry, [(1, plan(0, 0, 0))])
    report = evaluate(device)
    assert json.loads(json.dumps(report.to_dict()))["worst_trigger"] == {
        **{"player": 1, "player_name": "Incumbent", "infoset": "Respond"},
        **{"action": 0, "action_name": "fight", "gain": 2, "continuation": {"Respond": 1}},
    }
    assert repr(report).startswith("Report(values=[-1, -1], welfare=-2, efce_gap=2, efcce_gap=")
    assert "'fight'" in repr(report)
    assert repr(device) == "CorrelationDevice('Market entry', 1 pure member)"


def test_recommendations_in_play_are_conditional_on_arriving(entry):
    device = CorrelationDevice.from_policies(entry, [(3, plan(1, 0, 0)), (1, plan(0, 1, 0))])
    assert device.recommendations(1, "Respond") == [(0, "fight", 0.75), (1, "share", 0.25)]
    assert device.recommendations(1, "Respond", in_play=True) == [(0, "fight", 0), (1, "share", 1)]
    threat = CorrelationDevice.from_policies(entry, [(1, plan(1, 0, 0))])
    assert threat.recommendations(1, "Respond", in_play=True) == []
    with pytest.raises(InvalidInputError, match="in_play"):
        device.recommendations(1, "Respond", in_play="no")


@given(seed=st.integers(0, 10**6))
def test_recommendations_in_play_are_what_a_spectator_counts(seed):
    game = random_game(seed, players=1 + seed % 3)
    device = after(EFCESolver(game), 4).correlation_device()
    counts = collections.defaultdict(collections.Counter)
    for weight, member in device:
        for reach, ending in endings(game, member):
            state = game.new_initial_state()
            for action in ending.history():
                if not state.is_chance_node():
                    infoset = (state.current_player(), state.information_state_string())
                    counts[infoset][action] += weight * reach
                state.apply_action(action)
    for (player, key), count in counts.items():
        found = device.recommendations(player, key, in_play=True)
        expected = [count[advice.action] / count.total() for advice in found]
        assert [advice.probability for advice in found] == pytest.approx(expected)
        assert sum(expected) == pytest.approx(1)


def html_rows(thing):
    """The text of each row, as a parser reads it. A name that became markup would be missing."""
    page = ElementTree.fromstring(f"<div>{thing._repr_html_()}</div>")
    assert all("$" not in text or text == "$" for text in page.itertext())
    return [["".join(entry.itertext()) for entry in row] for row in page.iter("tr")]


@pytest.mark.parametrize("players", [2, 3])
def test_names_stay_text_in_a_notebook(players):
    names = ["<b>$1 or $2</b>", "a&b\x1b"]
    payoffs = np.zeros((players, *[2] * players))
    payoffs[0, 1] = 1
    game = NamedTensorGame("", ["<i>"] * players, [names] * players, payoffs)
    keys = [player.infosets[0] for player in EFCESolver(game).tree.players]
    device = CorrelationDevice.from_policies(game, [(1, {key: {0: 1} for key in keys})])

    assert html_rows(device.recommendations(0, keys[0]))[1:] == [
        ["0", names[0], "1"],
        ["1", "a&b\\x1b", "0"],
    ]
    assert html_rows(device.outcomes())[1][:2] == ["1", " > ".join([names[0]] * players)]
    first_row = [names[0], "1", "0"] if players == 2 else [*[names[0]] * 3, "1"]
    assert html_rows(device.joint_table())[1] == first_row
    report = html_rows(evaluate(device))
    assert report[2][:4] == ["efce_gap", "1", "1", "0"]
    assert (report[-1][0], report[-1][2:]) == ("<i>", [names[0], "1"])
