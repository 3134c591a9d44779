"""In the mediated game, OpenSpiel's own algorithms must find the figures of our report."""

import copy
import gc
import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import expected_game_score, exploitability, get_all_states
from open_spiel.python.observation import make_observation

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    evaluate,
    load_game,
)
from efce_spiel.equilibrium.mediating.mediated_game import mediated_game
from efce_spiel.games.keys import Keying
from tests.equilibrium.test_incentives import games, on_cells, random_device, seeds
from tests.games.test_pickling import through_pickle
from tests.support.examples import examples
from tests.support.games import Chance, Decision, Terminal, TreeGame, matrix_game, sheriff
from tests.support.playing import after, count_nodes
from tests.support.simultaneous import random_rounds

SOLVERS = {"mixed": EFCESolver, "pure": lambda game: ClassicEFCESolver(game, seed=0)}


def learned(game, kind="mixed", iterations=7):
    return after(SOLVERS[kind](game), iterations).correlation_device()


def assert_cpp_agrees(device):
    report = evaluate(device)
    mediated = mediated_game(device)
    obedient = mediated.obedient_policy()
    assert pyspiel.nash_conv(mediated, obedient) == pytest.approx(report.efce_dist, abs=1e-10)
    values = pyspiel.expected_returns(mediated.new_initial_state(), obedient, -1, True)
    assert_allclose(values, report.values, rtol=0, atol=1e-10)
    pyspiel.random_sim_test(mediated, num_sims=3, serialize=False, verbose=False)


def assert_python_agrees(device):
    report = evaluate(device)
    mediated = mediated_game(device)
    obedient = mediated.obedient_policy()
    found = exploitability.nash_conv(mediated, obedient, return_only_nash_conv=False)
    assert_allclose(found.player_improvements, report.efce_dists, rtol=0, atol=1e-10)
    policies = [obedient] * mediated.num_players()
    values = expected_game_score.policy_value(mediated.new_initial_state(), policies)
    assert_allclose(values, report.values, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "sheriff", "matrix_shapleys_game"])
def test_nash_conv_is_efce_dist(name, kind):
    game = sheriff(items=1, rounds=1) if name == "sheriff" else load_game(name)
    assert_cpp_agrees(learned(game, kind))


@examples(15)
@given(game=games, seed=seeds, members=st.integers(1, 6))
@pytest.mark.slow
def test_both_languages_agree_on_random_games(game, seed, members):
    device = CorrelationDevice.from_policies(game, random_device(game, seed, members)[1])
    assert_cpp_agrees(device)
    assert_python_agrees(device)


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize("forgetful", [False, True])
def test_simultaneous_moves_and_remembered_pasts(forgetful, kind):
    tree = GameTree.from_game(random_rounds(3, forgetful=forgetful), remember_past=True)
    assert (tree.keying is Keying.MEMORY) == forgetful
    assert_cpp_agrees(learned(tree, kind))
    assert_python_agrees(learned(tree, kind))


def test_players_that_share_a_string_and_a_chance_event_that_never_happens():
    def reply(payoff):
        return Decision(1, "move", {0: Terminal([payoff, 1]), 1: Terminal([0, payoff])})

    start = Decision(0, "move", {0: reply(3), 1: reply(-1)})
    device = learned(TreeGame(Chance([(0.0, Terminal([9, 9])), (1.0, start)]), 2))
    assert device.tree.keying is Keying.PLAYER_STRINGS
    assert_cpp_agrees(device)


def test_constant_payoffs_and_actions_without_names(tmp_path):
    lines = ['EFG 2 R "" { "A" "B" }', 'p "" 1 1 "" { "" "" } 0', *['t "" 1 "" { 1, 1 }'] * 2]
    (tmp_path / "game.efg").write_text("\n".join(lines))
    assert_cpp_agrees(learned(load_game(tmp_path / "game.efg")))


