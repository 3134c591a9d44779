"""Programs are solved in a child process: rightly and within their limits. It may be killed."""

import gc
import math
import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from efce_spiel import EFCESpielError
from efce_spiel.numerics import linear_program
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.runtime.deadline import Deadline
from tests.support.scripts import ends_soon, process_of, run_script, start_script


def packing(matrix, capacities, values, **options):
    """Maximises `values @ x`, with `matrix @ x <= capacities` and x >= 0."""
    program = LinearProgram(**options)
    program.add_columns(sparse.csc_array((0, len(values))), values, 0.0)
    program.add_rows(np.array(matrix, float), -math.inf, capacities)
    return program


def textbook():
    """Its optimum is (0.8, 0.6), where both rows bind, with duals (0.4, 0.2)."""
    return packing([[1, 2], [3, 1]], [2, 3], [1, 1])


def assert_solves_textbook(program):
    solved = program.solve()
    assert solved.solution == pytest.approx([0.8, 0.6])
    assert solved.duals == pytest.approx([0.4, 0.2])
    assert solved.is_basic.all()
    assert not solved.is_slack.any()


def knapsacks(seed, rows, items):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(1, 100, (rows, items))
    values = matrix.sum(axis=0) + rng.random(items)
    return matrix, matrix.sum(axis=1) // 2, values


def endless():
    """A program that would take HiGHS minutes."""
    rng = np.random.default_rng(0)
    program = LinearProgram()
    program.add_columns(sparse.csc_array((0, 20_000)), rng.random(20_000), 0.0)
    places = rng.integers(0, [[10_000], [20_000]], (2, 400_000))
    program.add_rows(sparse.coo_array((rng.random(400_000), tuple(places))), -math.inf, 1.0)
    return program


def highs_process():
    return process_of(linear_program._ready_child()._process.pid)


def test_a_textbook_program_has_its_known_answer():
    assert_solves_textbook(textbook())


def test_bounds_can_be_moved():
    program = textbook()
    program.set_bounds(np.array([0.0, 1.0]), np.full(2, -math.inf), np.array([4.0, 7.0]))
    assert program.solve().solution == pytest.approx([2, 1])


def test_a_limit_on_iterations_holds_for_each_solve_and_can_be_lifted():
    program = packing(*knapsacks(0, rows=30, items=60))
    program.set_options(simplex_iteration_limit=2)
    assert program.solve() is None
    program.set_options(simplex_iteration_limit=300)
    for costs in np.random.default_rng(0).random((40, 60)):  # Together they need far more.
        program.set_costs(0, costs)
        assert program.solve()


def test_a_program_without_an_optimum_gives_none():
    program = textbook()
    program.add_rows(np.ones((1, 2)), 1.5, math.inf)
    assert program.solve() is None
    program.delete_rows(np.array([2]))
    assert_solves_textbook(program)
    program.add_columns(sparse.csc_array((2, 1)), 1.0, 0.0)  # Now it is unbounded.
    assert program.solve() is None


def test_what_highs_refuses_is_not_ignored():
    program = textbook()
    program.set_costs(5, np.ones(1))
    with pytest.raises(EFCESpielError, match="refused a linear program"):
        program.solve()
    assert program.solve() is None
    with pytest.raises(EFCESpielError, match="no_such_option"):
        LinearProgram(no_such_option=1).solve()
    assert_solves_textbook(textbook())


def test_a_caller_may_reuse_its_arrays():
    program, costs = textbook(), np.ones(2)
    program.set_costs(0, costs)
    costs[:] = -1
    assert_solves_textbook(program)


def test_one_child_serves_many_programs_and_forgets_them():
    child = linear_program._ready_child()
    program = textbook()
    assert_solves_textbook(program)
    again = (program._number, [], {}, math.inf)
    assert child.call("solve", again, Deadline(None))
    del program
    assert child.call("solve", again, Deadline(None)) is None
    assert_solves_textbook(textbook())
    assert linear_program._ready_child() is child


