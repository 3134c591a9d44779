"""Which infosets go alone, and the memory that this saves."""

import numpy as np
import pytest

from efce_spiel import GameTree, load_game
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.sequence_form.treeplex import build_forest
from tests.support.learners import deep_treeplex
from tests.support.paper import make_treeplex


@pytest.mark.parametrize(
    "name",
    [
        "kuhn_poker(players=3)",
        "leduc_poker",
        "sheriff(num_rounds=3)",
        "liars_dice(dice_sides=4)",
        "goofspiel(num_cards=4,imp_info=True)",
        "battleship(board_width=2,board_height=2,ship_sizes=[1],ship_values=[1.0],num_shots=2)",
        "blotto(coins=5,fields=3)",
    ],
)
def test_games_with_few_actions_stay_in_lanes(name):
    forest = GameTree.from_game(load_game(name)).forest
    assert not Batching(forest).layout.batches["is_lone"].any()


@pytest.mark.parametrize(
    "treeplex", [make_treeplex([(0, 200)]), deep_treeplex(300)], ids=["wide", "deep"]
)
def test_wide_infosets_and_deep_trees_leave_few_lanes_empty(treeplex):
    forest = build_forest([treeplex])
    # A cell has a regret, a behaviour and at most two links, each of eight bytes.
    full = 32 * treeplex.num_cells
    assert Learners.bytes_needed(Batching(forest)) < 1.1 * full
    assert Learners.bytes_needed(Batching(forest, allow_lone=False)) > 5 * full


def test_one_wide_infoset_leaves_the_other_subtrees_in_lanes():
    treeplex = make_treeplex([(0, 2)] * 20 + [(0, 50)])
    batches = Batching(build_forest([treeplex])).layout.batches
    np.testing.assert_array_equal(batches["is_lone"], batches["actions"] == 50)
