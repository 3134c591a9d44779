"""A device from the probability of each joint action."""

import math

import numpy as np
import pytest

from efce_spiel import CorrelationDevice, InvalidInputError, evaluate, game_from_arrays, load_game

CHICKEN = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])


@pytest.mark.parametrize("shape", [(2, 3), (3, 1, 4)])
def test_it_is_the_inverse_of_the_joint_table(shape):
    rng = np.random.default_rng(0)
    payoffs = rng.random((len(shape), *shape))
    table = rng.dirichlet(np.ones(math.prod(shape))).reshape(shape)
    device = CorrelationDevice.from_table(game_from_arrays(*payoffs), table)
    assert device.joint_table().probabilities == pytest.approx(table)
    assert evaluate(device).values == pytest.approx([(own * table).sum() for own in payoffs])
    again = CorrelationDevice.from_table(device.tree, device.joint_table())
    assert again.joint_table().probabilities == pytest.approx(table)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ([0.25] * 4, r"shape \(4,\)"),
        ([[1, 0], [0]], "numbers in the shape"),
        ("uniform", "numbers in the shape"),
        ([[1.5, 0], [-0.5, 0]], r"\[1, 0\] is -0.5"),
        ([[math.nan, 0], [0, 1]], "is nan"),
        ([[2, 1], [1, 0]], "sum to 4"),
    ],
)
def test_a_bad_table_is_named(table, words):
    with pytest.raises(InvalidInputError, match=words):
        CorrelationDevice.from_table(CHICKEN, table)


def test_only_a_matrix_game_has_a_table():
    with pytest.raises(InvalidInputError, match="from_policies"):
        CorrelationDevice.from_table(load_game("kuhn_poker"), [[1]])
