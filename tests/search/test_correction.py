"""Cuts against brute force, their rows against finite differences, and corrections that land."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import GameTree, optimal_efce
from efce_spiel.equilibrium.measuring.cuts import best_cut
from efce_spiel.search.arguments import pose
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import build, measure
from efce_spiel.search.methods import correction
from efce_spiel.search.methods.correction import Tangent, correct
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import random_profile, uniform_profile
from tests.support import brute_force
from tests.support.games import matrix_game, random_game, sheriff
from tests.support.playing import as_dicts

CONCEPTS = ["efce", "efcce", "cce"]

seeds = st.integers(0, 10**6)
concepts = st.sampled_from(CONCEPTS)


def random_block(tree, rng, members):
    profiles = [random_profile(tree.forest, rng, 1.0) for _ in range(members)]
    return rng.dirichlet(np.ones(members)), np.array(profiles)


def literal_gains(game, device, concept):
    members = as_dicts(device)
    enumeration = brute_force.Enumeration(game)
    for player in enumeration.players:
        told = brute_force.Recommendations(enumeration, members, player)
        if concept == "cce" and device.tree.players[player].num_infosets:
            yield told.best_gain_from_ignoring()
        elif concept != "cce":
            yield from told.trigger_gains(coarse=concept == "efcce").values()


def best_cuts(tree, block, concept):
    """Each deviation's gain, and the cut that has it."""
    incentives = build(tree, block).incentives()
    gains = Concept(concept).gains(tree.forest, incentives)
    for deviation in np.flatnonzero(np.isfinite(gains)).tolist():
        if (cut := best_cut(tree.forest, incentives, Concept(concept), deviation)).played:
            yield gains[deviation], cut


@given(seed=seeds, concept=concepts, players=st.integers(1, 3))
def test_cuts_gain_what_brute_force_finds(seed, concept, players):
    game = random_game(seed, players)
    tree = GameTree.from_game(game)
    block = random_block(tree, np.random.default_rng(seed), members=9)
    found = list(best_cuts(tree, block, concept))
    expected = literal_gains(game, build(tree, block), concept)
    assert sorted(gain for gain, _ in found) == pytest.approx(sorted(expected), abs=1e-12)
    device = Tangent(tree, block)
    for gain, cut in found:
        assert device.row(cut).level == pytest.approx(-gain, abs=1e-12)


@given(seed=seeds, concept=concepts, players=st.integers(1, 3))
def test_a_row_foretells_a_small_move(seed, concept, players):
    rng = np.random.default_rng(seed)
    tree = GameTree.from_game(random_game(seed, players))
    block = random_block(tree, rng, members=9)
    device = Tangent(tree, block)
    move = 1e-5 * device.roots * rng.normal(size=len(device.roots))
    ahead, behind = (Tangent(tree, device.moved(sign * move)) for sign in (1, -1))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correction, "_NEGLIGIBLE_SLOPE", 0.0)
        for _, cut in best_cuts(tree, block, concept):
            row, after, before = (at.row(cut, value_weight=0.7) for at in (device, ahead, behind))
            change = (after.level - before.level) / 2
            assert row.slopes @ move[row.columns] == pytest.approx(change, abs=1e-13)


def corrected(tree, block, concept, at_least=None):
    problem = pose(tree, concept, at_least=at_least)
    start = measure(problem, block)
    *_, last = start, *itertools.islice(correct(problem, Budget(None), start), 100)
    return build(tree, last.source).report()


@pytest.mark.parametrize("concept", CONCEPTS)
def test_a_blurred_optimum_is_brought_back_to_equilibrium(concept):
    tree = GameTree.from_game(sheriff(items=3, rounds=1))
    best = optimal_efce(tree, concept=concept)
    [(weights, profiles)] = best.device.blocks()
    block = (weights, 0.999 * profiles + 0.001 * uniform_profile(tree.forest))
    blurred = build(tree, block).report()
    assert getattr(blurred, f"{concept}_dist") > 1e-4

    report = corrected(tree, block, concept)
    assert getattr(report, f"{concept}_dist") <= 1e-9
    assert best.value - 0.1 <= report.welfare <= best.value + 1e-6


def test_floors_are_met_if_they_can_be():
    tree = GameTree.from_game(matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]]))
    [block] = optimal_efce(tree).device.blocks()  # It gives 5.25 each.
    report = corrected(tree, block, "efce", at_least=[5.3, None])
    assert report.values[0] >= 5.3 - 1e-9
    assert report.efce_dist <= 1e-9

    report = corrected(tree, block, "efce", at_least=[5.3, 5.3])
    assert report.efce_dist > 1e-3 or report.values.min() < 5.299


@pytest.mark.slow
def test_steering_lands_at_the_default_tolerance_long_before_learning_would():
    game = sheriff(items=10, rounds=2)
    runs = [
        optimal_efce(game, [0, 1], method="steering", max_steps=3000, seed=seed)
        for seed in range(3)
    ]
    assert all(run.report.efce_dist <= run.tolerance <= 1e-5 for run in runs)
    median = np.median([run.value for run in runs])
    assert median == pytest.approx(optimal_efce(game, [0, 1]).value, abs=0.01)
