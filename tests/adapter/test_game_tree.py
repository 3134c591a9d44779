"""A tree converts policies to sequence form and back, and nothing that it hands out changes it."""

import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python import policy

from efce_spiel import EFCESolver, GameTree, InvalidInputError, Mediator, load_game
from tests.support.games import random_game
from tests.support.playing import after, expected_returns
from tests.support.simultaneous import random_rounds

KUHN = GameTree.from_game(load_game("kuhn_poker"))


@given(seed=st.integers(0, 10**6), players=st.integers(1, 3))
def test_a_policy_keeps_its_values_in_sequence_form_and_back(seed, players):
    tree = GameTree.from_game(random_game(seed, players))
    generator = np.random.default_rng(seed)
    table = {}
    for treeplex in tree.players:
        for infoset, key in enumerate(treeplex.infosets):
            actions = treeplex.actions[treeplex.sequences(infoset)].tolist()
            table[key] = list(zip(actions, generator.dirichlet([1] * len(actions)), strict=True))
    expected = expected_returns(tree.game, pyspiel.TabularPolicy(table))

    strategies = tree.to_sequence_form(table)
    gradients = tree.gradients(strategies)
    values = [strategies[player] @ gradients[player] for player in range(players)]
    assert values == pytest.approx(expected)
    assert expected_returns(tree.game, tree.to_policy(strategies)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sequence", "weight", "fault"),
    [
        (0, 2.0, "empty sequence has the weight 2"),
        (1, -0.5, "sequence 1 has the weight -0.5"),
        (2, np.nan, "sequence 2 has the weight nan"),
        (3, 0.75, "sum to 1.25, but its parent sequence has 1"),
    ],
)
def test_a_vector_that_is_no_strategy_is_refused(sequence, weight, fault):
    strategies = KUHN.to_sequence_form(policy.UniformRandomPolicy(KUHN.game))
    strategies[1][sequence] = weight
    with pytest.raises(InvalidInputError, match=f"player 1 .*{fault}"):
        KUHN.to_policy(strategies)


@pytest.mark.parametrize("strategies", [None, [], [[1.0], [1.0]], ["a", "b"]])
def test_strategies_of_the_wrong_shape_are_refused(strategies):
    with pytest.raises(InvalidInputError, match="one strategy for each player"):
        KUHN.to_policy(strategies)


@pytest.mark.parametrize("origin", ["walk", "pickle", "file"])
def test_every_array_of_a_tree_is_read_only(origin, tmp_path):
    tree = KUHN
    if origin == "pickle":
        tree = pickle.loads(pickle.dumps(KUHN))
    elif origin == "file":
        EFCESolver(KUHN).save(tmp_path / "solver")
        tree = EFCESolver.load(tmp_path / "solver").tree
    table = tree.payoffs.table()
    arrays = [tree.lowest_payoffs, tree.highest_payoffs, tree.fingerprint, *tree.forest]
    arrays += [table.sequences, table.payoffs, table.sequence_bounds]
    for treeplex, histories in zip(tree.players, tree.histories, strict=True):
        arrays += [treeplex.parent_sequence, treeplex.first_sequence, treeplex.actions, *histories]
    for array in arrays:
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0


def test_spoiling_one_policys_tables_leaves_the_next_whole():
    solver = after(EFCESolver(KUHN), 3)
    spoilt = solver.average_policy()
    expected = spoilt.to_dict()
    spoilt.state_lookup.clear()
    spoilt.states_per_player[0].clear()
    spoilt.legal_actions_mask[:] = 0
    fresh = solver.average_policy()
    assert fresh.to_dict() == expected
    assert len(fresh.states_per_player[0]) == 6
    assert fresh.legal_actions_mask.all()


@pytest.mark.parametrize("keys", ["history", "memory"])
def test_bots_play_a_game_with_idle_players(keys):
    information = pyspiel.GameType.Information.PERFECT_INFORMATION
    fields = {"information": information} if keys == "history" else {}
    game = random_rounds(1, 3, forgetful=True, **fields)
    assert None in game.root.infosets
    tree = GameTree.from_game(game, remember_past=True)
    device = after(EFCESolver(tree), 3).correlation_device()
    possible = {tuple(outcome.returns) for outcome in device.outcomes()}
    bots = Mediator(device, seed=0).bots()
    for seed in range(5):
        assert tuple(pyspiel.evaluate_bots(game.new_initial_state(), bots, seed)) in possible
