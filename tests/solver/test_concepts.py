"""CFR against OpenSpiel's, and what all three dynamics share: files, threads and starts."""

import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    ClassicEFCESolver,
    EFCESolver,
    GameTree,
    InvalidInputError,
    evaluate,
    find_efce,
    load_game,
)
from efce_spiel.defaults import CONCEPTS
from efce_spiel.numerics.threads import using_threads
from tests.support.games import random_game
from tests.support.playing import after, figures
from tests.support.solvers import assert_same_run

KUHN = GameTree.from_game(load_game("kuhn_poker(players=3)"))
LEDUC = GameTree.from_game(load_game("leduc_poker"))


@pytest.mark.parametrize("tree", [KUHN, LEDUC])
@pytest.mark.parametrize(
    ("reference", "rule", "power"),
    [(pyspiel.CFRSolver, "vanilla", 0), (pyspiel.CFRPlusSolver, "plus", 1)],
)
def test_the_dynamics_of_the_cce_are_openspiels_cfr(tree, reference, rule, power):
    theirs = reference(tree.game)
    ours = EFCESolver(tree, concept="cce", regret_matching=rule, averaging_power=power)
    for _ in range(15):
        theirs.evaluate_and_update_policy()
        ours.evaluate_and_update_policy()
    for expected, found in [
        (theirs.current_policy(), ours.tabular_current_policy()),
        (theirs.average_policy(), ours.tabular_average_policy()),
    ]:
        for infoset, pairs in found.policy_table().items():
            assert dict(pairs) == pytest.approx(dict(expected.get_state_policy(infoset)), abs=1e-9)


@given(st.integers(0, 10**6))
def test_cfr_reports_and_watches_the_same_whenever_it_is_first_asked(seed):
    tree = GameTree.from_game(random_game(seed))
    early, late = (EFCESolver(tree, concept="cce") for _ in range(2))
    after(early, 1).report()
    after(early, 299)
    after(late, 300)
    assert late._dynamics.watched_gaps == pytest.approx(early._dynamics.watched_gaps, abs=1e-12)
    expected = figures(evaluate(late.correlation_device()))
    for solver in (early, late):
        assert figures(solver.report()) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("keep_device", [True, False])
@pytest.mark.parametrize("concept", ["efcce", "cce"])
def test_a_coarse_solver_resumes_to_the_bit(concept, keep_device, tmp_path):
    options = {"concept": concept, "keep_device": keep_device}
    solver = after(EFCESolver(KUHN, **options), 70)
    solver.save(tmp_path / "solver")
    unbroken = after(EFCESolver(KUHN, **options), 150)
    assert_same_run(after(EFCESolver.load(tmp_path / "solver"), 80), unbroken)
    assert_same_run(after(pickle.loads(pickle.dumps(solver)), 80), unbroken)


def test_threads_change_no_coarse_iterate():
    tree = GameTree.from_game(load_game("liars_dice"))
    for concept in ("efcce", "cce"):
        solvers = []
        for threads in (1, 2):
            with using_threads(threads):
                solvers.append(after(EFCESolver(tree, concept=concept), 5))
        assert_same_run(*solvers)


@pytest.mark.parametrize("tree", [KUHN, LEDUC])
@pytest.mark.parametrize("concept", CONCEPTS)
def test_a_warm_start_keeps_a_good_policy_and_leaves_a_bad_one(tree, concept):
    def distance(policy, iterations):
        solver = EFCESolver(tree, concept=concept, initial_policy=policy)
        return getattr(after(solver, iterations).report(), f"{concept}_dist")

    good = after(EFCESolver(tree, concept="cce"), 500).average_policy()
    assert distance(good, 10) < distance(None, 10) / 20
    bad = EFCESolver(tree, seed=0).current_policy()
    assert distance(bad, 500) < distance(bad, 1) / 100


def test_an_initial_policy_excludes_a_seed():
    with pytest.raises(InvalidInputError, match="initial_policy cannot be given with a seed"):
        EFCESolver(KUHN, seed=0, initial_policy=pyspiel.UniformRandomPolicy(KUHN.game))


@pytest.mark.parametrize(
    "make", [EFCESolver, lambda tree, seed: ClassicEFCESolver(tree, sampled=False, seed=seed)]
)
def test_a_seeded_start_is_uniform_over_the_simplex(make):
    policies = [make(KUHN, seed=seed).current_policy() for seed in range(20)]
    chances = np.array([policy.action_probability_array[:, 0] for policy in policies])
    assert chances.std() == pytest.approx(12**-0.5, rel=0.1)


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.parametrize("name", ["leduc_poker", "sheriff", "lewis_signaling"])
def test_find_efce_meets_the_target_of_each_concept(name, concept):
    found = find_efce(load_game(name), concept=concept, target_dist=1e-3)
    assert (found.converged, found.concept) == (True, concept)
    assert getattr(evaluate(found.device), f"{concept}_dist") <= 1e-3
    assert found.method.startswith("CFR") == (name == "leduc_poker")
    if name == "lewis_signaling":
        assert found.report.values == pytest.approx([1, 1], abs=1e-2)
