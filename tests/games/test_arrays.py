"""`game_from_arrays`: one array of payoffs for each player."""

import decimal
import fractions
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import EFCESolver, GameTree, InvalidInputError, game_from_arrays

SQUARE = [[1, 2], [3, 4]]


@given(st.lists(st.integers(1, 3), min_size=1, max_size=4), st.integers(0, 10**6))
def test_each_joint_action_pays_its_entries(shape, seed):
    payoffs = np.random.default_rng(seed).normal(size=(len(shape), *shape))
    game = game_from_arrays(*(np.asfortranarray(own) for own in payoffs))
    for joint in itertools.product(*(range(count) for count in shape)):
        state = game.new_initial_state()
        state.apply_actions(list(joint))
        assert state.returns() == [own[joint] for own in payoffs]


def test_a_named_game_is_solved_saved_and_loaded(tmp_path):
    row = np.array([[3, 0], [5, 1]])
    game = game_from_arrays(
        row, row.T, player_names=("Row", "Column"), action_names=[["quiet", "talk"]] * 2
    )
    row[:] = 0  # The game has its own copy.
    solver = EFCESolver(game)
    assert solver.solve(target_dist=1e-6).report.values == pytest.approx([1, 1], abs=1e-5)
    solver.save(tmp_path / "solver")
    tree = EFCESolver.load(tmp_path / "solver").tree
    assert tree.name == "2 x 2 game"
    assert tree.player_names == ["Row", "Column"]
    assert tree.action_names(1, 0) == ["quiet", "talk"]


def test_exact_numbers_are_rounded_to_floats():
    tree = GameTree.from_game(game_from_arrays([fractions.Fraction(1, 3), decimal.Decimal("2.5")]))
    assert tree.lowest_payoffs.tolist() == [1 / 3]
    assert tree.highest_payoffs.tolist() == [2.5]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ([[1, 2], [3]], "ragged"),
        (np.array([[1, 2], [3]], dtype=object), "ragged"),
        ([], "empty"),
        ([[], []], "empty"),
        ([[1, 2], [math.nan, 4]], r"nan at index \[1, 0\]"),
        ([[1, -math.inf], [3, 4]], r"-inf at index \[0, 1\]"),
        ([[1, 2], [3, 10**400]], "Scale them down"),
        ([[1, 2], [3, "4"]], r"'4' at index \[1, 1\]"),
        ([[1, None], [3, 4]], r"None at index \[0, 1\]"),
        ([[1, 2], [3, 4j]], "real numbers"),
        (np.ma.masked_equal(SQUARE, 2), "masked"),
        ([[1, 2, 3], [4, 5, 6]], r"shape \(2, 3\), but those of player 0"),
        ([1, 2], "one axis for each player"),
        (7, "one axis for each player"),
    ],
)
def test_a_bad_array_is_named_with_its_player(second, cause):
    with pytest.raises(InvalidInputError, match=rf"player 1 \('B'\).*{cause}"):
        game_from_arrays(SQUARE, second, player_names=["A", "B"])


@pytest.mark.parametrize(
    ("payoffs", "names", "advice"),
    [
        ([], {}, "one array of payoffs for each"),
        ([SQUARE], {}, r"game_from_arrays\(A, -A\)"),
        ([[SQUARE, SQUARE]], {}, "an argument of its own"),
        ([SQUARE] * 2, {"player_names": "AB"}, "one name for each player, 2 in all"),
        ([SQUARE] * 2, {"player_names": ["A"]}, "one name for each player, 2 in all"),
        ([SQUARE] * 2, {"action_names": ["up", "in"]}, "action names of player 0"),
        ([SQUARE] * 2, {"action_names": [["a", "b"], ["c"]]}, "action names of player 1"),
    ],
)
def test_a_call_of_the_wrong_form_gets_advice(payoffs, names, advice):
    with pytest.raises(InvalidInputError, match=advice):
        game_from_arrays(*payoffs, **names)