def test_a_killed_child_takes_its_programs_along_and_is_replaced():
    program = textbook()
    assert_solves_textbook(program)
    child = linear_program._ready_child()._process
    child.kill()
    child.wait()
    assert program.solve() is None
    assert_solves_textbook(textbook())


@pytest.mark.posix
def test_a_child_that_ignores_the_time_limit_is_killed():
    program = textbook()
    assert_solves_textbook(program)
    frozen = highs_process()
    frozen.suspend()
    assert not program.solve(0.01)
    assert not frozen.is_running()
    assert_solves_textbook(textbook())


@pytest.mark.posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGUSR1"])
def test_a_handlers_exception_stops_the_solver(name):
    def give_up(number, frame):
        raise TimeoutError

    number = getattr(signal, name)
    assert_solves_textbook(textbook())
    child, program = highs_process(), endless()
    timer = threading.Timer(0.2, os.kill, (os.getpid(), number))
    before = signal.signal(number, give_up)
    try:
        with pytest.raises(TimeoutError):
            timer.start()
            program.solve()
    finally:
        timer.join()
        signal.signal(number, before)
    assert not child.is_running()
    assert_solves_textbook(textbook())


@pytest.mark.posix
@pytest.mark.parametrize("solver", ["simplex", "ipx"])
def test_without_a_child_a_time_limit_and_ctrl_c_still_stop_the_solver(solver, monkeypatch):
    monkeypatch.setattr("sys.frozen", True, raising=False)
    monkeypatch.setattr(linear_program._own, "child", None)
    program = endless()
    program.set_options(solver=solver)
    assert not program.solve(0.05)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        program.solve()
    timer.join()
    assert_solves_textbook(textbook())


def test_without_a_child_highs_prints_nothing():
    script = """
        import sys
        from tests.numerics.test_linear_program import textbook
        sys.frozen = True
        print(bool(textbook().solve()))
    """
    assert run_script(script) == "True"


def test_a_child_that_dies_in_mid_solve_is_reported():
    program = endless()
    timer = threading.Timer(0.2, highs_process().kill)
    timer.start()
    with pytest.raises(EFCESpielError, match="solves linear programs ended"):
        program.solve()
    timer.join()


def test_a_child_that_cannot_start_is_reported(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("Too many processes")

    monkeypatch.setattr(subprocess.Popen, "_execute_child", refuse)
    with ThreadPoolExecutor(1) as pool, pytest.raises(EFCESpielError, match="Cannot start"):
        pool.submit(lambda: textbook().solve()).result()


def test_a_thread_has_its_own_child_which_ends_with_it():
    def solve_here():
        assert_solves_textbook(textbook())
        return highs_process()

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(solve_here).result()
    assert other != highs_process()
    gc.collect()
    assert not other.is_running()


def test_the_child_imports_nothing_heavy_but_numpy_and_highspy():
    script = """
        import sys
        import efce_spiel.numerics.highs_server, efce_spiel.runtime.child_process
        print([name for name in ("scipy", "numba", "pyspiel") if name in sys.modules])
    """
    assert run_script(script) == "[]"


BUSY_PARENT = """
    import os, sys, threading
    from efce_spiel.numerics import linear_program
    from tests.numerics.test_linear_program import endless, textbook

    textbook().solve()
    program = endless()
    if os.fork() == 0:  # This copy outlives its parent, and must not keep the child alive.
        sys.stdin.read()
        os._exit(0)
    threading.Timer(0.3, print, [linear_program._own.child._process.pid], {"flush": True}).start()
    program.solve()
"""


@pytest.mark.posix
def test_a_busy_child_dies_with_its_parent_and_is_apart_from_the_terminal():
    with start_script(BUSY_PARENT, stdin=subprocess.PIPE) as parent:
        child = process_of(int(parent.stdout.readline()))
        assert os.getpgid(child.pid) != os.getpgid(parent.pid)
        parent.kill()
        assert ends_soon(child)
