"""OpenSpiel's tools take our policies, and `from_policies` takes theirs."""

import copy
import math
import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python import policy
from open_spiel.python.algorithms import cfr, expected_game_score, exploitability

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    evaluate,
    load_game,
)
from tests.support.games import random_game
from tests.support.playing import after, endings, expected_returns, figures

KUHN = load_game("kuhn_poker")
TREE = GameTree.from_game(KUHN)


def measure(game, joint_policy):
    return evaluate(CorrelationDevice.from_policies(game, [(1, joint_policy)]))


def uniform_table():
    return {key: {0: 0.5, 1: 0.5} for key in policy.TabularPolicy(KUHN).state_lookup}


@pytest.mark.parametrize(
    "name",
    [
        "kuhn_poker(players=3)",
        "python_kuhn_poker",
        "matrix_rpsw",
        "catch(rows=3,columns=3)",
        "goofspiel(num_cards=3,points_order=descending)",
    ],
)
def test_openspiels_tools_agree_with_us(name):
    solver = after(EFCESolver(load_game(name)), 4)
    game = solver.game
    for python, cpp in (
        (solver.average_policy(), solver.tabular_average_policy()),
        (solver.current_policy(), solver.tabular_current_policy()),
    ):
        ours = measure(solver.tree, python)
        assert exploitability.nash_conv(game, python) == pytest.approx(ours.efce_dist)
        assert pyspiel.nash_conv(game, cpp) == pytest.approx(ours.efce_dist)
        converted = policy.python_policy_to_pyspiel_policy(python)
        assert pyspiel.nash_conv(game, converted) == pytest.approx(ours.efce_dist)
        root, each = game.new_initial_state(), [python] * game.num_players()
        assert expected_game_score.policy_value(root, each) == pytest.approx(ours.values)
    theirs = pyspiel.cce_dist(game, solver.correlation_device().to_openspiel())
    assert theirs.dist_value == pytest.approx(solver.report().cce_dist)


@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "leduc_poker"])
def test_our_table_is_laid_out_as_openspiels(name):
    game = load_game(name)
    ours, theirs = EFCESolver(game).average_policy(), policy.TabularPolicy(game)
    assert ours.state_lookup == theirs.state_lookup
    assert ours.states_per_player == theirs.states_per_player
    np.testing.assert_array_equal(ours.legal_actions_mask, theirs.legal_actions_mask)
    np.testing.assert_allclose(ours.action_probability_array, theirs.action_probability_array)
    np.testing.assert_array_equal(ours.state_in, theirs.state_in)
    assert [state.information_state_string() for state in ours.states] == list(ours.state_lookup)


def test_the_average_policy_weights_each_iteration_by_its_reach():
    solver, reach, passes = EFCESolver(KUHN), 0.0, 0.0
    for iteration in range(1, 8):
        current = solver.current_policy()
        reach += (weight := iteration**2 * current.policy_for_key("1")[0])
        passes += weight * current.policy_for_key("1pb")[0]
        solver.evaluate_and_update_policy()
    assert solver.average_policy().policy_for_key("1pb")[0] == pytest.approx(passes / reach)


@pytest.mark.parametrize("method", ["current_policy", "average_policy"])
def test_policies_are_fresh(method):
    solver = after(EFCESolver(TREE), 5)
    spoilt, kept = getattr(solver, method)(), getattr(solver, method)()
    before = kept.action_probability_array.copy()
    spoilt.action_probability_array[:] = 0
    np.testing.assert_array_equal(getattr(solver, method)().action_probability_array, before)
    solver.run(5)
    np.testing.assert_array_equal(kept.action_probability_array, before)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]
)
def test_a_copied_policy_plays_alike_and_stands_alone(duplicate):
    solver = after(EFCESolver(load_game("catch(rows=3,columns=3)")), 2)
    original = solver.average_policy()
    values, twin = expected_returns(solver.game, original), duplicate(original)
    original.action_probability_array[:] = 0
    assert expected_returns(twin.game, twin) == pytest.approx(values)


