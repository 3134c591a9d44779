"""Maxmin, functions of the terminal state and floors, against linear programs written out whole."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import InvalidInputError, evaluate, game_from_arrays, optimal_efce
from tests.support.games import game_with_types, matrix_game, random_game
from tests.support.optima import JointPlans, maximise_least

CHICKEN = matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]])

seeds = st.integers(0, 10**6)
concepts = st.sampled_from(["efce", "efcce", "cce"])
shapes = st.sampled_from([(2, 2), (3, 4), (5, 5), (2, 3, 2), (3, 3, 3)])
tiny_games = st.one_of(
    st.builds(random_game, seeds, st.sampled_from([2, 3]), max_sequences=st.just(9)),
    st.builds(game_with_types, seeds, st.sampled_from([2, 3]), st.just(2)),
)


def textbook_gains(payoffs):
    """Aumann's constraints: a row for each player, recommended action and other action."""
    rows = []
    for player, own in enumerate(payoffs):
        own = np.moveaxis(own, player, 0)
        for told, played in itertools.permutations(range(len(own)), 2):
            gain = np.zeros(own.shape)
            gain[told] = own[played] - own[told]
            rows.append(np.moveaxis(gain, 0, player).ravel())
    return rows


def check_proved(best, expected):
    if expected == -math.inf:
        assert (best.infeasible, best.device, best.optimal) == (True, None, False)
        assert best.upper_bound == -math.inf
        return
    assert best.optimal
    assert not best.infeasible
    assert [best.value, best.upper_bound] == pytest.approx([expected] * 2, abs=1e-5)
    assert getattr(evaluate(best.device), f"{best.concept}_dist") <= best.tolerance


def floors_around(values, rng):
    """Floors near these values, so that some can be met and some cannot."""
    return [value + rng.normal(0, 0.1) if rng.random() < 0.7 else None for value in values]


@given(seed=seeds, shape=shapes)
def test_matrix_games_match_the_textbook_program(seed, shape):
    rng = np.random.default_rng(seed)
    payoffs = rng.uniform(-1, 1, (len(shape), *shape))
    game = game_from_arrays(*payoffs)
    values = payoffs.reshape(len(shape), -1)
    gains = textbook_gains(payoffs)

    fairest = optimal_efce(game, objective="maxmin")
    check_proved(fairest, maximise_least(values, gains))
    assert fairest.value == pytest.approx(fairest.report.values.min(), rel=1e-14)

    all_gain = optimal_efce(game, objective=lambda state: min(state.returns()) > 0)
    check_proved(all_gain, maximise_least([1.0 * (values.min(axis=0) > 0)], gains))

    floors = floors_around(fairest.report.values, rng)
    floored = optimal_efce(game, at_least=floors)
    check_proved(floored, maximise_least([values.sum(axis=0)], gains, values, floors))


@given(game=tiny_games, concept=concepts, seed=seeds)
def test_tiny_trees_match_brute_force(game, concept, seed):
    plans = JointPlans(game, concept)
    fairest = optimal_efce(game, concept=concept, objective="maxmin")
    check_proved(fairest, maximise_least(plans.values, plans.gains))

    def spread(payoffs):
        return max(payoffs) - min(payoffs)

    floors = floors_around(fairest.report.values, np.random.default_rng(seed))
    for at_least in ([None] * len(floors), floors):
        best = optimal_efce(
            game, concept=concept, objective=lambda end: spread(end.returns()), at_least=at_least
        )
        expected = maximise_least([plans.mean(spread)], plans.gains, plans.values, at_least)
        check_proved(best, expected)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"objective": "maxmin"}, 5.25),
        ({"objective": lambda state: state.history() == [0, 0]}, 0.5),
        ({"objective": lambda state: state.history() == [1, 1]}, 0.2),
        ({"at_least": [6, None]}, 6 + 2 + 3.25 / 1.75),
        ({"objective": "maxmin", "at_least": [None, 6]}, 2 + 3.25 / 1.75),
    ],
    ids=["maxmin", "both swerve", "crash", "floor", "maxmin and floor"],
)
@pytest.mark.parametrize("method", ["programs", pytest.param("steering", marks=pytest.mark.slow)])
def test_both_methods_solve_chicken_as_by_hand(method, arguments, expected):
    best = optimal_efce(CHICKEN, method=method, tolerance=1e-6, max_steps=6000, **arguments)
    assert best.value == pytest.approx(expected, abs=1e-3)
    assert best.upper_bound >= expected - 1e-9
    assert best.report.efce_dist <= 1e-6


def test_floors_are_called_infeasible_only_with_a_proof():
    # Both can have 5.25 in equilibrium, and 6 out of it.
    proved = optimal_efce(CHICKEN, at_least=[5.5, 5.5])
    assert (proved.device, proved.infeasible, proved.stopped_by) == (None, True, "proof")
    steered = optimal_efce(CHICKEN, at_least=[5.5, 5.5], method="steering", max_steps=500)
    assert (steered.device, steered.infeasible, steered.stopped_by) == (None, False, "max_steps")
    assert optimal_efce(CHICKEN, at_least=[5.25, 5.25]).optimal


@pytest.mark.parametrize(
    "arguments",
    [
        *({"objective": bad} for bad in ("minmax", 1, [1, 1])),
        *({"objective": lambda _, bad=bad: bad} for bad in (None, "1", math.nan, [1])),
        {"objective": "maxmin", "weights": [1, 1]},
        *({"at_least": bad} for bad in ([1], 1, [1, math.nan], [1, math.inf], {0: 1, 1: 1})),
        *({"tolerance": bad} for bad in (-1, math.nan, math.inf, "1")),
        *({"seed": bad} for bad in (-1, 0.5, None)),
        {"method": "exact"},
        {"max_steps": -1},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InvalidInputError, match=next(iter(arguments))):
        optimal_efce(CHICKEN, **arguments)
