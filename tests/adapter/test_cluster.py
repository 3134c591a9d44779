"""Trees whose payoffs are sharded over a real cluster of worker processes, on loopback."""

import copy
import gc
import os
import pickle
import signal
import threading
import time

import numpy as np
import pytest

import efce_spiel
from efce_spiel import (
    ClassicEFCESolver,
    ClusterError,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    evaluate,
    load_game,
)
from tests.support.clusters import local_client
from tests.support.doors import NOISY_KUHN
from tests.support.games import Terminal, TreeGame, random_game
from tests.support.playing import after, figures
from tests.support.split_games import FAULTY, assert_same_error, assert_same_survey, notebook_game
from tests.support.tables import random_groups

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow  # Each test waits on a cluster.

KUHN = load_game("kuhn_poker(players=3)")


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture
def tree(client):
    client.wait_for_workers(2, timeout=60)
    with GameTree.from_game(KUHN, client=client) as tree:
        yield tree


def solved(game, iterations, solver_class=EFCESolver, **options):
    return after(solver_class(game, **options), iterations)


def holders(client):
    """The workers that hold any data."""
    return [worker for worker, keys in client.has_what().items() if keys]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.parametrize(
    "game",
    [
        KUHN,
        load_game("leduc_poker"),
        load_game("goofspiel(num_cards=4)"),
        load_game("matrix_rps"),
        TreeGame(Terminal([1.0, 2.0]), 2),
        notebook_game(),
        *(random_game(seed, 1 + seed % 3, depth=6, max_sequences=80) for seed in range(4)),
    ],
    ids=lambda game: game.get_type().short_name,
)
def test_gradients_equal_the_local_ones(client, game):
    local, rng = GameTree.from_game(game), np.random.default_rng(0)
    strategies = [rng.random(player.num_sequences) for player in local.players]
    with GameTree.from_game(game, client=client) as tree:
        assert_same_survey(tree, local)
        pairs = zip(tree.gradients(strategies), local.gradients(strategies), strict=True)
        for gradient, expected in pairs:
            np.testing.assert_allclose(gradient, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("players", "form"), [(3, "PayoffTable"), (5, "PayoffDiagram")], ids=["tables", "diagrams"]
)
def test_groups_equal_the_local_ones_in_either_form_of_shard(client, players, form):
    game = load_game(f"kuhn_poker(players={players})")
    table = GameTree.from_game(game).payoffs.table()
    rng = np.random.default_rng(0)
    profiles = random_groups(rng, 2, table.sequence_bounds[-1])

    def results(payoffs):
        out = np.full((3, *profiles.shape), 7.0)
        payoffs.group_gradients(profiles, out[0])
        payoffs.group_gradients(profiles, out[1], range(1, 2))
        payoffs.gradient(profiles[0, :, 0].copy(), range(2, 3), out[2].reshape(-1))
        return out

    def form_of(shard):
        return type(shard._payoffs).__name__

    with GameTree.from_game(game, client=client) as tree:
        np.testing.assert_allclose(results(tree.payoffs), results(table), rtol=0, atol=1e-12)
        assert client.submit(form_of, tree.payoffs._handles[0].shard).result() == form


@pytest.mark.parametrize("fault", FAULTY)
def test_same_errors(client, fault):
    assert_same_error(FAULTY[fault], {"client": client})
    assert eventually(lambda: not holders(client))


def test_limits_hold_for_the_whole_game(client):
    assert_same_error(KUHN, {"client": client}, max_nodes=616)


@pytest.mark.parametrize("options", [{}, {"solver_class": ClassicEFCESolver, "seed": 1}])
def test_a_device_learned_there_has_the_same_report_here(tree, tmp_path, options):
    solver = solved(tree, 11, **options)
    solver.correlation_device().save(tmp_path / "device")
    here = CorrelationDevice.load(tmp_path / "device", game=GameTree.from_game(KUHN))
    for report in (evaluate(solver.correlation_device()), evaluate(here)):
        np.testing.assert_allclose(figures(report), figures(solver.report()), rtol=0, atol=1e-12)
    local = solved(KUHN, 11, **options).report()
    np.testing.assert_allclose(figures(local), figures(solver.report()), rtol=0, atol=1e-9)


def test_checkpoints_resume_to_the_bit(client, tree, tmp_path):
    solved(tree, 5).save(tmp_path / "solver")
    with GameTree.from_game(KUHN, client=client) as again:
        resumed = EFCESolver.load(tmp_path / "solver", game=again)
        resumed.run(5)
        assert figures(resumed.report()) == figures(solved(tree, 10).report())


def test_what_needs_the_whole_table_says_so(tree):
    with pytest.raises(InvalidInputError, match="whole payoff table"):
        efce_spiel.optimal_efce(tree)
    with pytest.raises(InvalidInputError, match="cannot be pickled"):
        pickle.dumps(EFCESolver(tree))
    assert copy.deepcopy(solved(tree, 1)).iterations == 1


def test_calls_follow_their_shards_when_old_tasks_linger(client, tree, monkeypatch):
    """Dask places what it calls root-ish tasks without regard to their data."""
    scheduler, lingering = client.cluster.scheduler, []

    def map_and_keep(*arguments, **options):
        tasks = distributed.Client.map(client, *arguments, **options)
        lingering.extend(distributed.Future(task.key, client) for task in tasks)
        return tasks

    monkeypatch.setattr(client, "map", map_and_keep)
    solved(tree, 3)
    rootish = [scheduler.is_rootish(scheduler.tasks[task.key]) for task in lingering]
    while lingering:
        lingering.pop().release()
    assert rootish == [False] * 18  # Iterations, times players, times shards.


