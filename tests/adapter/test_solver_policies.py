"""The policies of OpenSpiel's solvers are measured as OpenSpiel measures them, wrapped or not."""

import collections
import functools

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy
from open_spiel.python.algorithms import (
    best_response,
    cfr,
    discounted_cfr,
    expected_game_score,
    exploitability,
    external_sampling_mccfr,
    fictitious_play,
    outcome_sampling_mccfr,
)

from efce_spiel import CorrelationDevice, GameTree, InvalidInputError, evaluate, load_game

GAMES = {
    "plain": "kuhn_poker",
    "converted": "goofspiel(num_cards=3,imp_info=True,points_order=descending)",
    "wrapped": "liars_dice_ir(dice_sides=3,bidding_rule=reset-quantity)",
    "converted and wrapped": "goofspiel(num_cards=4,points_order=descending)",
}

# Each solver, its method for an iteration, and its methods for policies.
_CFR = "evaluate_and_update_policy"
SOLVERS = {
    "C++ CFR": (pyspiel.CFRSolver, _CFR, "average_policy current_policy tabular_average_policy"),
    "C++ CFR+": (pyspiel.CFRPlusSolver, _CFR, "average_policy"),
    "C++ external": (pyspiel.ExternalSamplingMCCFRSolver, "run_iteration", "average_policy"),
    "C++ outcome": (pyspiel.OutcomeSamplingMCCFRSolver, "run_iteration", "average_policy"),
    "CFR": (cfr.CFRSolver, _CFR, "average_policy current_policy"),
    "DCFR": (discounted_cfr.DCFRSolver, _CFR, "average_policy"),
    "external": (external_sampling_mccfr.ExternalSamplingSolver, "iteration", "average_policy"),
    "outcome": (outcome_sampling_mccfr.OutcomeSamplingSolver, "iteration", "average_policy"),
}


@functools.cache
def tree_of(name):
    return GameTree.from_game(load_game(GAMES[name]), remember_past=True)


def measure(tree, joint_policy):
    return evaluate(CorrelationDevice.from_policies(tree, [(1, joint_policy)]))


@pytest.mark.parametrize("solver_name", SOLVERS)
@pytest.mark.parametrize(
    ("game_name", "view"),
    [
        ("plain", "game"),
        ("converted", "game"),
        ("wrapped", "game"),
        ("wrapped", "sequential_game"),
        ("converted and wrapped", "game"),
        ("converted and wrapped", "sequential_game"),
    ],
)
@pytest.mark.slow
def test_every_solvers_policy(solver_name, game_name, view):
    tree = tree_of(game_name)
    game = getattr(tree, view)
    solver_class, iterate, methods = SOLVERS[solver_name]
    solver = solver_class(game)
    for _ in range(2 if iterate == _CFR else 30):
        getattr(solver, iterate)()
    uniform = policy.UniformRandomPolicy(game)
    uniform_values = measure(tree, uniform).values
    for method in methods.split():
        theirs = getattr(solver, method)()
        # Against uniform play, because a symmetric game would hide a misreading of both players.
        pairs = [[theirs, uniform], [uniform, theirs]]
        values = np.array([measure(tree, pair).values for pair in pairs])
        root = game.new_initial_state()
        expected = [expected_game_score.policy_value(root, pair) for pair in pairs]
        np.testing.assert_allclose(values, expected, atol=1e-9)
        assert np.abs(values - uniform_values).max() > 1e-6


def test_the_distance_of_a_policy_that_answers_unknown_infosets_with_uniform_play():
    tree = tree_of("converted and wrapped")
    solver = pyspiel.ExternalSamplingMCCFRSolver(tree.sequential_game)
    for _ in range(300):
        solver.run_iteration()
    average = solver.average_policy()
    expected = pyspiel.nash_conv(tree.sequential_game, average, True)
    assert measure(tree, average).cce_dist == pytest.approx(expected)


