"""A signal leaves a solver at a whole iteration, and a kill leaves the last save whole."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from efce_spiel import EFCESolver, GameTree, load_game
from efce_spiel.equilibrium.measuring.ledger import Ledger
from efce_spiel.equilibrium.storing.members import Members
from efce_spiel.numerics import threads
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.solver.self_play import SelfPlay
from tests.support.playing import after
from tests.support.solvers import VARIANTS, assert_same_run

KUHN = GameTree.from_game(load_game("kuhn_poker(players=3)"))


@pytest.fixture(autouse=True)
def usual_handler():
    """A shell starts background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt_after(monkeypatch, owner, method, call):
    """Presses Ctrl-C just as the given call of a method returns."""
    original, calls = getattr(owner, method), []

    def interrupted(*arguments):
        result = original(*arguments)
        calls.append(None)
        if len(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(owner, method, interrupted)


@pytest.mark.parametrize("how", ["run", "solve"])
@pytest.mark.parametrize(
    ("owner", "method"),
    [(SelfPlay, "play"), (Ledger, "add"), (Ledger, "_account"), (Members, "add")],
)
def test_an_interrupt_in_any_step_leaves_a_whole_iteration(how, owner, method, monkeypatch):
    solver = EFCESolver(KUHN)
    interrupt_after(monkeypatch, owner, method, call=3)
    with pytest.raises(KeyboardInterrupt):
        solver.run(5000) if how == "run" else solver.solve(max_iterations=5000)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert 0 < solver.iterations < 1000
    assert_same_run(solver, after(EFCESolver(KUHN), solver.iterations))
    assert_same_run(after(solver, 1000 - solver.iterations), after(EFCESolver(KUHN), 1000))


@pytest.mark.posix
@pytest.mark.parametrize("variant", ["default", "sampled"])
def test_an_endless_run_answers_a_real_signal(variant):
    solver = after(VARIANTS[variant](KUHN), 1)
    timer = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        solver.run(10**15)
    timer.join()
    assert_same_run(solver, after(VARIANTS[variant](KUHN), solver.iterations))


@contextlib.contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def give_up(number, frame):
    raise TimeoutError


def step_for_ever(solver):
    while True:
        solver.evaluate_and_update_policy()


def step_and_look_for_ever(solver):
    while True:
        solver.run(3)
        solver.efce_gap()
        solver.correlation_device()


ENDLESS_RUNS = {
    "steps": step_for_ever,
    "steps and looks": step_and_look_for_ever,
    "run": lambda solver: solver.run(10**15),
    "solve": lambda solver: solver.solve(max_iterations=10**15, progress=False),
}


@pytest.mark.posix
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("thread_count", [1, 2])
@pytest.mark.parametrize("how", ENDLESS_RUNS)
@pytest.mark.slow
def test_a_timeout_at_any_moment_leaves_a_whole_iteration(how, thread_count, monkeypatch):
    monkeypatch.setattr(threads, "MIN_WORK", 50)
    solver = EFCESolver(KUHN)
    solver.solve(max_iterations=20, progress=False)
    with handling(signal.SIGALRM, give_up), threads.using_threads(thread_count):
        for microseconds in range(10, 1500, 10 if thread_count == 1 else 50):
            with pytest.raises(TimeoutError):
                # It repeats, because Python ignores an exception that lands in a finalizer.
                signal.setitimer(signal.ITIMER_REAL, microseconds * 1e-6, 2.0)
                ENDLESS_RUNS[how](solver)
            signal.setitimer(signal.ITIMER_REAL, 0)
            assert signal.getsignal(signal.SIGALRM) is give_up
    with threads.using_threads(1):
        assert_same_run(solver, after(EFCESolver(KUHN), solver.iterations))


@pytest.mark.posix
def test_a_handler_may_look_at_the_solver_between_any_two_instructions():
    solver, seen = after(EFCESolver(KUHN), 1), {}

    def look(number, frame):
        seen[solver.iterations] = solver.efce_gap()
        if len(seen) < 100:
            signal.setitimer(signal.ITIMER_REAL, 1e-4)

    with handling(signal.SIGALRM, look):
        look(None, None)
        while len(seen) < 100:
            solver.evaluate_and_update_policy()
    straight = EFCESolver(KUHN)
    for iterations, gap in seen.items():
        assert after(straight, iterations - straight.iterations).efce_gap() == gap
    assert_same_run(solver, after(straight, solver.iterations - straight.iterations))


def test_a_handler_may_choose_its_successor():
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, give_up))
    with DeferredInterrupt():
        signal.raise_signal(signal.SIGINT)
        deliver_interrupt()
    assert signal.getsignal(signal.SIGINT) is give_up


def test_a_users_own_handler_is_called_between_iterations(monkeypatch):
    solver, seen = EFCESolver(KUHN), []
    signal.signal(signal.SIGINT, lambda *_: seen.append((solver.iterations, solver.report())))
    interrupt_after(monkeypatch, SelfPlay, "play", call=2)
    solver.run(500)
    ((iterations, report),) = seen
    assert report == after(EFCESolver(KUHN), iterations).report()
    assert_same_run(solver, after(EFCESolver(KUHN), 500))


def test_an_ignored_signal_stays_ignored(monkeypatch):
    solver = EFCESolver(KUHN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    interrupt_after(monkeypatch, SelfPlay, "play", call=2)
    assert after(solver, 500).iterations == 500


def test_solvers_run_side_by_side_off_the_main_thread():
    with ThreadPoolExecutor(2) as pool:
        solvers = list(pool.map(after, [EFCESolver(KUHN), EFCESolver(KUHN)], [2000, 2000]))
    for solver in solvers:
        assert_same_run(solver, after(EFCESolver(KUHN), 2000))


def test_an_interrupt_waits_for_the_outermost_step():
    reached = []
    with pytest.raises(KeyboardInterrupt), DeferredInterrupt():
        with DeferredInterrupt():
            signal.raise_signal(signal.SIGINT)
        reached.append("end")
    assert reached == ["end"]


@pytest.mark.parametrize("depth", [1, 2])
def test_a_long_wait_can_let_an_interrupt_through(depth):
    with contextlib.ExitStack() as steps:
        for _ in range(depth):
            steps.enter_context(DeferredInterrupt())
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            deliver_interrupt()


def test_an_interrupted_save_leaves_the_earlier_file_alone(monkeypatch, tmp_path):
    solver = after(EFCESolver(KUHN), 5)
    solver.save(tmp_path / "solver")
    interrupt_after(monkeypatch, os, "fsync", call=1)
    with pytest.raises(KeyboardInterrupt):
        after(solver, 5).save(tmp_path / "solver")
    assert os.listdir(tmp_path) == ["solver"]
    assert EFCESolver.load(tmp_path / "solver").iterations == 5


DIES_WHILE_SAVING = """
import os, sys
from efce_spiel import EFCESolver

solver = EFCESolver.load(sys.argv[1])
solver.run(5)
os.fsync = lambda *_: os._exit(9)
solver.save(sys.argv[1])
"""


@pytest.mark.slow
def test_a_process_that_dies_while_saving_leaves_the_earlier_file_alone(tmp_path):
    after(EFCESolver(KUHN), 5).save(tmp_path / "solver")
    assert subprocess.call([sys.executable, "-c", DIES_WHILE_SAVING, tmp_path / "solver"]) == 9
    assert EFCESolver.load(tmp_path / "solver").iterations == 5
