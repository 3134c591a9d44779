"""The solvers' interface: steps, seeds, reports, `solve` and arguments."""

import itertools
import math
import sys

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
    evaluate,
    load_game,
)
from efce_spiel.numerics import threads
from tests.support.games import biased_shapley, random_game
from tests.support.playing import after, figures
from tests.support.solvers import VARIANTS, assert_same_run

KUHN = GameTree.from_game(load_game("kuhn_poker(players=3)"))


@pytest.mark.parametrize("variant", VARIANTS)
def test_run_equals_single_steps_to_the_bit(variant):
    stepped = VARIANTS[variant](KUHN)
    for _ in range(1100):  # Past several looks of the safeguard, and past a full stage.
        stepped.evaluate_and_update_policy()
    assert stepped.iterations == 1100
    assert_same_run(stepped, after(VARIANTS[variant](KUHN), 1100))


@given(
    seed=st.integers(0, 10**6),
    variant=st.sampled_from(list(VARIANTS)),
    stretches=st.lists(st.integers(1, 70), min_size=1, max_size=4),
)
def test_looking_at_a_run_does_not_change_it(seed, variant, stretches):
    tree = GameTree.from_game(random_game(seed, players=2 + seed % 2))
    watched = VARIANTS[variant](tree)
    looks = (watched.report, watched.average_policy, watched.correlation_device, watched.efce_gap)
    for stretch, look in zip(stretches, looks, strict=False):
        watched.run(stretch)
        look()
    assert_same_run(watched, after(VARIANTS[variant](tree), sum(stretches)))


@given(
    seed=st.integers(0, 10**6),
    variant=st.sampled_from(list(VARIANTS)),
    iterations=st.integers(1, 300),
)
def test_the_report_is_that_of_the_device(seed, variant, iterations):
    solver = after(VARIANTS[variant](random_game(seed, players=1 + seed % 3)), iterations)
    report = solver.report()
    assert figures(evaluate(solver.correlation_device())) == pytest.approx(
        figures(report), abs=1e-12
    )
    assert solver.efce_gap() == report.efce_gap


@pytest.mark.parametrize("power", [0, 1, 2.5])
def test_the_device_is_the_weighted_record_of_current_policies(power):
    solver, record = EFCESolver(KUHN, averaging_power=power), []
    for iteration in range(1, 21):
        record.append((iteration**power, solver.current_policy()))
        solver.evaluate_and_update_policy()
    expected = evaluate(CorrelationDevice.from_policies(KUHN, record))
    assert figures(solver.report()) == pytest.approx(figures(expected), abs=1e-12)


def test_a_device_does_not_follow_its_solver():
    solver = after(ClassicEFCESolver(biased_shapley(), seed=0), 50)  # Its members are merged.
    device = solver.correlation_device()
    before = evaluate(device)
    solver.run(500)
    assert solver.report() != before
    assert evaluate(device) == before


def test_a_seed_fixes_the_result_and_no_seed_does_not():
    def report(seed):
        return after(ClassicEFCESolver(KUHN, seed=seed), 50).report()

    assert report(0) == report(0) != report(1)
    assert report(np.int64(2**62 + 1)) == report(2**62 + 1) != report(2**62)
    assert report(None) != report(None)


@given(seed=st.integers(0, 10**6))
def test_a_seed_gives_a_random_first_iterate_that_plays_every_action(seed):
    def first_iterate(**options):
        return EFCESolver(KUHN, **options).current_policy().action_probability_array

    uniform, random = first_iterate(), first_iterate(seed=seed)
    assert (uniform == 0.5).all()
    assert (random != uniform).all()
    assert (random > 0).all()
    assert random.sum(axis=1) == pytest.approx(1)
    assert (random == first_iterate(seed=seed)).all()
    assert (random != first_iterate(seed=seed + 1)).all()


@pytest.mark.parametrize(
    ("name", "at_uniform", "least", "mean"),
    [
        ("matrix_coordination", 1 / 2, 0.99, 0.99),
        ("lewis_signaling", 1 / 3, 0.66, 0.9),  # Two states sometimes come to share a signal.
        ("trade_comm(num_items=3)", 1 / 9, 0.3, 0.6),
    ],
)
def test_a_seed_leads_away_from_the_worst_equilibrium(name, at_uniform, least, mean):
    tree = GameTree.from_game(load_game(name))
    assert EFCESolver(tree).solve().report.values[0] == pytest.approx(at_uniform, abs=1e-3)
    results = [EFCESolver(tree, seed=seed).solve() for seed in range(20)]
    values = np.array([result.report.values[0] for result in results])
    assert all(result.converged for result in results)
    assert values.min() >= least
    assert values.mean() >= mean


def test_the_mixed_classic_solver_is_a_preset():
    plain = EFCESolver(
        KUHN, regret_matching="vanilla", alternating_updates=False, averaging_power=0
    )
    assert after(plain, 50).report() == after(ClassicEFCESolver(KUHN, sampled=False), 50).report()


@pytest.fixture(scope="module")
def large_tree():
    return GameTree.from_game(load_game("liars_dice(dice_sides=5)"))


