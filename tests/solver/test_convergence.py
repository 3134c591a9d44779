"""How close self-play comes to an equilibrium."""

import numpy as np
import pyspiel
import pytest
from numpy.testing import assert_allclose
from open_spiel.python.algorithms import exploitability

from efce_spiel import ClassicEFCESolver, EFCESolver
from efce_spiel.learning.state import RULES
from tests.support.games import biased_shapley, random_game, scaled, sheriff

# The largest efce_gap that 10,000 default iterations may leave.
MARKS = {
    "kuhn_3p": (pyspiel.load_game("kuhn_poker(players=3)"), 1e-6),
    "leduc": (pyspiel.load_game("leduc_poker"), 1e-5),
    "sheriff_3_1": (sheriff(items=3, rounds=1), 1e-5),
    "sheriff_10_2": (sheriff(items=10, rounds=2), 1e-4),
    "biased_shapley": (biased_shapley(), 1e-6),
}


def after(iterations, solver):
    solver.run(iterations)
    return solver


@pytest.mark.parametrize(
    "scale", [1, *(pytest.param(scale, marks=pytest.mark.slow) for scale in (1e-9, 1e9))]
)
@pytest.mark.parametrize("name", MARKS)
def test_the_gap_meets_its_mark_at_any_scale_of_payoffs(name, scale):
    game, mark = MARKS[name]
    solver = EFCESolver(game if scale == 1 else scaled(game, scale), keep_device=False)
    assert after(10_000, solver).efce_gap() / scale <= mark


def test_two_player_kuhn_poker_comes_to_its_value_and_a_nash_equilibrium():
    solver = after(10_000, EFCESolver(pyspiel.load_game("kuhn_poker")))
    assert_allclose(solver.report().values, [-1 / 18, 1 / 18], rtol=0, atol=1e-5)
    assert exploitability.nash_conv(solver.game, solver.average_policy()) < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_random_general_sum_games_converge(seed):
    game = random_game(seed, players=2 + seed % 2, depth=5, max_sequences=24)
    assert after(8_000, EFCESolver(game, keep_device=False)).efce_gap() < 1e-3


@pytest.mark.parametrize("sampled", [True, False])
def test_the_papers_dynamics_converge(sampled):
    solver = ClassicEFCESolver(MARKS["kuhn_3p"][0], sampled=sampled, seed=0)
    assert after(1, solver).efce_gap() > 0.05
    assert after(9_999, solver).efce_gap() < 5e-3


@pytest.mark.slow
def test_a_million_iterations_stay_finite():
    solver = after(1_000_000, EFCESolver(pyspiel.load_game("kuhn_poker"), keep_device=False))
    report = solver.report()
    assert 0 <= report.efce_gap <= report.efce_dist < 1e-5
    assert_allclose(report.values, [-1 / 18, 1 / 18], rtol=0, atol=1e-5)
    for policy in (solver.current_policy(), solver.average_policy()):
        assert np.isfinite(policy.action_probability_array).all()
        assert_allclose(policy.action_probability_array.sum(axis=1), 1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("width", "height", "loss"), [(3, 1, 2.0), (3, 2, 0.5)])
def test_rounding_does_not_push_play_off_an_exact_equilibrium(rule, width, height, loss):
    game = pyspiel.load_game(
        f"battleship(board_width={width},board_height={height},ship_sizes=[1],ship_values=[1.0],"
        f"num_shots=2,allow_repeated_shots=False,loss_multiplier={loss})"
    )
    solver = EFCESolver(game, regret_matching=rule, keep_device=False)
    uniform = solver.current_policy().action_probability_array
    solver.run(200)
    assert solver.report().efce_dist < 1e-13
    assert_allclose(solver.current_policy().action_probability_array, uniform, atol=1e-12)
