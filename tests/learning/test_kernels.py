"""The learners' kernels against the paper's dense algorithms, in both layouts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from efce_spiel.learning import grouping
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.state import RULES
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.sequence_form.treeplex import build_forest
from tests.support import paper
from tests.support.examples import examples
from tests.support.learners import LAYOUTS, deep_treeplex, make_learners, random_treeplex

seeds = st.integers(0, 2**32)
every_rule = pytest.mark.parametrize("rule", RULES)
every_layout = pytest.mark.parametrize("layout", LAYOUTS)


def bushy_treeplex(actions):
    """More infosets of one shape than a batch holds, at two depths, sharing a few parents."""
    count = WIDTH + 3
    middle = [(1 + number % 2, actions) for number in range(count)]
    bottom = [(3 + number * 3 % (count * actions - 2), 2) for number in range(count)]
    return paper.make_treeplex([(0, 2), *middle, *bottom])


def reference_in_state(sequences, rule, arrays):
    reference = paper.MixedMinimizer(sequences, rule)
    reference.strategy = arrays["strategy"]
    reference.hull.mixture.regrets = arrays["trigger_regret"].copy()
    reference.hull.mixture.shares = arrays["mixture"].copy()
    for cell, (infoset, action, trigger) in enumerate(paper.cells(sequences)):
        local = reference.hull.by_trigger[trigger].local[infoset]
        local.regrets[action] = arrays["regret"][cell]
        local.shares[action] = arrays["behaviour"][cell]
    return reference


def check_one_step(learners, sequences, rule, utility, weight=1.0):
    """Updates the kernels and, from the same state, the reference, which it returns.

    Two free runs would part ways: regret matching is discontinuous where no regret is positive,
    and a reducible chain has many fixed points.
    """
    reference = reference_in_state(sequences, rule, learners.export_arrays())
    reference.observe_utility(utility * weight * learners.state.inverse_scale[0])
    learners.update(range(1), utility, weight)
    arrays = learners.export_arrays()

    assert_allclose(arrays["trigger_regret"], reference.hull.mixture.regrets, atol=1e-11)
    assert_allclose(arrays["mixture"], reference.hull.mixture.shares, atol=1e-11)
    local = [(reference.hull.by_trigger[t].local[j], a) for j, a, t in paper.cells(sequences)]
    assert_allclose(arrays["regret"], [m.regrets[action] for m, action in local], atol=1e-11)
    # Before normalising, so that shares which are all rounding noise may differ.
    shares = arrays["behaviour"] * [minimizer.shares.sum() for minimizer, _ in local]
    assert_allclose(shares, [m.shares[action] for m, action in local], atol=1e-11)

    deviation = reference_in_state(sequences, rule, arrays).hull.next_element()
    assert sequences.is_strategy(arrays["strategy"])
    assert_allclose(deviation.matrix() @ arrays["strategy"], arrays["strategy"], rtol=0, atol=1e-13)
    return reference


def check_a_run(treeplex, rule, rng, steps, layout="chosen"):
    sequences = paper.Sequences(treeplex)
    learners = make_learners([treeplex], rule, rng.uniform(0.5, 20), layout)
    first = paper.MixedMinimizer(sequences, rule).next_element()
    assert_allclose(learners.state.strategy, first)
    for _ in range(steps):
        # In a game, most sequences lead to no terminal and have no utility of their own.
        utility = rng.normal(size=sequences.size) * (rng.random(sequences.size) < 0.7)
        check_one_step(learners, sequences, rule, utility, rng.choice([1.0, 0.25, 3.0]))


@every_layout
@every_rule
@examples(15)
@given(seed=seeds)
def test_kernels_follow_the_reference_on_random_treeplexes(layout, rule, seed):
    rng = np.random.default_rng(seed)
    check_a_run(random_treeplex(rng), rule, rng, steps=10, layout=layout)


@every_rule
@pytest.mark.parametrize("actions", [1, 2, 3, 5])
def test_kernels_follow_the_reference_across_batches(rule, actions):
    check_a_run(bushy_treeplex(actions), rule, np.random.default_rng(actions), steps=5)


@every_rule
@pytest.mark.parametrize(
    "treeplex",
    [
        paper.make_treeplex([(0, 33)]),
        paper.make_treeplex([(0, 3), (1, 27), (5, 2), (6, 1), (30, 9), (0, 2), (43, 2)]),
        deep_treeplex(45),
    ],
    ids=["wide", "wide among narrow", "deep"],
)
def test_kernels_follow_the_reference_where_infosets_go_alone(rule, treeplex):
    assert Batching(build_forest([treeplex])).layout.batches["is_lone"].any()
    check_a_run(treeplex, rule, np.random.default_rng(0), steps=5)


@every_layout
@given(seed=seeds)
def test_a_run_carries_on_to_the_bit_from_its_exported_arrays(layout, seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng, actions=(1, 2, 3, 9, 26))
    unbroken = make_learners([treeplex], "predictive", layout=layout)
    for utility in rng.normal(size=(12, treeplex.num_sequences)):
        resumed = make_learners([treeplex], "predictive", layout=layout)
        resumed.import_arrays(unbroken.export_arrays())
        resumed.update(range(1), utility.copy())
        unbroken.update(range(1), utility.copy())
        for name, array in unbroken.export_arrays().items():
            assert_array_equal(resumed.export_arrays()[name], array)


@every_layout
def test_kernels_follow_the_reference_when_a_player_is_split_among_threads(layout, monkeypatch):
    monkeypatch.setattr(grouping, "MIN_WORK", 1)
    treeplex = paper.make_treeplex([(0, 2), (0, 3), (0, 2), (0, 5), (1, 2), (4, 3), (13, 2)])
    assert Batching(build_forest([treeplex])).player_parts[-1] > 1
    check_a_run(treeplex, "predictive", np.random.default_rng(0), steps=10, layout=layout)


@every_layout
@every_rule
@examples(15)
@given(seed=seeds)
def test_kernels_find_the_same_fixed_point_where_it_is_unique(layout, rule, seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng)
    sequences = paper.Sequences(treeplex)
    learners = make_learners([treeplex], rule, layout=layout)
    # Regrets too large for one step to cancel keep every rate positive.
    arrays = learners.export_arrays()
    for name in ("regret", "trigger_regret"):
        arrays[name] = rng.uniform(1, 10, len(arrays[name]))
    learners.import_arrays(arrays)
    reference = check_one_step(learners, sequences, rule, rng.uniform(0, 0.05, sequences.size))
    assert_allclose(learners.state.strategy, reference.next_element(), rtol=1e-9)


@every_layout
@given(seed=seeds)
def test_kernels_find_a_fixed_point_of_reducible_and_lopsided_chains(layout, seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng)
    sequences = paper.Sequences(treeplex)
    learners = make_learners([treeplex], "plus", layout=layout)
    arrays = learners.export_arrays()
    for name in ("regret", "trigger_regret"):
        arrays[name] = rng.choice([0, 0, 0, 0, 1e-40, 1e-12, 0.3, 1], len(arrays[name]))
    learners.import_arrays(arrays)
    check_one_step(learners, sequences, "plus", np.zeros(sequences.size))


@examples(10)
@given(seed=seeds)
def test_learners_that_share_arrays_do_not_affect_each_other(seed):
    rng = np.random.default_rng(seed)
    treeplexes = [random_treeplex(rng) for _ in range(3)]
    together = make_learners(treeplexes, "predictive")
    alone = [make_learners([treeplex], "predictive") for treeplex in treeplexes]
    for players in [range(3), range(1, 2), range(2), range(2, 3), range(3)]:
        utilities = [rng.normal(size=treeplex.num_sequences) for treeplex in treeplexes]
        together.update(players, np.concatenate(utilities))
        for player in players:
            alone[player].update(range(1), utilities[player])
        assert_array_equal(
            together.state.strategy, np.concatenate([a.state.strategy for a in alone])
        )
