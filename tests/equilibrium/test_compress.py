"""A compressed device keeps its promise, by an independent measure, and is small."""

import dataclasses
import math
import tracemalloc

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    UnsupportedGameError,
    evaluate,
    game_from_arrays,
    optimal_efce,
)
from efce_spiel.equilibrium import compression, outcome_distance
from efce_spiel.equilibrium.storing.members import Members
from tests.support import brute_force
from tests.support.games import Terminal, TreeGame, matrix_game, random_game, scaled, sheriff


def played(game, iterations, solver=EFCESolver, **options):
    solver = solver(game, **options)
    solver.run(iterations)
    return solver.correlation_device()


def check_promise(before, after, tolerance):
    for name in ("efce_dist", "efcce_dist", "cce_dist"):
        assert getattr(after, name) <= getattr(before, name) + tolerance
    assert np.abs(np.subtract(after.values, before.values)).max() <= tolerance


def outcomes_apart(first, second):
    chances = [{o.history: o.probability for o in each.outcomes()} for each in (first, second)]
    return sum(max(p - chances[1].get(history, 0), 0) for history, p in chances[0].items())


def compressed(device, tolerance):
    small = device.compress(tolerance=tolerance)
    check_promise(evaluate(device), evaluate(small), tolerance)
    return small


def shapley_cycle(repeats, scale=1):
    """Shapley's equilibrium of six cells, many times over. No run of it can be averaged."""
    rows, columns = np.eye(3), np.roll(np.eye(3), 1, axis=1)
    tree = GameTree.from_game(scaled(matrix_game(rows, columns), scale))
    noise = np.random.default_rng(0).uniform(0, 1e-4, (repeats, 6))
    cells = np.argwhere(rows + columns)
    members = [
        (1, {"row": {row: 1 - slip, (row + 1) % 3: slip}, "column": {column: 1}})
        for slips in noise
        for (row, column), slip in zip(cells.tolist(), slips, strict=True)
    ]
    return CorrelationDevice.from_policies(tree, members)


@given(seed=st.integers(0, 10**6), players=st.integers(1, 3))
def test_the_promise_holds_by_brute_force(seed, players):
    game, rng = random_game(seed, players, max_sequences=9), np.random.default_rng(seed)
    enumeration = brute_force.Enumeration(game)

    def policy():
        return {
            key: dict(zip(at.actions, rng.dirichlet([0.3] * len(at.actions)), strict=True))
            for key, at in enumeration.infosets.items()
        }

    members = [(weight, policy()) for weight in rng.dirichlet(np.ones(60))]
    device = CorrelationDevice.from_policies(game, members)
    small = device.compress(tolerance=1e-6)
    kept = [
        (weight, {key: dict(row) for key, row in table.policy_table().items()})
        for weight, table in small.to_openspiel()
    ]
    reports = (brute_force.incentives(enumeration, device) for device in (members, kept))
    check_promise(*reports, 1e-6 + 1e-12)
    assert outcomes_apart(device, small) <= 0.01


@pytest.mark.parametrize(
    ("name", "iterations", "tolerance", "most"),
    [("kuhn_poker(players=3)", 10_000, 1e-6, 100), ("leduc_poker", 2000, 1e-4, 300)],
)
def test_poker_devices_shrink(name, iterations, tolerance, most):
    assert len(compressed(played(pyspiel.load_game(name), iterations), tolerance)) <= most


def test_the_best_cce_stays_one():
    game = game_from_arrays(*np.random.default_rng(49).integers(0, 10, (2, 5, 5)))
    assert evaluate(optimal_efce(game, concept="cce").device.compress()).cce_dist < 1e-4


@pytest.mark.parametrize("max_listed", [0, 100], ids=["sampled", "listed"])
def test_a_fair_coin_stays_fair(max_listed, monkeypatch):
    monkeypatch.setattr(outcome_distance, "_MAX_LISTED", max_listed)
    tree = GameTree.from_game(game_from_arrays(np.eye(2), np.eye(2)))
    coin = CorrelationDevice.from_table(tree, np.eye(2) / 2)
    assert coin.compress().joint_table().probabilities == pytest.approx(np.eye(2) / 2)


def test_sampling_finds_the_distance_between_outcomes(monkeypatch):
    first, second = (played(pyspiel.load_game("kuhn_poker"), count) for count in (3, 50))
    expected = outcomes_apart(first, second)
    assert outcome_distance.OutcomeDistance(first).to(second) == pytest.approx(expected)
    monkeypatch.setattr(outcome_distance, "_MAX_LISTED", 0)
    assert expected < outcome_distance.OutcomeDistance(first).to(second) < expected + 0.04