def test_closing_releases_the_shards(client, tree):
    solver = solved(tree, 1)
    assert len(holders(client)) == 2
    tree.close()
    assert eventually(lambda: not holders(client))
    with pytest.raises(ClusterError, match="closed"):
        solver.run(1)


def fail_in_mid_iteration(monkeypatch, tree, failure):
    """Calls `failure` once, between two players' updates of the third iteration from now."""
    gradient, calls = tree.payoffs.gradient, iter(range(10**6))

    def failing_gradient(*arguments):
        if next(calls) == 7:
            failure()
        gradient(*arguments)

    monkeypatch.setattr(tree.payoffs, "gradient", failing_gradient)


def test_a_killed_worker_changes_nothing(client, tree, monkeypatch):
    expected = figures(solved(tree, 10).report())
    victim = holders(client)[0]
    process = client.run(os.getpid)[victim]
    fail_in_mid_iteration(monkeypatch, tree, lambda: os.kill(process, signal.SIGKILL))
    assert figures(solved(tree, 10).report()) == expected
    assert victim not in client.nthreads()


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_lost_cluster_leaves_a_solver_that_saves(monkeypatch, tmp_path, lost):
    with local_client(1) as client:
        tree = GameTree.from_game(KUHN, client=client)
        solver = EFCESolver(tree)

        def lose():
            monkeypatch.setattr("efce_spiel.adapter.parallel.cluster_calls.PATIENCE_SECONDS", 1.0)
            if lost == "scheduler":
                client.cluster.close()
            else:
                client.cluster.scale(0)
                assert eventually(lambda: not client.nthreads())

        fail_in_mid_iteration(monkeypatch, tree, lose)
        with pytest.raises(ClusterError, match="whole iteration"):
            solver.run(10)
        assert solver.iterations == 2
        solver.save(tmp_path / "solver")
    resumed = EFCESolver.load(tmp_path / "solver")
    resumed.run(8)
    expected = figures(solved(KUHN, 10).report())
    np.testing.assert_allclose(figures(resumed.report()), expected, rtol=0, atol=1e-9)


def test_ctrl_c_while_waiting_on_the_cluster(client, tree, monkeypatch):
    expected, solver, busy = figures(solved(tree, 5).report()), EFCESolver(tree), []

    def hold_up_and_interrupt():
        release = distributed.Event("release", client)
        busy.extend(client.submit(release.wait, workers=w, pure=False) for w in holders(client))
        assert eventually(
            lambda: all(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())
        )
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()

    fail_in_mid_iteration(monkeypatch, tree, hold_up_and_interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.run(5)
    finally:
        distributed.Event("release", client).set()
    assert solver.iterations == 2
    solver.run(3)
    assert figures(solver.report()) == expected


def test_bad_client(client):
    with pytest.raises(InvalidInputError, match=r"Client\(address\)"):
        GameTree.from_game(KUHN, client="an address")
    with pytest.raises(InvalidInputError, match="not both"):
        GameTree.from_game(KUHN, client=client, workers=2)


def test_an_interrupted_wait_logs_nothing(client, caplog):
    from efce_spiel.adapter.parallel.cluster_calls import results_of

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        results_of(client, time.sleep, [(1.5,), (1.5,)], interrupt)
    assert results_of(client, time.sleep, [(0.5,), (0.5,)]) == [None, None]
    gc.collect()  # An abandoned asyncio task complains as it is collected.
    assert "never retrieved" not in caplog.text


def test_noise_drawn_on_each_worker_is_refused(client):
    with pytest.raises(efce_spiel.UnsupportedGameError, match="not the same each time"):
        GameTree.from_game(load_game(NOISY_KUHN), client=client)
    assert eventually(lambda: not holders(client))


def limit_memory(client, limit):
    """Dask pauses a worker that is over its limit, and wakes it once it is under it again."""

    def set_limit(dask_worker):
        dask_worker.memory_manager.memory_spill_fraction = False
        dask_worker.memory_manager.memory_limit = limit

    client.run(set_limit)


def test_paused_workers_are_named_and_nothing_is_lost(client, tree, monkeypatch):
    expected = figures(solved(tree, 4).report())
    solver = solved(tree, 2)
    scheduler = client.cluster.scheduler
    monkeypatch.setattr("efce_spiel.adapter.parallel.cluster_calls.PATIENCE_SECONDS", 2.0)
    limit_memory(client, 1)
    try:
        assert eventually(lambda: not scheduler.running)
        with pytest.raises(ClusterError, match="paused for lack of memory"):
            solver.run(2)
        with pytest.raises(ClusterError, match="paused for lack of memory"):
            GameTree.from_game(KUHN, client=client)
    finally:
        limit_memory(client, 2**40)
        assert eventually(lambda: len(scheduler.running) == 2)
    solver.run(2)
    assert figures(solver.report()) == expected


def test_an_adaptive_cluster_starts_from_no_workers():
    with local_client(0) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="200ms")
        with GameTree.from_game(KUHN, client=client) as tree:
            report = solved(tree, 3).report()
    np.testing.assert_allclose(figures(report), figures(solved(KUHN, 3).report()), atol=1e-9)
