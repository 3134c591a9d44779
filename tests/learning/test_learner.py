"""One player's learner: against the dense reference, against an adversary, and misused."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from efce_spiel.errors import InvalidInputError
from efce_spiel.learning import layout
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.minimizer import TriggerRegretMinimizer
from efce_spiel.learning.state import RULES
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.sequence_form.treeplex import build_forest
from tests.support import paper

seeds = st.integers(0, 2**32)
every_rule = pytest.mark.parametrize("rule", RULES)

SMALL = paper.make_treeplex([(0, 2), (1, 3), (2, 2)])


def random_treeplex(rng):
    infosets, num_sequences = [], 1
    for _ in range(rng.integers(1, 9)):
        infosets.append((rng.integers(num_sequences), rng.choice([1, 2, 3, 5])))
        num_sequences += infosets[-1][1]
    return paper.make_treeplex(infosets)


def wide_treeplex(actions):
    """More infosets of one shape than a batch holds, at two depths, sharing a few parents."""
    count = WIDTH + 3
    middle = [(1 + number % 2, actions) for number in range(count)]
    bottom = [(3 + number * 3 % (count * actions - 2), 2) for number in range(count)]
    return paper.make_treeplex([(0, 2), *middle, *bottom])


def make_learners(treeplexes, rule, utility_range=1.0):
    batching = layout.Batching(build_forest(treeplexes))
    return Learners(batching, RULES[rule], np.full(len(treeplexes), utility_range))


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


def check_a_run(treeplex, rule, rng, steps):
    sequences = paper.Sequences(treeplex)
    learners = make_learners([treeplex], rule, utility_range=rng.uniform(0.5, 20))
    first = paper.MixedMinimizer(sequences, rule).next_element()
    assert_allclose(learners.state.strategy, first)
    for _ in range(steps):
        # In a game, most sequences lead to no terminal and have no utility of their own.
        utility = rng.normal(size=sequences.size) * (rng.random(sequences.size) < 0.7)
        check_one_step(learners, sequences, rule, utility, rng.choice([1.0, 0.25, 3.0]))


@every_rule
@settings(max_examples=15)
@given(seed=seeds)
def test_kernels_follow_the_reference_on_random_treeplexes(rule, seed):
    rng = np.random.default_rng(seed)
    check_a_run(random_treeplex(rng), rule, rng, steps=10)


@every_rule
@pytest.mark.parametrize("actions", [1, 2, 3, 5])
def test_kernels_follow_the_reference_across_batches(rule, actions):
    check_a_run(wide_treeplex(actions), rule, np.random.default_rng(actions), steps=5)


def test_kernels_follow_the_reference_when_a_player_is_split_among_threads(monkeypatch):
    monkeypatch.setattr(layout, "MIN_WORK", 1)
    treeplex = paper.make_treeplex([(0, 2), (0, 3), (0, 2), (0, 5), (1, 2), (4, 3), (13, 2)])
    assert layout.Batching(build_forest([treeplex])).player_parts[-1] > 1
    check_a_run(treeplex, "predictive", np.random.default_rng(0), steps=10)


@every_rule
@settings(max_examples=15)
@given(seed=seeds)
def test_kernels_find_the_same_fixed_point_where_it_is_unique(rule, seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng)
    sequences, learners = paper.Sequences(treeplex), make_learners([treeplex], rule)
    # Regrets too large for one step to cancel keep every rate positive.
    arrays = learners.export_arrays()
    for name in ("regret", "trigger_regret"):
        arrays[name] = rng.uniform(1, 10, len(arrays[name]))
    learners.import_arrays(arrays)
    reference = check_one_step(learners, sequences, rule, rng.uniform(0, 0.05, sequences.size))
    assert_allclose(learners.state.strategy, reference.next_element(), rtol=1e-9)


@given(seed=seeds)
def test_kernels_find_a_fixed_point_of_reducible_and_lopsided_chains(seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng)
    sequences, learners = paper.Sequences(treeplex), make_learners([treeplex], "plus")
    arrays = learners.export_arrays()
    for name in ("regret", "trigger_regret"):
        arrays[name] = rng.choice([0, 0, 0, 0, 1e-40, 1e-12, 0.3, 1], len(arrays[name]))
    learners.import_arrays(arrays)
    check_one_step(learners, sequences, "plus", np.zeros(sequences.size))


@settings(max_examples=10)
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


@every_rule
def test_the_minimizer_plays_what_the_kernels_compute(rule):
    rng = np.random.default_rng(0)
    minimizer = TriggerRegretMinimizer(SMALL, regret_matching=rule)
    learners = make_learners([SMALL], rule)
    for utility in rng.normal(size=(20, SMALL.num_sequences)):
        minimizer.observe_utility(utility)
        learners.update(range(1), utility)
        assert_allclose(minimizer.next_strategy(), learners.state.strategy, atol=1e-12)


class Stubborn:
    """Never learns: it repeats a learner's first strategy."""

    def __init__(self, treeplex):
        self.next_strategy = TriggerRegretMinimizer(treeplex).next_strategy

    def observe_utility(self, utility):
        pass


