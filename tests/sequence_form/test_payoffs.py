"""The plain payoff table's kernels equal literal sums, and its arrays cannot be changed."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import GameTree, load_game
from efce_spiel.numerics import threads
from tests.support.tables import literal_gradients, literal_influence, random_groups, random_table

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 5), st.integers(0, 900))
def test_group_kernels_write_one_players_literal_sums(seed, players, rows):
    rng = np.random.default_rng(seed)
    table = random_table(rng, players, rows)
    bounds = table.sequence_bounds
    profiles = random_groups(rng, 3, bounds[-1])
    coefficients = random_groups(rng, 3, bounds[-1]) - 0.5
    for player in range(players):
        own = np.zeros((bounds[-1], 1), bool)
        own[bounds[player] : bounds[player + 1]] = True

        out = np.full_like(profiles, 7.0)
        table.group_gradients(profiles, out, range(player, player + 1))
        expected = np.where(own, literal_gradients(table, profiles), 7.0)
        np.testing.assert_allclose(out, expected, rtol=0, atol=1e-12)

        out = np.full_like(profiles, 7.0)
        table.group_influence(profiles, coefficients, player, out)
        expected = np.where(own, literal_influence(table, profiles, coefficients, player), 7.0)
        np.testing.assert_allclose(out, expected, rtol=0, atol=1e-12)


def test_group_kernels_give_the_same_bits_on_threads(monkeypatch):
    rng = np.random.default_rng(0)
    table = random_table(rng, 3, 900)
    profiles = random_groups(rng, 3, table.sequence_bounds[-1])
    coefficients = random_groups(rng, 3, table.sequence_bounds[-1])

    def results():
        out = np.zeros((2, *profiles.shape))
        table.group_gradients(profiles, out[0])
        table.group_influence(profiles, coefficients, 1, out[1])
        return out

    alone = results()
    monkeypatch.setattr(threads, "MIN_WORK", 1)
    np.testing.assert_array_equal(results(), alone)


@pytest.mark.parametrize("copy", [lambda held: held, lambda held: pickle.loads(pickle.dumps(held))])
def test_the_arrays_of_a_tree_are_read_only(copy):
    tree = GameTree.from_game(load_game("kuhn_poker"))
    forest = copy(tree.forest)
    treeplex = copy(tree.players[0])
    table = copy(tree.payoffs.table())
    arrays = [*forest, table.sequences, table.payoffs, table.sequence_bounds]
    arrays += [treeplex.parent_sequence, treeplex.first_sequence, treeplex.actions]
    arrays += [treeplex.num_actions, treeplex.infoset_of, treeplex.num_triggers]
    assert not any(array.flags.writeable for array in arrays)
