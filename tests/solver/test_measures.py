"""What a run tells a researcher: its regrets, and its history at chosen iterations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    ClassicEFCESolver,
    EFCESolver,
    GameTree,
    InvalidInputError,
    TriggerRegretMinimizer,
    game_from_arrays,
    load_game,
)
from tests.support import brute_force, paper
from tests.support.examples import examples
from tests.support.games import random_game
from tests.support.solvers import assert_same_run

KUHN = GameTree.from_game(load_game("kuhn_poker(players=3)"))
CONCEPTS = ["efce", "efcce", "cce"]


def test_the_classic_regrets_are_those_of_learners_in_self_play():
    learners = [TriggerRegretMinimizer(own, regret_matching="vanilla") for own in KUHN.players]
    for _ in range(20):
        strategies = [learner.next_strategy() for learner in learners]
        for learner, utility in zip(learners, KUHN.gradients(strategies), strict=True):
            learner.observe_utility(utility)
    solver = ClassicEFCESolver(KUHN, sampled=False)
    solver.run(20)
    assert solver.trigger_regrets() == pytest.approx([each.trigger_regret() for each in learners])


def test_the_regrets_of_sampled_plans_equal_the_dense_reference():
    solver = ClassicEFCESolver(KUHN, seed=3)
    solver.run(50)
    matrices = [0] * 3
    for weight, policy in solver.correlation_device():
        plans = KUHN.to_sequence_form(policy)
        for player, utility in enumerate(KUHN.gradients(plans)):
            matrices[player] += 50 * weight * np.outer(utility, plans[player])
    expected = map(paper.trigger_regret, map(paper.Sequences, KUHN.players), matrices)
    assert solver.trigger_regrets() == pytest.approx(list(expected))


@pytest.mark.parametrize("concept", CONCEPTS)
@examples(15)
@given(game=st.builds(random_game, st.integers(0, 2**32), players=st.integers(1, 3)))
def test_weighted_regrets_equal_brute_force(concept, game):
    solver = EFCESolver(game, concept=concept, averaging_power=2)
    solver.run(6)
    enumeration = brute_force.Enumeration(game)
    device = [
        (weight, {key: dict(row) for key, row in policy.to_dict().items()})
        for weight, policy in solver.correlation_device()
    ]
    for player, regret in enumerate(solver.trigger_regrets()):
        told = brute_force.Recommendations(enumeration, device, player)
        gains = told.trigger_gains(coarse=concept == "efcce").values()
        if concept == "cce":
            gains = [told.earnings(lambda _, plan=plan: plan) - told.value for plan in told.plans]
        total_weight = sum(t**2 for t in range(1, 7))
        assert regret == pytest.approx(total_weight * max(gains, default=0), abs=1e-8)


@pytest.mark.parametrize("concept", ["efcce", "cce"])
def test_a_regret_can_be_negative(concept):
    shapley = game_from_arrays(np.eye(3), np.roll(np.eye(3), 1, axis=1))
    solver = EFCESolver(shapley, concept=concept, seed=0)
    with pytest.raises(InvalidInputError, match="Nothing has been played"):
        solver.trigger_regrets()
    regrets = []
    for _ in range(300):
        solver.run(1)
        regrets.append(solver.trigger_regrets().min())
    assert min(regrets) < -1e-3


@pytest.mark.parametrize("concept", CONCEPTS)
def test_the_history_has_every_figure_at_the_chosen_iterations(concept):
    solver = EFCESolver(KUHN, concept=concept)
    history = pd.DataFrame(solver.solve(measure_at=np.logspace(0, 2, 9)).history)
    assert history["iterations"].tolist() == [1, 2, 3, 6, 10, 18, 32, 56, 100]
    assert history.drop(columns="method").map(np.isreal).all(axis=None)

    stepped = EFCESolver(KUHN, concept=concept)
    for _, row in history.iterrows():
        stepped.run(row["iterations"] - stepped.iterations)
        figures = stepped.report().to_dict()
        del figures["worst_trigger"], figures["committed"]
        for name, figure in figures.items():
            if isinstance(figure, list):
                assert [row[f"{name[:-1]}_{player}"] for player in range(3)] == figure
            else:
                assert row[name] == figure
    assert_same_run(solver, stepped)


def test_measuring_changes_neither_the_iterates_nor_where_a_target_ends_them():
    plain, measured = EFCESolver(KUHN), EFCESolver(KUHN)
    end = plain.solve(target_gap=1e-4).iterations
    history = measured.solve(target_gap=1e-4, measure_at=range(5000)).history
    assert [point.iterations for point in history] == list(range(1, end + 1))
    assert_same_run(plain, measured)


def test_chosen_iterations_count_from_the_first_and_the_last_played_is_kept():
    solver = EFCESolver(KUHN)
    solver.run(10)
    for options, expected in [
        ({"measure_at": iter([40, 5, 10, 20, 20])}, [10, 20, 40]),
        ({"measure_at": [45, 99], "max_iterations": 10}, [45, 50]),
        ({"measure_at": [3]}, [50]),
        ({"measure_at": [], "max_iterations": 100}, [150]),
    ]:
        assert [point.iterations for point in solver.solve(**options).history] == expected


@pytest.mark.parametrize("bad", [10, "10", [-1], [np.nan], [np.inf], [[1, 2]], [None], np.array(3)])
def test_bad_iterations_are_refused_before_any_play(bad):
    solver = EFCESolver(KUHN)
    with pytest.raises(InvalidInputError, match="measure_at"):
        solver.solve(measure_at=bad)
    assert solver.iterations == 0