def test_a_player_sees_only_its_own_recommendation():
    game = matrix_game([[1, 0], [0, 1]], [[1, 0], [0, 1]])
    device = CorrelationDevice.from_policies(game, on_cells({(0, 0): 2, (1, 0): 1, (1, 1): 1}))
    root = mediated_game(device).new_initial_state()
    assert root.chance_outcomes() == [(0, 0.5), (1, 0.5)]
    assert root.action_to_string(1) == "recommend action 1"
    assert root.child(1).recommendation == 1

    certain = root.child(0).child(1)  # The row player disobeys. The column's advice needs no draw.
    drawn = root.child(1).child(1).child(0)
    for state in (certain, drawn):
        assert state.information_state_string() == "column\nMediator: play action 0"
    assert certain.information_state_tensor() == drawn.information_state_tensor()
    with pytest.raises(InvalidInputError, match="not legal"):
        certain.apply_action(7)


def test_the_tree_does_not_grow_with_the_members():
    game = load_game("kuhn_poker")
    few, many = (mediated_game(learned(game, iterations=count)) for count in (1, 300))
    assert count_nodes(few.new_initial_state()) == count_nodes(many.new_initial_state())
    one_plan = mediated_game(learned(game, "pure", iterations=1))
    assert count_nodes(one_plan.new_initial_state()) == count_nodes(game.new_initial_state())


@pytest.mark.parametrize(
    "game",
    [load_game("kuhn_poker"), random_rounds(3), load_game("dark_hex(num_rows=2,num_cols=2)")],
    ids=["own", "none", "too coarse"],
)
def test_tensors_tell_the_same_infosets_apart_as_strings(game):
    states = get_all_states.get_all_states(mediated_game(learned(game)), include_terminals=False)
    pairs = {
        (state.information_state_string(), tuple(state.information_state_tensor()))
        for state in states.values()
    }
    strings, tensors = zip(*pairs, strict=True)
    assert len(set(strings)) == len(set(tensors)) == len(pairs)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, through_pickle])
def test_a_state_is_duplicated_at_every_step(duplicate):
    state = mediated_game(learned(load_game("kuhn_poker"))).new_initial_state()
    while not state.is_terminal():
        twin = duplicate(state)
        assert (str(twin), twin.recommendation) == (str(state), state.recommendation)
        action = state.legal_actions()[-1]
        twin.apply_action(action)
        assert twin.history() == [*state.history(), action]
        state.apply_action(action)
    assert twin.returns() == state.returns()


def test_an_observer_needs_no_type():
    mediated = mediated_game(learned(load_game("kuhn_poker")))
    state = mediated.new_initial_state().child(0).child(1).child(0)
    observation = pyspiel._Observation(mediated, mediated.make_observer({}))
    assert observation.string_from(state, 0) == state.information_state_string(0)


def test_an_agent_can_play_it():
    environment = rl_environment.Environment(mediated_game(learned(load_game("kuhn_poker"))))
    gc.collect()
    step = environment.reset()
    while not step.last():
        step = environment.step([environment.get_state.recommendation])
    assert sorted(np.abs(step.rewards)) in ([1, 1], [2, 2])


def test_the_policy_survives_pickling_and_tabulating():
    device = learned(load_game("kuhn_poker"))
    obedient = pickle.loads(pickle.dumps(mediated_game(device).obedient_policy()))
    found = exploitability.nash_conv(obedient.game, obedient.to_tabular(), use_cpp_br=True)
    assert found == pytest.approx(evaluate(device).efce_dist)


def test_what_is_refused():
    device = learned(load_game("kuhn_poker"))
    with pytest.raises(InvalidInputError, match="CorrelationDevice"):
        mediated_game(device.game)
    with pytest.raises(GameTooLargeError, match=r"compress.*max_bytes"):
        mediated_game(device, max_bytes=100)
    mediated = mediated_game(device)
    with pytest.raises(InvalidInputError, match="underlying"):
        mediated.obedient_policy().action_probabilities("0pb")
    public = pyspiel.IIGObservationType(
        perfect_recall=False, private_info=pyspiel.PrivateInfoType.NONE
    )
    with pytest.raises(InvalidInputError, match="one player"):
        make_observation(mediated, public)
