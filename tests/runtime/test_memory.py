"""Under a cap on memory, a solver that does not fit says so, and loses nothing."""

import sys
import threading
import types

import pytest

from efce_spiel import EFCESolver, GameTooLargeError, GameTree, load_game
from efce_spiel.equilibrium.storing.members import Members
from efce_spiel.numerics import threads
from efce_spiel.runtime import memory
from tests.support.playing import after
from tests.support.scripts import run_script
from tests.support.solvers import assert_same_run

MB = 2**20


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files in which Linux would describe a process that holds 100 MB."""
    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")
    held = types.SimpleNamespace(rss=100 * MB, vms=100 * MB)
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: held)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"proc/cgroup": "0::/job/step", "cgroup/job/step/memory.max": 300 * MB},
        {
            "proc/cgroup": "0::/job/step",
            "cgroup/job/step/memory.max": "max",
            "cgroup/job/memory.max": 300 * MB,
            "cgroup/memory.max": 400 * MB,
        },
        {
            "proc/cgroup": "5:cpu:/other\n4:memory:/job",
            "cgroup/memory/job/memory.limit_in_bytes": 300 * MB,
            "cgroup/memory/other/memory.limit_in_bytes": 200 * MB,
        },
        {"proc/cgroup": "4:memory:/docker/abc", "cgroup/memory/memory.limit_in_bytes": 300 * MB},
    ],
    ids=["own group", "group around it", "version 1", "container"],
)
def test_the_tightest_control_group_counts(system, files):
    system(files)
    assert memory.available_bytes() == 200 * MB


def test_a_solver_beyond_a_control_groups_cap_is_refused_before_it_allocates(system):
    tree = GameTree.from_game(load_game("liars_dice(dice_sides=5)"))
    size = memory.describe_bytes(EFCESolver.memory_needed(tree))
    system({"proc/cgroup": "0::/", "cgroup/memory.max": 101 * MB})
    with pytest.raises(GameTooLargeError, match=f"takes about {size} of memory, and at most"):
        EFCESolver(tree)
    system({"cgroup/memory.max": 300 * MB})
    assert after(EFCESolver(tree), 1).iterations == 1


def test_a_failed_allocation_is_explained_and_the_run_carries_on(monkeypatch):
    def fail(*_):
        raise MemoryError

    tree = GameTree.from_game(load_game("kuhn_poker"))
    solver = after(EFCESolver(tree), 10)
    with monkeypatch.context() as patch:
        patch.setattr(Members, "make_room", fail)
        with pytest.raises(GameTooLargeError, match=r"least 1 MB, and up to 256 MB for the device"):
            solver.run(1000)
    assert_same_run(after(solver, 200 - solver.iterations), after(EFCESolver(tree), 200))


def test_a_thread_that_cannot_start_is_explained(monkeypatch):
    def fail(thread):
        raise RuntimeError("can't start new thread")

    tree = GameTree.from_game(load_game("leduc_poker"))
    monkeypatch.setattr(threads, "MIN_WORK", 10)
    monkeypatch.setattr(threading.Thread, "start", fail)
    with threads.using_threads(50), pytest.raises(GameTooLargeError, match="NUMBA_NUM_THREADS"):
        EFCESolver(tree)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.slow
def test_a_real_cap_on_the_address_space_loses_nothing():
    script = """
        import resource
        import psutil
        from efce_spiel import EFCESolver, GameTooLargeError, GameTree, evaluate, load_game

        def refusal(action, spare_megabytes):
            soft, hard = resource.getrlimit(resource.RLIMIT_AS)
            cap = psutil.Process().memory_info().vms + spare_megabytes * 2**20
            resource.setrlimit(resource.RLIMIT_AS, (cap, hard))
            try:
                action()
            except GameTooLargeError as error:
                print(error)
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))

        solver = EFCESolver(load_game("leduc_poker"))
        solver.run(100)
        refusal(lambda: solver.run(10**6), 30)
        solver.run(10)
        from_members = evaluate(solver.correlation_device())
        assert abs(from_members.efce_dist - solver.report().efce_dist) < 1e-12

        large = GameTree.from_game(load_game("liars_dice(dice_sides=5)"))
        refusal(lambda: EFCESolver(large), 2)
    """
    messages = run_script(script).splitlines()
    assert ["Solving this game takes" in message for message in messages] == [True, True]
