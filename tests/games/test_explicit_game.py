"""Games written out as tables behave as pyspiel games, and damaged tables are refused."""

import copy
import dataclasses
import gc
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy
from open_spiel.python.algorithms import evaluate_bots, expected_game_score, exploitability
from open_spiel.python.bots import uniform_random

from efce_spiel.errors import FileFormatError, InvalidInputError
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.node_table import NodeTable
from efce_spiel.games.sources.tensor_game import NamedTensorGame

COPIERS = [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]
Utility = pyspiel.GameType.Utility


def guessing_table(**changes):
    """Chance hides a coin. The guesser plays action 3 or 7; the other player never moves."""
    table = NodeTable(
        title="Guess",
        player_names=["Guesser", "Onlooker"],
        strings=["guess", "heads", "tails", "peek"],
        player=np.array([-1, 0, 0, -4, -4, -4, -4]),
        infoset=np.array([-1, 0, 0, -1, -1, -1, -1]),
        edge_bounds=np.array([0, 2, 4, 6, 6, 6, 6, 6]),
        child=np.array([1, 2, 3, 4, 5, 6]),
        action=np.array([0, 1, 3, 7, 3, 7]),
        label=np.array([1, 2, 1, 2, 1, 2]),
        probability=np.array([0.25, 0.75, 0, 0, 0, 0]),
        returns=np.array([[0.0, 0], [0, 0], [0, 0], [4, 1], [0, -2], [0, 0], [4, 2]]),
    )
    return dataclasses.replace(table, **changes)


def test_declares_what_the_table_holds():
    game = ExplicitGame(guessing_table())
    assert game.player_names == ["Guesser", "Onlooker"]
    assert (game.min_utility(), game.max_utility()) == (-2, 4)
    assert (game.max_game_length(), game.max_chance_nodes_in_history()) == (1, 1)
    assert (game.num_distinct_actions(), game.max_chance_outcomes()) == (8, 2)
    assert game.get_type().chance_mode == pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC
    assert game.get_type().information == pyspiel.GameType.Information.IMPERFECT_INFORMATION


@pytest.mark.parametrize(("second_string", "perfect"), [("peek", True), ("guess", False)])
def test_information_is_perfect_when_no_two_nodes_share_a_string(second_string, perfect):
    table = guessing_table(
        strings=["guess", "heads", "tails", second_string],
        infoset=np.array([-1, 0, 3, -1, -1, -1, -1]),
    )
    information = ExplicitGame(table).get_type().information
    assert (information == pyspiel.GameType.Information.PERFECT_INFORMATION) == perfect


@pytest.mark.parametrize(
    ("payoffs", "utility", "total"),
    [
        ([[1, -1], [0.1 + 0.2, -0.3], [0, 0], [-2, 2]], Utility.ZERO_SUM, 0),
        ([[1, 2], [3, 0], [0, 3], [2, 1]], Utility.CONSTANT_SUM, 3),
        ([[1, 1], [3, 3], [0, 0], [2, 2]], Utility.IDENTICAL, None),
        ([[1e-20, 0], [0, 0], [0, 0], [0, 0]], Utility.GENERAL_SUM, None),
    ],
)
def test_utility_type(payoffs, utility, total):
    game = ExplicitGame(guessing_table(returns=np.vstack([np.zeros((3, 2)), payoffs])))
    assert (game.get_type().utility, game.utility_sum()) == (utility, total)


def test_python_algorithms():
    game = ExplicitGame(guessing_table())
    uniform = policy.TabularPolicy(game)
    assert list(uniform.state_lookup) == ["guess"]
    values = expected_game_score.policy_value(game.new_initial_state(), [uniform] * 2)
    assert values == pytest.approx([2, 0.625])
    assert exploitability.nash_conv(game, uniform) == pytest.approx(1)
    random = np.random.RandomState(0)
    bots = [uniform_random.UniformRandomBot(player, random) for player in range(2)]
    played = {
        tuple(evaluate_bots.evaluate_bots(game.new_initial_state(), bots, random))
        for _ in range(50)
    }
    assert played == {(4, 1), (0, -2), (0, 0), (4, 2)}