def test_a_sample_is_one_of_the_devices_pure_plans():
    device = after(ClassicEFCESolver(TREE, seed=0), 3).correlation_device()

    def histories(plan):
        return {tuple(state.history()) for _, state in endings(KUHN, plan)}

    members = [histories(member) for _, member in device.to_openspiel()]
    samples = [device.sample(seed) for seed in range(30)]
    assert {members.index(histories(sample)) for sample in samples} == {0, 1, 2}
    assert all(set(sample.action_probability_array.flat) == {0, 1} for sample in samples)


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_any_kind_of_seed_fixes_a_sample(make):
    device = after(EFCESolver(TREE), 1).correlation_device()
    tables = [device.sample(make(seed)).action_probability_array.tolist() for seed in (1, 1, 2)]
    assert tables[0] == tables[1] != tables[2]


def test_the_output_of_cfr_can_be_measured_in_every_form():
    python, cpp = cfr.CFRSolver(KUHN), pyspiel.CFRSolver(KUHN)
    for _ in range(5):
        python.evaluate_and_update_policy()
        cpp.evaluate_and_update_policy()
    average = python.average_policy()
    expected = exploitability.nash_conv(KUHN, average)
    for form in (
        average,
        average.to_dict(),
        {key: dict(pairs) for key, pairs in average.to_dict().items()},
        cpp.average_policy(),
        cpp.tabular_average_policy(),
        [average, cpp.tabular_average_policy()],
    ):
        assert measure(TREE, form).efce_dist == pytest.approx(expected)


def test_each_player_may_have_its_own_policy():
    always_pass = policy.FirstActionPolicy(KUHN)
    always_bet = {key: {1: 1} for key in uniform_table()}
    assert measure(TREE, [always_pass, always_bet]).values == pytest.approx([-1, 1])
    assert measure(TREE, [always_bet, always_pass]).values == pytest.approx([1, -1])


@pytest.mark.parametrize("name", ["matrix_bos", "catch(rows=3,columns=3)"])
def test_a_policy_made_for_the_original_game_is_understood(name):
    game = load_game(name)
    for theirs in (policy.UniformRandomPolicy(game), policy.FirstActionPolicy(game)):
        assert measure(game, theirs).values == pytest.approx(expected_returns(game, theirs))


class ReadsTensors(policy.Policy):
    """Like a network, it takes whatever tensor it is given."""

    def action_probabilities(self, state, player_id=None):
        player = state.current_player() if player_id is None else player_id
        tensor, actions = state.observation_tensor(player), state.legal_actions(player)
        return {actions[int(np.flatnonzero(tensor).sum()) % len(actions)]: 1.0}


@pytest.mark.parametrize(
    "name",
    ["catch(rows=4,columns=3)", "oshi_zumo(coins=4,size=1,horizon=3)", "goofspiel(num_cards=3)"],
)
def test_a_policy_is_shown_the_states_of_its_own_game(name):
    game = load_game(name)
    network = ReadsTensors(game, list(range(game.num_players())))
    outcomes = CorrelationDevice.from_policies(game, [(1, network)]).outcomes()
    assert {outcome.actions for outcome in outcomes} == {
        tuple(state.history()) for _, state in endings(game, network)
    }


def test_policies_of_one_class_may_be_made_for_different_games():
    tree = GameTree.from_game(load_game("goofspiel(num_cards=3,imp_info=True)"))
    noise = np.random.RandomState(0)
    games = [tree.original_game, tree.sequential_game, tree.original_game]
    tables = [policy.TabularPolicy(game).copy_with_noise(1, 1, noise) for game in games]
    members = [(1, pyspiel.TabularPolicy(table.to_dict())) for table in tables]
    expected = np.mean(list(map(expected_returns, games, tables)), axis=0)
    values = evaluate(CorrelationDevice.from_policies(tree, members)).values
    assert values == pytest.approx(expected)


def test_a_table_made_for_a_simultaneous_game_is_understood():
    game = load_game("goofspiel(num_cards=3,imp_info=True,points_order=descending)")
    table = policy.TabularPolicy(game).copy_with_noise(1, 1, np.random.RandomState(0))
    expected = expected_returns(game, table)
    for form in (table, table.to_dict(), pyspiel.TabularPolicy(table.to_dict())):
        assert measure(game, form).values == pytest.approx(expected)