@pytest.mark.parametrize("variant", ["default", "simultaneous", "sampled"])
def test_the_number_of_threads_changes_no_bit(variant, large_tree, monkeypatch):
    monkeypatch.setattr(threads, "MIN_WORK", 1000)
    results = []
    for count in (1, 3):
        with threads.using_threads(count):
            assert threads.threads_for(large_tree.num_terminals) == count
            solver = after(VARIANTS[variant](large_tree), 10)
            policy = solver.current_policy().action_probability_array.tolist()
            results.append((solver.report(), policy))
    assert results[0] == results[1]


def test_iterating_never_calls_the_game():
    """A game in Python shows every call that pyspiel makes of it."""
    game, called = random_game(3), set()

    def note(frame, event, argument):
        called.add(frame.f_globals.get("__name__", ""))

    sys.setprofile(note)
    try:
        solver = EFCESolver(game)
        assert "tests.support.games" in called
        called.clear()
        solver.run(200)
        solver.evaluate_and_update_policy()
        solver.efce_gap()
    finally:
        sys.setprofile(None)
    assert "tests.support.games" not in called


def test_solve_stops_soon_after_the_target():
    result = EFCESolver(KUHN).solve(target_gap=1e-4)
    assert result.converged
    assert result.report == after(EFCESolver(KUHN), result.iterations).report()
    assert result.history[-1].efce_gap == result.report.efce_gap <= 1e-4
    assert all(earlier.efce_gap > 1e-4 for earlier in result.history[:-1])
    counts = [measurement.iterations for measurement in result.history]
    assert all(0 < b - a <= max(16, a / 8) for a, b in itertools.pairwise(counts))


def test_solve_meets_both_targets():
    result = EFCESolver(KUHN).solve(target_gap=1.0, target_dist=1e-4)
    assert result.converged
    assert result.report.efce_dist <= 1e-4


def test_solve_says_when_a_budget_ran_out_and_can_go_on():
    solver = EFCESolver(KUHN)
    first = solver.solve(target_gap=1e-4, max_iterations=21)
    assert (first.converged, first.iterations) == (False, 21)
    second = solver.solve(max_iterations=10)
    assert (second.converged, second.iterations) == (False, 31)
    assert solver.solve(target_gap=1e-4, max_seconds=0).iterations == 31
    assert solver.solve(target_gap=10).iterations == 31
    assert solver.solve(target_gap=1e-4).converged


def test_solve_plays_once_whatever_its_budget():
    assert EFCESolver(KUHN).solve(max_iterations=0).iterations == 1


def test_a_time_budget_ends_a_run_that_would_never_converge():
    assert not ClassicEFCESolver(KUHN, seed=0).solve(target_gap=0, max_seconds=0.05).converged


def test_the_default_target_follows_the_payoffs():
    small, large = (EFCESolver(biased_shapley(scale)).solve() for scale in (2.0**-30, 2.0**30))
    assert small.converged
    assert small.iterations == large.iterations
    assert large.report.efce_gap <= 1e-6 * 1.2 * 2.0**30


def test_the_bar_is_shown_on_a_terminal_or_on_request(capsys, monkeypatch):
    def shown(**progress):
        EFCESolver(KUHN).solve(max_iterations=20, **progress)
        out, error = capsys.readouterr()
        assert out == ""
        return "Solving" in error

    assert shown(progress=True)
    assert not shown()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert shown()
    assert not shown(progress=False)


def test_a_callback_may_save_the_solver(tmp_path):
    solver = EFCESolver(KUHN)
    solver.solve(max_iterations=40, callback=lambda: solver.save(tmp_path / "solver"))
    saved = EFCESolver.load(tmp_path / "solver")
    assert 1 < saved.iterations < 40
    assert_same_run(after(saved, 40 - saved.iterations), solver)


@pytest.mark.parametrize("method", ["report", "efce_gap", "correlation_device"])
def test_there_is_nothing_to_report_before_the_first_iteration(method):
    with pytest.raises(InvalidInputError, match="Call run"):
        getattr(after(EFCESolver(KUHN), 0), method)()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("regret_matching", ["Plus", None, ["plus"]]),
        ("averaging_power", [-1, 9, math.nan, "2", True, 10**400]),
        ("alternating_updates", ["false", None]),
        ("keep_device", ["no", 2, np.ones(2)]),
        ("memory_budget", [-1, "1GB", 0.5, None]),
        ("sampled", ["false"]),
        ("seed", [-1, 1.5, "1"]),
    ],
)
def test_a_bad_option_is_named(name, values):
    kind = ClassicEFCESolver if name in ("sampled", "seed") else EFCESolver
    for value in values:
        with pytest.raises(InvalidInputError, match=name):
            kind(KUHN, **{name: value})


@pytest.mark.parametrize(
    "name", ["target_gap", "target_dist", "max_iterations", "max_seconds", "callback"]
)
def test_a_bad_argument_of_solve_is_named_before_any_play(name):
    solver = EFCESolver(KUHN)
    for value in (-1, math.nan, "1e-3", True, -(10**400)):
        with pytest.raises(InvalidInputError, match=name):
            solver.solve(**{name: value})
    assert solver.iterations == 0


def test_iterations_may_be_any_whole_number():
    solver = after(after(EFCESolver(KUHN), 1e1), np.int32(5))
    for value in (-1, 2.5, math.inf, None, "3"):
        with pytest.raises(InvalidInputError, match="iterations"):
            solver.run(value)
    assert repr(solver) == "EFCESolver('kuhn_poker(players=3)', iterations=15)"
