"""The paper's worked examples, on the dense reference and on the kernels.

The player has infosets A (sequences 1, 2), B (3, 4) and C (5, 6) after 1, and D (7, 8) after 2.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import build_forest
from tests.support import paper
from tests.support.learners import LAYOUTS, make_learners

TREEPLEX = paper.make_treeplex([(0, 2), (1, 2), (1, 2), (2, 2)])
SEQUENCES = paper.Sequences(TREEPLEX)
INFOSET_A = 0
INFOSET_D = 3


def indicator(digits):
    return np.array([float(str(sequence) in digits) for sequence in range(9)])


def plan(digits):
    return indicator("0" + digits)


CONTINUATIONS = {1: indicator("27"), 2: indicator("135"), 3: indicator("4")}
DEVIATION = paper.Deviation(SEQUENCES, {1: 1 / 2, 2: 1 / 3, 3: 1 / 6}, CONTINUATIONS)
# The paper stops after A and D. At B, mass 1/15 leaves 3 for every 1/5 that leaves 4, so they
# share 2/5 as 3 to 1. At C, every deviation leads to 5.
FIXED_POINT = [1, 2 / 5, 3 / 5, 3 / 10, 1 / 10, 2 / 5, 0, 3 / 5, 0]


def kernel_fixed_point(weights, layout):
    """Regret matching plays in proportion to regrets, so regrets can dictate a deviation."""
    learners = make_learners([TREEPLEX], "vanilla", layout=layout)
    regret = [
        CONTINUATIONS.get(trigger, np.zeros(9))[SEQUENCES.at[infoset][action]]
        for infoset, action, trigger in paper.cells(SEQUENCES)
    ]
    trigger_regret = [weights.get(trigger, 0.0) for trigger in SEQUENCES.triggers]
    dictated = {"regret": np.array(regret), "trigger_regret": np.array(trigger_regret)}
    learners.import_arrays(learners.export_arrays() | dictated)
    learners.update(range(1), np.zeros(9))
    return learners.state.strategy


def test_the_mixed_strategy_and_its_behaviour():
    strategy = np.array([1, 0.5, 0.5, 0.25, 0.25, 0.1, 0.4, 0, 0.5])
    behaviour = np.array([1, 0.5, 0.5, 0.5, 0.5, 0.2, 0.8, 0, 1])
    forest = build_forest([TREEPLEX])
    assert SEQUENCES.is_strategy(strategy)
    assert not SEQUENCES.is_strategy(behaviour)
    assert_allclose(to_behaviour(forest, strategy), behaviour)
    assert_allclose(to_sequence_form(forest, behaviour), strategy)


@pytest.mark.parametrize(
    ("trigger", "diagonal", "rows_of_trigger_column"),
    [(1, "0278", [2, 7]), (2, "013456", [1, 3, 5]), (3, "01245678", [4])],
)
def test_deviation_matrices(trigger, diagonal, rows_of_trigger_column):
    expected = np.diag(indicator(diagonal))
    expected[rows_of_trigger_column, trigger] = 1
    assert_array_equal(paper.deviation_matrix(SEQUENCES, trigger, CONTINUATIONS[trigger]), expected)


@pytest.mark.parametrize(
    ("trigger", "images"),
    [
        (1, {"135": "27", "136": "27", "145": "27", "27": "27", "28": "28"}),
        (2, {"27": "135", "28": "135", "136": "136", "145": "145"}),
        (3, {"135": "145", "145": "145"}),
    ],
)
def test_deviations_change_only_the_plans_that_trigger_them(trigger, images):
    matrix = paper.deviation_matrix(SEQUENCES, trigger, CONTINUATIONS[trigger])
    for before, after in images.items():
        assert_array_equal(matrix @ plan(before), plan(after))


def test_extend_to_the_first_infoset():
    inflow, matrix = paper.extension_system(DEVIATION, INFOSET_A, plan(""))
    assert_array_equal(inflow, [0, 0])
    assert_allclose(matrix, [[1 / 2, 1 / 3], [1 / 2, 2 / 3]])
    assert_allclose(paper.extend(DEVIATION, INFOSET_A, plan("")), [1, 2 / 5, 3 / 5] + [0] * 6)


def test_extend_to_a_later_infoset():
    partial = np.array([1, 2 / 5, 3 / 5] + [0] * 6)
    inflow, matrix = paper.extension_system(DEVIATION, INFOSET_D, partial)
    assert_allclose(inflow, [1 / 5, 0])
    assert_allclose(matrix, [[3 / 5, 1 / 5], [0, 2 / 5]])
    assert_allclose(paper.extend(DEVIATION, INFOSET_D, partial), partial + 3 / 5 * indicator("7"))


def test_the_reference_finds_the_fixed_point():
    assert_allclose(DEVIATION.matrix() @ FIXED_POINT, FIXED_POINT, atol=1e-15)
    assert_allclose(paper.fixed_point(DEVIATION), FIXED_POINT, atol=1e-15)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_kernels_find_the_fixed_point(layout):
    assert_allclose(kernel_fixed_point(DEVIATION.weights, layout), FIXED_POINT, atol=1e-15)


@pytest.mark.parametrize("trigger", CONTINUATIONS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_kernels_find_a_fixed_point_of_each_deviation_alone(trigger, layout):
    strategy = kernel_fixed_point({trigger: 1.0}, layout)
    matrix = paper.deviation_matrix(SEQUENCES, trigger, CONTINUATIONS[trigger])
    assert SEQUENCES.is_strategy(strategy)
    assert_allclose(matrix @ strategy, strategy, atol=1e-15)
