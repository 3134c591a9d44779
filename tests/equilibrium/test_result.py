"""`solve`, `find_efce` and `optimal_efce` return one kind of result."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from open_spiel.python.algorithms import exploitability

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    Result,
    evaluate,
    find_efce,
    load_game,
    optimal_efce,
)
from efce_spiel.equilibrium.result import SearchPoint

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
    assert tuple(history.columns[: len(SearchPoint._fields)]) == SearchPoint._fields
    assert isinstance(result.history[0], SearchPoint)
    assert (history["value_0"] + history["value_1"]).tolist() == history["welfare"].tolist()
    assert history["cce_gap"].equals(history[["cce_gap_0", "cce_gap_1"]].max(axis=1))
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


@pytest.mark.parametrize("name", ["kuhn_poker", "goofspiel(num_cards=3,imp_info=True)"])
def test_the_average_policy_of_a_zero_sum_game_is_a_nash_equilibrium(name):
    device = find_efce(load_game(name)).device
    assert exploitability.exploitability(device.game, device.average_policy()) < 1e-8


def test_a_devices_average_policy_is_its_solvers():
    solver = EFCESolver(KUHN)
    result = solver.solve(max_iterations=20)
    average = result.device.average_policy()
    expected = solver.average_policy().action_probability_array
    assert average.action_probability_array == pytest.approx(expected)
    assert exploitability.nash_conv(KUHN, average) <= result.report.cce_dist + 1e-12


def test_a_flow_has_the_average_policy_of_its_members():
    flow = CorrelationDevice.load(Path(__file__).parents[1] / "data/version5_flow_device.npz")
    listed = CorrelationDevice.from_blocks(flow.tree, flow.blocks())
    assert (flow.holds_flow, listed.holds_flow) == (True, False)
    ours, expected = (flow.tree.to_sequence_form(each.average_policy()) for each in (flow, listed))
    assert np.concatenate(ours) == pytest.approx(np.concatenate(expected), abs=1e-9)