@given(seed=st.integers(0, 10**6))
def test_a_device_comes_back_from_openspiel(seed):
    solver = after(EFCESolver(random_game(seed)), 5)
    back = CorrelationDevice.from_policies(solver.tree, solver.correlation_device().to_openspiel())
    assert figures(evaluate(back)) == pytest.approx(figures(solver.report()), abs=1e-12)


def test_a_generator_may_yield_one_policy_that_it_keeps_changing():
    def members():
        table = policy.TabularPolicy(KUHN)
        for row in ([1, 0], [0, 1], [0.25, 0.75]):
            table.action_probability_array[:] = row
            yield 2, table

    device = CorrelationDevice.from_policies(TREE, members())
    assert len(device) == 3
    assert device.recommendations(0, "0")[0].probability == pytest.approx(1.25 / 3)


@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_weights_count_only_in_proportion(unit):
    passes, bets = ({key: {action: 1} for key in uniform_table()} for action in (0, 1))
    members = [(3 * unit, [passes, bets]), (0, passes), (unit, [bets, passes])]
    device = CorrelationDevice.from_policies(TREE, members)
    assert len(device) == 2
    assert evaluate(device).values == pytest.approx([-0.5, 0.5])


def test_single_precision_is_close_enough():
    table = {key: {0: np.float32(0.1), 1: np.float32(0.9)} for key in uniform_table()}
    assert measure(TREE, table).welfare == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        (None, "no entry"),
        ({}, "sum to 0"),
        ({0: 0.5, 1: 0.4}, "sum to 0.9"),
        ({0: 1.5, 1: -0.5}, "probability -0.5"),
        ({0: math.nan, 1: 1}, "probability nan"),
        ({0: 0.5, 7: 0.5}, "action 7 .* not legal"),
        ({"Pass": 1}, "action 'Pass' .* not legal"),
        ([0.5, 0.5], "legal actions"),
    ],
)
def test_a_bad_entry_is_named_with_its_member_and_infoset(entry, fault):
    table = uniform_table() | {"2b": entry}
    if entry is None:
        del table["2b"]
    with pytest.raises(InvalidInputError, match=f"member 1, at infoset '2b' of player 1.*{fault}"):
        CorrelationDevice.from_policies(TREE, [(1, uniform_table()), (1, table)])


def test_a_table_that_lacks_an_infoset_is_named_too():
    partial = {key: list(entry.items()) for key, entry in uniform_table().items() if key != "2b"}
    for table in (pyspiel.TabularPolicy(partial), policy.TabularPolicy(KUHN, players=[0])):
        with pytest.raises(InvalidInputError, match=r"member 0, at infoset .* no entry"):
            measure(TREE, table)


@pytest.mark.parametrize(
    "weight", [-1, math.nan, math.inf, 10**400, "1", None], ids="{!r:.9}".format
)
def test_a_bad_weight_is_named(weight):
    with pytest.raises(InvalidInputError, match="weight of member 1"):
        CorrelationDevice.from_policies(TREE, [(1, uniform_table()), (weight, uniform_table())])


@pytest.mark.parametrize(
    ("members", "advice"),
    [
        ([], "at least one member"),
        ([(0, uniform_table())], "at least one member"),
        ([(1e308, uniform_table())] * 2, "a finite sum"),
        (policy.TabularPolicy(KUHN), r"\[\(1, policy\)\]"),
        (uniform_table(), r"\[\(1, policy\)\]"),
        ([uniform_table()], r"\(weight, policy\) as member 0"),
        ([(uniform_table(), 1)], "weight of member 0"),
        ([(1, [uniform_table()] * 3)], "list of 2"),
        ([(1, "uniform")], "must be an OpenSpiel policy"),
    ],
)
def test_members_of_the_wrong_shape_get_advice(members, advice):
    with pytest.raises(InvalidInputError, match=advice) as caught:
        CorrelationDevice.from_policies(TREE, members)
    assert len(str(caught.value)) < 300


def test_evaluate_says_how_to_get_a_device():
    with pytest.raises(InvalidInputError, match="correlation_device"):
        evaluate(EFCESolver(TREE))