def test_a_device_of_pure_plans_shrinks_and_can_be_saved(tmp_path):
    device = played(pyspiel.load_game("kuhn_poker"), 3000, ClassicEFCESolver, seed=0)
    small = compressed(device, 1e-2)
    assert len(small) < len(device) / 2
    small.save(tmp_path / "small")
    assert evaluate(CorrelationDevice.load(tmp_path / "small")) == evaluate(small)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_correlation_that_averages_lose_is_kept(scale):
    device = shapley_cycle(200, scale)
    assert len(compressed(device, 1e-6 * scale)) <= 12
    assert len(device.compress()) <= 12


def test_without_the_program_runs_are_still_averaged(monkeypatch):
    monkeypatch.setattr(compression, "_MAX_HELD_FLOATS", 0)
    assert len(compressed(played(sheriff(3, 1), 2000), 1e-2)) < 1000


@pytest.mark.slow
def test_members_on_disk_are_streamed():
    source = played(pyspiel.load_game("leduc_poker"), 300)
    members = Members(source.members.size, is_pure=False, memory_budget=2**20)
    for _ in range(40):
        members.extend(source.blocks())
    device = CorrelationDevice(source.tree, members)
    source.compress(1e-3)  # Imports and compiles.
    tracemalloc.start()
    try:
        small = device.compress(1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    check_promise(evaluate(device), evaluate(small), 1e-3)
    assert len(small) <= 300
    assert peak < len(device) * members.size * 8 / 2


def test_extreme_tolerances_and_no_time():
    device = shapley_cycle(20)
    assert outcomes_apart(device, compressed(device, math.inf)) <= 0.01
    compressed(device, 0)
    assert device.compress(max_seconds=0) is device


def test_devices_with_nothing_to_decide():
    single = played(TreeGame(Terminal([1, 2]), 2), 5)
    assert single.compress() is single
    members = [(1, {"row": {row: 1}, "column": {0: 1}}) for row in range(3)]
    for constant in (0, 0.1):
        game = matrix_game([[constant]] * 3, [[constant]] * 3)
        assert len(CorrelationDevice.from_policies(game, members).compress()) == 1


@pytest.mark.parametrize("name", ["tolerance", "max_seconds"])
@pytest.mark.parametrize("bad", [-1, math.nan, "1"])
def test_bad_arguments_are_named(name, bad):
    with pytest.raises(InvalidInputError, match=name):
        shapley_cycle(1).compress(**{name: bad})


def test_compression_needs_only_gradients_but_optima_need_the_table():
    class Remote:
        """Payoffs as a cluster holds them."""

        is_local = False

        def __init__(self, table):
            self.num_terminals, self.group_gradients = table.num_terminals, table.group_gradients

        def table(self):
            raise UnsupportedGameError("on a cluster")

    local = shapley_cycle(50)
    tree = dataclasses.replace(local.tree, payoffs=Remote(local.tree.payoffs))
    assert len(compressed(CorrelationDevice(tree, local.members), 1e-6)) <= 12
    with pytest.raises(UnsupportedGameError, match="on a cluster"):
        optimal_efce(tree)


@pytest.mark.parametrize(("penalty", "seed", "tolerance"), [(-1e14, 1, None), (-1e30, 0, 1e-3)])
def test_penalties_that_highs_would_refuse(penalty, seed, tolerance):
    row, column = np.random.default_rng(seed).random((2, 5, 5))
    row[0, 0] = column[1, 2] = penalty
    solver = EFCESolver(game_from_arrays(row, column))
    solver.run(300)
    device = solver.correlation_device()
    smaller = device.compress(tolerance)
    assert len(smaller) <= len(device)
    assert evaluate(smaller).efce_dist <= evaluate(device).efce_dist * (1 + 1e-6) + 1e-3


def test_one_players_gain_is_not_traded_for_that_of_a_player_who_is_content():
    payoffs = np.zeros((2, 3, 3))
    payoffs[0, 0, 1] = payoffs[1, 2, 0] = 1  # The first gains when told 1, the second when told 2.
    game = game_from_arrays(*payoffs)
    first, second = (
        CorrelationDevice.from_table(game, np.diag(chances))
        for chances in ([0.995, 0.005, 0], [0.995, 0, 0.005])
    )
    original = compression._Original(first, tolerance=1e-6)
    assert original.admits(first, first.incentives())
    assert not original.admits(second, second.incentives())