def test_fictitious_play_and_best_responses():
    tree = tree_of("converted")
    solver = fictitious_play.XFPSolver(tree.game)
    solver.iteration()
    average = solver.average_policy()
    report = measure(tree, average)
    assert report.cce_dist == pytest.approx(exploitability.nash_conv(tree.game, average))
    response = best_response.BestResponsePolicy(tree.game, 0, average)
    best_value = response.value(tree.game.new_initial_state())
    assert measure(tree, [response, average]).values[0] == pytest.approx(best_value)


def test_tables_with_a_default_are_read_by_the_strings_that_they_know():
    tree = GameTree.from_game(load_game("matrix_rps"))
    root = tree.original_game.new_initial_state()
    known = {root.information_state_string(0): [(0, 1.0), (1, 0.0), (2, 0.0)]}
    uniform = [(action, 1 / 3) for action in range(3)]
    table = collections.defaultdict(lambda: uniform, known)
    row, column = tree.to_sequence_form(table)
    assert row.tolist() == [1, 1, 0, 0]
    assert column == pytest.approx([1, 1 / 3, 1 / 3, 1 / 3])


def trained(solver_name, game, iterations):
    solver_class, iterate, _ = SOLVERS[solver_name]
    solver = solver_class(game)
    for _ in range(iterations):
        getattr(solver, iterate)()
    return solver


@pytest.mark.parametrize("solver_name", ["C++ external", "C++ outcome", "external", "outcome"])
def test_mccfr_is_refused_for_another_game_but_not_for_infosets_that_it_has_missed(solver_name):
    leduc = load_game("leduc_poker")
    solver = trained(solver_name, leduc, iterations=1)
    with pytest.raises(InvalidInputError, match="another game"):
        measure(tree_of("plain"), solver.average_policy())
    solver = trained(solver_name, load_game("kuhn_poker"), iterations=1)
    average = solver.average_policy()
    root = tree_of("plain").game.new_initial_state()
    expected = expected_game_score.policy_value(root, [average, average])
    assert measure(tree_of("plain"), average).values == pytest.approx(expected)


def test_policies_that_would_answer_for_another_game_are_refused():
    fair = [(0, 0.5), (1, 0.5)]
    for foreign in [
        policy.TabularPolicy(load_game("kuhn_poker(players=3)")),  # It has all the strings.
        collections.defaultdict(lambda: fair, {"elsewhere": fair}),
        pyspiel.PartialTabularPolicy({"elsewhere": fair}),
    ]:
        with pytest.raises(InvalidInputError, match="another game"):
            measure(tree_of("plain"), foreign)


def test_policies_that_are_truly_uniform_are_taken():
    game = load_game("kuhn_poker")
    for uniform in [
        pyspiel.UniformPolicy(),
        pyspiel.UniformRandomPolicy(game),
        pyspiel.PartialTabularPolicy(),
        policy.UniformRandomPolicy(game),
        collections.defaultdict(lambda: [(0, 0.5), (1, 0.5)]),
    ]:
        assert measure(tree_of("plain"), uniform).values == pytest.approx([0.125, -0.125])


class ReadsAnyString:
    """It answers any string, and does not name its game."""

    def action_probabilities(self, state, player=None):
        player = state.current_player() if player is None else player
        is_converted = state.information_state_string(player).startswith("Current player")
        return {state.legal_actions(player)[int(is_converted)]: 1.0}


def test_a_policy_whose_game_cannot_be_told_is_refused_until_it_names_one():
    tree = GameTree.from_game(load_game("matrix_rps"))
    nameless = ReadsAnyString()
    with pytest.raises(InvalidInputError, match="Cannot tell which game"):
        tree.to_sequence_form(nameless)
    nameless.game = tree.original_game
    assert tree.to_sequence_form(nameless)[0].tolist() == [1, 1, 0, 0]
    nameless.game = tree.game
    assert tree.to_sequence_form(nameless)[0].tolist() == [1, 0, 1, 0]
