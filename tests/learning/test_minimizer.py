"""`TriggerRegretMinimizer`: against an adversary, measuring its own regret, and misused."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from efce_spiel.errors import InvalidInputError
from efce_spiel.learning.minimizer import TriggerRegretMinimizer
from efce_spiel.learning.state import RULES
from tests.support import paper
from tests.support.examples import examples
from tests.support.learners import make_learners, random_treeplex

every_rule = pytest.mark.parametrize("rule", RULES)

SMALL = paper.make_treeplex([(0, 2), (1, 3), (2, 2)])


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
    plans = np.array(plans)
    strategy = mixed.next_strategy()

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
    plain = TriggerRegretMinimizer(SMALL)
    scaled = TriggerRegretMinimizer(SMALL)
    for utility in np.random.default_rng(0).normal(size=(20, SMALL.num_sequences)):
        plain.observe_utility(utility)
        scaled.observe_utility(utility * scale)
        assert_array_equal(scaled.next_strategy(), plain.next_strategy())


@every_rule
@pytest.mark.parametrize("size", [1e-320, 1e-200, 1e-20, 1e20, 1e200, 1e307])
def test_a_first_utility_of_another_size_does_not_stop_learning(rule, size):
    treeplex = paper.make_treeplex([(0, 4)])
    plain = TriggerRegretMinimizer(treeplex, regret_matching=rule)
    misled = TriggerRegretMinimizer(treeplex, regret_matching=rule)
    misled.observe_utility(np.full(5, size))  # All actions earn the same, so it teaches nothing.
    for utility in np.random.default_rng(0).normal(size=(20, 5)):
        plain.observe_utility(utility)
        misled.observe_utility(utility)
        assert_allclose(misled.next_strategy(), plain.next_strategy(), atol=1e-9)


@every_rule
@pytest.mark.parametrize("jump", [2.0**-60, 2.0**-40, 2.0**40, 2.0**60])
def test_rounds_of_different_sizes_count_by_their_size(rule, jump):
    minimizer = TriggerRegretMinimizer(SMALL, regret_matching=rule)
    learners = make_learners([SMALL], rule)
    rng = np.random.default_rng(0)
    for size in [1.0] * 5 + [jump] * 5 + [1.0] * 5:
        utility = rng.normal(size=SMALL.num_sequences)
        minimizer.observe_utility(utility * size)
        learners.update(range(1), utility, weight=size)
        assert_allclose(minimizer.next_strategy(), learners.state.strategy, atol=1e-9)


@every_rule
@examples(10)
@given(seed=st.integers(0, 2**32))
def test_utilities_of_wildly_changing_size_still_give_strategies(rule, seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng, actions=(2, 3, 26))
    sequences = paper.Sequences(treeplex)
    learner = TriggerRegretMinimizer(treeplex, regret_matching=rule)
    for exponent in rng.uniform(-320, 300, size=30):
        learner.observe_utility(rng.normal(size=sequences.size) * 10.0**exponent)
        assert sequences.is_strategy(learner.next_strategy())


@every_rule
@pytest.mark.parametrize("sampled", [False, True])
@examples(10)
@given(seed=st.integers(0, 2**32))
def test_trigger_regret_is_the_gain_of_the_best_deviation_matrix(rule, sampled, seed):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng, actions=(1, 2, 3))
    sequences = paper.Sequences(treeplex)
    deviations = np.array(list(paper.pure_deviation_matrices(sequences)))
    learner = TriggerRegretMinimizer(treeplex, regret_matching=rule, sampled=sampled, seed=seed)
    assert learner.trigger_regret() == 0
    gains = np.zeros(len(deviations))
    for _ in range(12):
        strategy = learner.next_strategy()
        utility = rng.normal(size=sequences.size) * (rng.random(sequences.size) < 0.7)
        learner.observe_utility(utility)
        gains += (deviations @ strategy - strategy) @ utility
        assert learner.trigger_regret() == pytest.approx(gains.max(), abs=1e-12)


def test_a_pickled_learner_carries_on():
    learner = TriggerRegretMinimizer(SMALL, sampled=True, seed=0)
    for utility in np.random.default_rng(0).normal(size=(10, SMALL.num_sequences)) * 1e30:
        restored = pickle.loads(pickle.dumps(learner))
        learner.observe_utility(utility)
        restored.observe_utility(utility)
        assert_array_equal(restored.next_strategy(), learner.next_strategy())
        assert restored.trigger_regret() == learner.trigger_regret()


def test_a_player_who_never_moves_plays_the_empty_sequence():
    learner = TriggerRegretMinimizer(paper.make_treeplex([]))
    learner.observe_utility([1.0])
    assert_array_equal(learner.next_strategy(), [1])
    assert learner.trigger_regret() == 0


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
    learner = TriggerRegretMinimizer(SMALL)
    untouched = TriggerRegretMinimizer(SMALL)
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