def test_compiled_algorithms():
    game = ExplicitGame(guessing_table())
    solver = pyspiel.CFRSolver(game)
    for _ in range(10):
        solver.evaluate_and_update_policy()
    # One uniform iterate, then nine best responses.
    assert pyspiel.nash_conv(game, solver.average_policy()) == pytest.approx(0.1)
    always_heads = pyspiel.TabularPolicy({"guess": [(3, 1.0), (7, 0.0)]})
    device = pyspiel.uniform_correlation_device([always_heads])
    assert pyspiel.cce_dist(game, device).dist_value == pytest.approx(2)
    bots = [pyspiel.make_policy_bot(game, player, 0, always_heads) for player in range(2)]
    assert pyspiel.evaluate_bots(game.new_initial_state().child(0), bots, 0) == [4, 1]


def test_states_share_the_table_and_keep_their_game_alive():
    table = guessing_table()
    root = ExplicitGame(table).new_initial_state()
    gc.collect()
    state = root.child(1)
    assert state.get_game().nodes is table
    assert root.chance_outcomes() == [(0, 0.25), (1, 0.75)]
    assert (state.legal_actions(), state.action_to_string(7)) == ([3, 7], "tails")
    assert state.information_state_string(1) == root.child(0).information_state_string(1)
    assert state.child(7).returns() == [4, 2]


@pytest.mark.parametrize("action", [0, 2, 100])
def test_illegal_action(action):
    state = ExplicitGame(guessing_table()).new_initial_state().child(0)
    with pytest.raises(InvalidInputError, match="not legal"):
        state.apply_action(action)


@pytest.mark.parametrize("copier", COPIERS)
def test_copies_of_game_and_state(copier):
    game = copier(ExplicitGame(guessing_table()))
    assert game.player_names == ["Guesser", "Onlooker"]
    assert copier(game.new_initial_state().child(0)).child(7).returns() == [0, -2]


@pytest.mark.parametrize(
    ("field", "index", "value", "complaint"),
    [
        ("player", 1, 2, "name a player"),
        ("player", 1, -2, "name a player"),
        ("player", 1, -4, "no edges"),
        ("infoset", 1, 4, "infoset must index"),
        ("infoset", 0, 0, "infoset must index"),
        ("edge_bounds", 1, 5, "must rise"),
        ("edge_bounds", 1, -(2**63), "must rise"),
        ("child", 2, 1, "after its parent"),
        ("child", 2, 7, "after its parent"),
        ("child", 2, 4, "two edges"),
        ("action", 2, -1, "action must be"),
        ("action", 2, 2**40, "action must be"),
        ("action", 0, 1, "must differ"),
        ("action", 2, 4, "same actions"),
        ("label", 0, -1, "label must index"),
        ("probability", 0, np.nan, "at least 0"),
        ("probability", 2, 0.5, "0 elsewhere"),
        ("probability", 0, 0.5, "sum to 1"),
        ("returns", 0, 1, "before the end"),
    ],
)
def test_damaged_entry(field, index, value, complaint):
    table = guessing_table()
    getattr(table, field)[index] = value
    with pytest.raises(FileFormatError, match=complaint):
        table.validate()


@pytest.mark.parametrize("copier", COPIERS)
def test_tensor_game_copies_and_takes_turns(copier):
    payoffs = np.arange(12).reshape(2, 2, 3)
    game = copier(NamedTensorGame("T", ["Row", "Column"], [["", ""], ["a", "a", "b"]], payoffs))
    assert (game.player_names, game.get_type().long_name) == (["Row", "Column"], "T")
    state = pyspiel.convert_to_turn_based(game).new_initial_state().child(1)
    assert [state.action_to_string(action) for action in state.legal_actions()] == ["a", "a", "b"]
    assert state.child(1).returns() == [4, 10]


def test_tensor_game_of_one_player():
    game = pyspiel.convert_to_turn_based(NamedTensorGame("", ["Solo"], [["a", "b"]], [[1, 5]]))
    gc.collect()
    assert exploitability.nash_conv(game, policy.TabularPolicy(game)) == pytest.approx(2)
