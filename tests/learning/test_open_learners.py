"""A user's minimizers against the kernels' own, and the EFCCE's dynamics against dense matrices."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    PlayRecord,
    TriggerRegretMinimizer,
    evaluate,
    game_from_arrays,
    load_game,
)
from efce_spiel.learning.state import RULES
from tests.support import brute_force, paper
from tests.support.games import biased_shapley, game_with_types, random_game
from tests.support.learners import random_treeplex
from tests.support.playing import after, as_dicts, figures

KUHN = load_game("kuhn_poker(players=3)")
seeds = st.integers(0, 10**6)


class Plus:
    def __init__(self, count, actions):
        self.regrets = np.zeros((count, actions))

    def next_strategy(self):
        shares = self.regrets + ~self.regrets.any(axis=1, keepdims=True)
        return shares / shares.sum(axis=1, keepdims=True)

    def observe_utility(self, utility):
        latest = utility - (utility * self.next_strategy()).sum(axis=1, keepdims=True)
        self.regrets = (self.regrets + latest * (abs(latest) > 1e-14)).clip(0.0)


def wide_game(seed):
    return game_from_arrays(*np.random.default_rng(seed).random((2, 30, 21)))


def iterates(solver, count):
    return np.concatenate(
        [block for _, block in after(solver, count).correlation_device().blocks()]
    )


@pytest.mark.parametrize("concept", ["efce", "efcce", "cce"])
@given(seeds, st.sampled_from([random_game, game_with_types, wide_game]), st.booleans())
def test_regret_matching_plus_gives_the_kernels_iterates(concept, seed, make, alternating):
    tree = GameTree.from_game(make(seed))
    own = EFCESolver(tree, minimizer=Plus, alternating_updates=alternating, concept=concept)
    built_in = EFCESolver(
        tree, regret_matching="plus", alternating_updates=alternating, concept=concept
    )
    for _ in range(12):
        policies = [tree.to_sequence_form(after(s, 1).current_policy()) for s in (own, built_in)]
        assert np.hstack(policies[0]) == pytest.approx(np.hstack(policies[1]), abs=1e-7)


class DenseCoarseLearner:
    """A deviation is a matrix, which replaces all play at and below one infoset."""

    def __init__(self, treeplex, rule_name):
        self.sequences = sequences = paper.Sequences(treeplex)
        rule, clipped = RULES[rule_name], rule_name != "vanilla"
        self.mixture = paper.RegretMatching(
            len(sequences.infosets), clipped, rule.mixture_prediction
        )
        self.continuations = [
            paper.ContinuationMinimizer(
                sequences, sequences.at[top][0], clipped, rule.continuation_prediction
            )
            for top in sequences.infosets
        ]

    def matrices(self):
        for top, minimizer in zip(self.sequences.infosets, self.continuations, strict=True):
            own = self.sequences.at[top]
            matrix = np.diag([float(not set(own) & set(path)) for path in self.sequences.path])
            matrix[:, self.sequences.parent[top]] += minimizer.next_element()
            yield matrix

    def deviation(self):
        return np.tensordot(self.mixture.next_element(), list(self.matrices()), 1)

    def observe(self, strategy, utility):
        self.mixture.observe_utility(np.array([utility @ m @ strategy for m in self.matrices()]))
        for top, minimizer in zip(self.sequences.infosets, self.continuations, strict=True):
            arriving = strategy[self.sequences.parent[top]]
            minimizer.observe_utility(np.outer(arriving * utility, np.ones(len(strategy))))


@given(seeds, st.sampled_from(list(RULES)))
def test_each_step_of_the_efcce_is_a_fixed_point_of_the_dense_deviation(seed, rule_name):
    rng = np.random.default_rng(seed)
    treeplex = random_treeplex(rng, actions=(2, 3, 5))
    learner = TriggerRegretMinimizer(treeplex, regret_matching=rule_name, concept="efcce")
    dense = DenseCoarseLearner(treeplex, rule_name)
    for _ in range(10):
        dense.mixture.shares *= dense.mixture.shares > 1e-13  # Mere rounding is no regret.
        strategy = learner.next_strategy()
        assert dense.sequences.is_strategy(strategy)
        assert dense.deviation() @ strategy == pytest.approx(strategy, abs=1e-7)
        utility = rng.normal(size=len(strategy))
        dense.observe(strategy, utility)
        learner.observe_utility(utility)


@given(seeds)
def test_the_efcce_gap_is_that_of_brute_force_and_of_the_learners_regrets(seed):
    game = random_game(seed)
    tree = GameTree.from_game(game)
    learners = [TriggerRegretMinimizer(own, concept="efcce") for own in tree.players]
    record = PlayRecord(tree)
    members = []
    for _ in range(5):
        members.append((1, [learner.next_strategy() for learner in learners]))
        record.add(*members[-1])
        for learner, utility in zip(learners, tree.gradients(members[-1][1]), strict=True):
            learner.observe_utility(utility)
    enumeration = brute_force.Enumeration(game)
    policies = as_dicts(CorrelationDevice.from_policies(tree, members))
    told = [brute_force.Recommendations(enumeration, policies, player) for player in (0, 1)]
    gains = [gain for own in told for gain in own.trigger_gains(coarse=True).values()]
    regrets = [learner.trigger_regret() / 5 for learner in learners]
    assert [record.report().efcce_gap, max(0, *regrets)] == pytest.approx(
        [max([0, *gains])] * 2, abs=1e-12
    )


@pytest.mark.parametrize("minimizer", [None, Plus])
def test_solve_aims_at_the_efcce(minimizer):
    result = EFCESolver(biased_shapley(), concept="efcce", minimizer=minimizer).solve(
        target_dist=1e-3
    )
    assert result.converged
    assert result.report.efcce_dist <= 1e-3 < result.report.efce_dist / 5
    assert str(result).endswith("Target reached: efcce_dist <= 0.001.")


def test_the_classic_solver_samples_from_a_minimizers_play():
    solver = after(ClassicEFCESolver(KUHN, seed=0, minimizer=Plus, concept="efcce"), 500)
    assert solver.correlation_device().members.is_pure
    assert solver.report().efcce_gap < 0.05


@pytest.mark.parametrize("options", [{"minimizer": Plus}, {"concept": "efcce"}])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_carries_on_as_the_original_does(options, duplicate):
    solver = after(EFCESolver(KUHN, **options), 7)
    assert np.array_equal(iterates(duplicate(solver), 9), iterates(solver, 9))


def test_a_saved_solver_of_the_efcce_carries_on(tmp_path):
    fresh = after(EFCESolver(load_game("kuhn_poker"), concept="efcce"), 5)
    fresh.save(tmp_path / "solver")
    expected = iterates(fresh, 9)
    assert np.array_equal(iterates(EFCESolver.load(tmp_path / "solver"), 9), expected)
    fixture = Path(__file__).parents[1] / "data" / "version4_coarse_solver.npz"
    assert iterates(EFCESolver.load(fixture), 9) == pytest.approx(expected)


def test_saving_a_minimizer_says_what_to_do_instead(tmp_path):
    with pytest.raises(InvalidInputError, match=r"correlation_device\(\).save"):
        after(EFCESolver(KUHN, minimizer=Plus), 1).save(tmp_path / "solver")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[0], "of shape"),
        (lambda rows: None, "returned None"),
        (lambda rows: "yes", "returned 'yes'"),
        (lambda rows: -rows, "the probability -"),
        (lambda rows: rows * np.nan, "the probability nan"),
        (lambda rows: rows * 2, "sums to 2"),
    ],
)
def test_an_answer_that_is_no_distribution_is_refused(spoil, message):
    class Spoilt(Plus):
        def next_strategy(self):
            return spoil(super().next_strategy())

    with pytest.raises(InvalidInputError, match=f"Spoilt.next_strategy.*{message}"):
        EFCESolver(KUHN, minimizer=Spoilt)


def test_a_minimizer_for_one_simplex_is_told_how_to_adapt():
    class Single(Plus):
        def __init__(self, actions):
            super().__init__(1, actions)

        def next_strategy(self):
            return super().next_strategy()[0]

    with pytest.raises(InvalidInputError, match="one simplex") as raised:
        EFCESolver(KUHN, minimizer=Single)
    with pytest.raises(InvalidInputError, match="one simplex"):
        EFCESolver(KUHN, minimizer=lambda count, actions: Single(actions))

    class Hedge:
        def __init__(self, actions):
            self.totals = np.zeros(actions)

        def next_strategy(self):
            shares = np.exp(self.totals - self.totals.max())
            return shares / shares.sum()

        def observe_utility(self, utility):
            self.totals += utility

    names = {"YourMinimizer": Hedge}
    exec(str(raised.value).split("\n\n", 1)[1], names)
    solver = EFCESolver(KUHN, minimizer=names["Rows"], concept="cce")
    assert after(solver, 1).report().cce_dist > 5 * after(solver, 200).report().cce_dist


def test_an_exception_in_a_minimizer_leaves_the_record_whole():
    calls = []

    class Failing(Plus):
        def observe_utility(self, utility):
            calls.append(self)
            if len(calls) == 100:
                raise ZeroDivisionError
            super().observe_utility(utility)

    solver = EFCESolver(KUHN, minimizer=Failing)
    with pytest.raises(ZeroDivisionError):
        solver.run(1000)
    assert solver.iterations == 99 // 6  # Each of three players has two minimizers.
    solver.run(500)
    assert figures(evaluate(solver.correlation_device())) == pytest.approx(figures(solver.report()))
    assert solver.efce_gap() < 1e-3


@pytest.mark.parametrize("options", [{"minimizer": Plus(1, 1)}, {"concept": "nash"}])
def test_bad_arguments_are_named(options):
    with pytest.raises(InvalidInputError, match=next(iter(options))):
        EFCESolver(KUHN, **options)


def test_a_policy_of_many_members_is_read_once():
    tree = GameTree.from_game(load_game("kuhn_poker"))
    asked = []

    class Counting(dict):
        def __getitem__(self, key):
            asked.append(key)
            return super().__getitem__(key)

        get = __getitem__

    policy = Counting({key: {0: 1} for player in tree.players for key in player.infosets})
    CorrelationDevice.from_policies(tree, [(1, policy)])
    once = len(asked)
    CorrelationDevice.from_policies(tree, [(1, [policy, policy])] * 50)
    assert len(asked) == 2 * once > 0
