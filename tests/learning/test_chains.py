"""The chain of a lone infoset: reducible, lopsided, and cut down to its closed class."""

import decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from efce_spiel.learning.fixed_point import MIXTURE_FLOOR, NEGLIGIBLE_REACH, RATE_FLOOR
from efce_spiel.numerics.lanes import WIDTH
from tests.support import paper
from tests.support.examples import examples
from tests.support.learners import make_learners, random_treeplex

seeds = st.integers(0, 2**32)


def play_chain(weights, moves, guess=None):
    """Learners at one infoset, where trigger c has `weights[c]` and continuation `moves[c]`."""
    learners = make_learners([paper.make_treeplex([(0, len(weights))])], "plus", layout="lone")
    arrays = learners.export_arrays()
    arrays["trigger_regret"] = weights
    arrays["regret"] = moves.T.ravel()
    if guess is not None:
        arrays["strategy"][1:] = guess
    learners.import_arrays(arrays)
    learners.update(range(1), np.zeros(1 + len(weights)))
    return learners


def precise_distribution(learners):
    """Solves the balance equations, floors and all, by plain elimination with 500 digits."""
    arrays = learners.export_arrays()
    size = len(arrays["mixture"])
    rates = (arrays["mixture"] + MIXTURE_FLOOR) * arrays["behaviour"].reshape(size, size)
    with decimal.localcontext(prec=500):
        system = np.vectorize(decimal.Decimal)(rates + RATE_FLOOR)
        system -= np.diag(system.sum(axis=0))
        system = np.column_stack([system, np.zeros(size, object)])
        system[-1] = decimal.Decimal(1)  # The shares add up to 1.
        for pivot in range(size):
            system[pivot] /= system[pivot, pivot]
            others = np.arange(size) != pivot
            system[others] -= np.outer(system[others, pivot], system[pivot])
    return system[:, -1].astype(float)


def assert_same_strategy(found, expected):
    assert_allclose(found, expected, rtol=1e-12, atol=10 * NEGLIGIBLE_REACH)


def random_chain(rng, size):
    """Closed classes, some of one state, and transient states, with rates of very unequal size."""
    magnitudes = [1.0, 1.0, 1e-3, 1e-12, 1e-40, 1e-55][: rng.integers(1, 7)]
    moves = rng.random((size, size)) * rng.choice(magnitudes, (size, size))
    moves *= rng.random((size, size)) < rng.choice([0.1, 0.5, 1.0])
    for members in np.array_split(rng.permutation(size), 3)[: rng.integers(3)]:
        outside = np.setdiff1d(np.arange(size), members)
        moves[np.ix_(members, outside)] *= rng.choice([0, 0, 1e-50])
    weights = rng.random(size) * rng.choice(magnitudes, size)
    weights[rng.integers(size, size=rng.integers(3))] = 0
    return weights, moves


@examples(60)
@given(seed=seeds, size=st.one_of(st.integers(2, 18), st.integers(24, 34)))
def test_a_lone_chain_has_the_distribution_that_the_floors_pick(seed, size):
    rng = np.random.default_rng(seed)
    learners = play_chain(*random_chain(rng, size), guess=rng.dirichlet(np.full(size, 0.1)))
    assert_same_strategy(learners.state.strategy[1:], precise_distribution(learners))


@examples(150)
@given(seed=seeds)
def test_both_layouts_pick_the_same_fixed_point_and_no_denormal(seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng, actions=(1, 2, 7, 25, 40))
    in_lanes = make_learners([treeplex], "plus", layout="lanes")
    lone = make_learners([treeplex], "plus", layout="lone")
    arrays = in_lanes.export_arrays()
    sizes = [0] * rng.choice([0, 1, 20]) + [1e-40, 1e-12, 0.3, 1]
    arrays["regret"] = rng.choice(sizes, len(arrays["regret"]))
    arrays["trigger_regret"] = rng.choice([0] + [1e-12, 1] * 15, len(arrays["trigger_regret"]))
    for learners in (in_lanes, lone):
        learners.import_arrays(arrays)
        learners.update(range(1), np.zeros(treeplex.num_sequences))
    assert_same_strategy(lone.state.strategy, in_lanes.state.strategy)
    for array in (lone.state.work, lone.state.flow):
        assert np.isfinite(array).all()
        assert (np.abs(array[array != 0]) >= np.finfo(float).tiny).all()


@pytest.mark.parametrize("closed", [1, 2, 13, 29])
def test_only_the_closed_class_is_eliminated(closed):
    rng = np.random.default_rng(closed)
    members = rng.permutation(30)[:closed]
    is_member = np.isin(np.arange(30), members)
    moves = rng.uniform(0.1, 1, (30, 30))
    moves[np.ix_(is_member, ~is_member)] = 0
    learners = play_chain(np.ones(30), moves, guess=is_member / closed)
    assert_array_equal(learners.state.strategy[1:] > 0, is_member)
    assert_same_strategy(learners.state.strategy[1:], precise_distribution(learners))

    # Eliminating every state would leave each of the others a share of the floor's size.
    shares = learners.state.work[30 * WIDTH :][:30]  # The chain follows the 30 rows of inflow.
    assert_array_equal(shares > 0, is_member)


def test_a_class_that_leaks_into_a_slower_one_is_not_taken_for_closed():
    moves = np.ones((30, 30))
    moves[:15, 15:] = 1e-50
    moves[15:, :15] = 1e-70
    learners = play_chain(np.ones(30), moves, guess=np.eye(30)[0])
    assert learners.state.strategy[16:].sum() == pytest.approx(1)
    assert_same_strategy(learners.state.strategy[1:], precise_distribution(learners))
