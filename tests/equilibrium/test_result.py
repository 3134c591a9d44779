"""`solve`, `find_efce` and `optimal_efce` return one kind of result."""

import pickle

import pandas as pd
import pytest

from efce_spiel import (
    ClassicEFCESolver,
    EFCESolver,
    Result,
    SearchPoint,
    evaluate,
    find_efce,
    load_game,
    optimal_efce,
)

KUHN = load_game("kuhn_poker")


@pytest.mark.parametrize("call", [lambda game: EFCESolver(game).solve(), find_efce, optimal_efce])
def test_every_call_returns_the_same_fields(call):
    result = pickle.loads(pickle.dumps(call(KUHN)))
    assert isinstance(result, Result)
    assert (result.converged, result.caveat, result.advice) == (True, "", "")
    assert result.stopped_by in ("target", "proof")
    assert evaluate(result.device).values == pytest.approx(result.report.values)
    assert result.report.values == pytest.approx([-1 / 18, 1 / 18], abs=1e-4)

    history = pd.DataFrame(result.history)
    assert tuple(history.columns) == SearchPoint._fields
    assert not history.isna().any(axis=None)
    assert history["method"].all() and history["accepted"].any()
    assert history["seconds"].max() <= result.seconds
    for shown in (str(result), repr(result), result._repr_html_()):
        assert result.stopped_by in shown
        assert result.device.summary in shown


@pytest.mark.parametrize("kind", [EFCESolver, ClassicEFCESolver])
def test_the_device_stays_as_it_was_when_the_solver_plays_on(kind):
    solver = kind(KUHN, seed=1, memory_budget=4096)
    result = solver.solve(max_iterations=37)
    solver.run(2000)
    later = evaluate(result.device)
    assert later.values == pytest.approx(result.report.values, abs=1e-12)
    assert later.efce_dist == pytest.approx(result.report.efce_dist, abs=1e-12)


def test_a_solver_that_keeps_no_device_returns_none():
    result = EFCESolver(KUHN, keep_device=False).solve()
    assert (result.device, result.converged) == (None, True)
    assert "Player 1" in str(result)


@pytest.mark.parametrize("budget", ["max_iterations", "max_seconds"])
def test_a_missed_target_names_the_budget_that_ran_out(budget):
    result = EFCESolver(KUHN).solve(target_gap=1e-9, **{budget: 0})
    assert (result.converged, result.stopped_by) == (False, budget)
    assert "NOT reached" in result.caveat
    assert budget in result.advice
    assert EFCESolver(KUHN).solve(**{budget: 0}).caveat == ""