class FollowTheLeader:
    """Learns, but too eagerly: it plays the leaf of SMALL that has paid most so far."""

    def __init__(self, treeplex):
        self.paths = paper.Sequences(treeplex).path
        self.totals = np.zeros(treeplex.num_sequences)

    def next_strategy(self):
        strategy = np.zeros(len(self.totals))
        strategy[[0, *self.paths[3 + self.totals[3:].argmax()]]] = 1
        return strategy

    def observe_utility(self, utility):
        self.totals += utility


ROUNDS = 10_000
# The paper's 2 D |sequences| sqrt(T), where the utilities of two strategies differ by D = 1.
MIXED_BOUND = 2 * SMALL.num_sequences * math.sqrt(ROUNDS)
# What sampling may add, in all but one run of a million.
SAMPLING_ALLOWANCE = math.sqrt(8 * ROUNDS * math.log(1e6))


def regret_against_adversary(learner, sees_this_round):
    """The adversary pays 1 at whichever of two leaves of SMALL the learner is neglecting.

    It may see a mixed strategy before choosing, but a sampled plan only afterwards: nobody can
    learn against an adversary who knows the draw.
    """
    leaves = np.array([3, 7])
    utility_matrix = np.zeros((SMALL.num_sequences,) * 2)
    previous = np.zeros(SMALL.num_sequences)
    for _ in range(ROUNDS):
        strategy = learner.next_strategy()
        seen = strategy if sees_this_round else previous
        utility = np.zeros(SMALL.num_sequences)
        utility[leaves[seen[leaves].argmin()]] = 1
        learner.observe_utility(utility)
        utility_matrix += np.outer(utility, strategy)
        previous = strategy
    return paper.trigger_regret(paper.Sequences(SMALL), utility_matrix)


@every_rule
def test_trigger_regret_stays_under_the_bound(rule):
    learner = TriggerRegretMinimizer(SMALL, regret_matching=rule)
    assert regret_against_adversary(learner, sees_this_round=True) <= MIXED_BOUND


def test_trigger_regret_of_sampled_plans_stays_under_the_bound():
    learner = TriggerRegretMinimizer(SMALL, regret_matching="vanilla", sampled=True, seed=0)
    regret = regret_against_adversary(learner, sees_this_round=False)
    assert regret <= MIXED_BOUND + SAMPLING_ALLOWANCE


@pytest.mark.parametrize(
    ("poor_learner", "sees_this_round"), [(Stubborn, False), (FollowTheLeader, True)]
)
def test_the_adversary_drives_poor_learners_over_the_bound(poor_learner, sees_this_round):
    regret = regret_against_adversary(poor_learner(SMALL), sees_this_round)
    assert regret > MIXED_BOUND + SAMPLING_ALLOWANCE


def test_sampled_plans_are_pure_and_average_to_the_mixed_strategy():
    rng = np.random.default_rng(0)
    treeplex = paper.make_treeplex([(0, 3), (0, 2), (1, 5), (1, 2), (2, 1), (4, 3), (6, 2)])
    mixed = TriggerRegretMinimizer(treeplex, regret_matching="plus")
    sampled = TriggerRegretMinimizer(treeplex, regret_matching="plus", sampled=True, seed=1)
    for utility in rng.normal(size=(30, treeplex.num_sequences)):
        mixed.observe_utility(utility)
        sampled.observe_utility(utility)

    # With nothing to regret the mixed strategy stays put, while every round draws afresh.
    plans = []
    for _ in range(4000):
        sampled.observe_utility(np.zeros(treeplex.num_sequences))
        plans.append(sampled.next_strategy())
    plans, strategy = np.array(plans), mixed.next_strategy()

    assert set(plans.flat) == {0, 1}
    assert all(map(paper.Sequences(treeplex).is_strategy, np.unique(plans, axis=0)))
    assert np.count_nonzero((strategy > 0.05) & (strategy < 0.95)) >= 8
    standard_error = np.sqrt(np.abs(strategy * (1 - strategy)) / len(plans))
    assert (np.abs(plans.mean(axis=0) - strategy) <= 4.5 * standard_error + 1e-12).all()
    # Infosets side by side must draw independently.
    together = plans[:, 1:4].T @ plans[:, 4:6] / len(plans)
    assert_allclose(together, np.outer(strategy[1:4], strategy[4:6]), atol=0.035)


def test_the_seed_fixes_the_plans():
    def plans(seed):
        learner = TriggerRegretMinimizer(SMALL, sampled=True, seed=seed)
        played = []
        for _ in range(30):
            played.append(learner.next_strategy().tolist())
            assert learner.next_strategy().tolist() == played[-1]
            learner.observe_utility(np.zeros(SMALL.num_sequences))
        return played

    assert plans(1) == plans(1)
    assert plans(1) != plans(2)


@pytest.mark.parametrize("scale", [2.0**-200, 2.0**200])
def test_the_scale_of_utilities_does_not_matter(scale):
    plain, scaled = TriggerRegretMinimizer(SMALL), TriggerRegretMinimizer(SMALL)
    for utility in np.random.default_rng(0).normal(size=(20, SMALL.num_sequences)):
        plain.observe_utility(utility)
        scaled.observe_utility(utility * scale)
        assert_array_equal(scaled.next_strategy(), plain.next_strategy())


def test_a_player_who_never_moves_plays_the_empty_sequence():
    learner = TriggerRegretMinimizer(paper.make_treeplex([]))
    learner.observe_utility([1.0])
    assert_array_equal(learner.next_strategy(), [1])


def test_the_caller_may_overwrite_a_strategy():
    learner = TriggerRegretMinimizer(SMALL)
    learner.next_strategy()[:] = 0
    assert paper.Sequences(SMALL).is_strategy(learner.next_strategy())


@pytest.mark.parametrize(
    "utility",
    [[1.0] * 7, [1.0] * 9, [[1.0] * 8], 1.0, None, [math.nan] * 8, [0] * 7 + [math.inf], "high"],
    ids=["short", "long", "matrix", "scalar", "none", "nan", "infinite", "text"],
)
def test_a_bad_utility_is_refused_and_changes_nothing(utility):
    learner, untouched = TriggerRegretMinimizer(SMALL), TriggerRegretMinimizer(SMALL)
    with pytest.raises(InvalidInputError, match="8 finite numbers"):
        learner.observe_utility(utility)
    for each in (learner, untouched):
        each.observe_utility(range(8))
    assert_array_equal(learner.next_strategy(), untouched.next_strategy())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"treeplex": "kuhn_poker"}, "treeplex"),
        ({"treeplex": SMALL, "regret_matching": "hedge"}, "regret_matching.*hedge"),
        ({"treeplex": SMALL, "seed": -1}, "seed"),
        ({"treeplex": SMALL, "seed": "one"}, "seed"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        TriggerRegretMinimizer(**arguments)
