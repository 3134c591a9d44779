"""Programs are solved in a child process: rightly, within their limits, and after it is killed."""

import gc
import itertools
import math
import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from efce_spiel import EFCESpielError
from efce_spiel.numerics import linear_program
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.runtime.deadline import Deadline
from tests.support.scripts import ends_soon, run_script, start_script


def packing(matrix, capacities, values, **options):
    """Maximises `values @ x`, with `matrix @ x <= capacities` and x between 0 and 1."""
    program = LinearProgram(**options)
    program.add_columns(sparse.csc_array((0, len(values))), values, 0.0, 1.0)
    program.add_rows(np.array(matrix, float), -math.inf, capacities)
    return program


def textbook():
    """Its optimum is (0.8, 0.6), where both rows bind, with duals (0.4, 0.2)."""
    return packing([[1, 2], [3, 1]], [2, 3], [1, 1])


def assert_solves_textbook(program):
    assert program.solve()
    assert program.solution == pytest.approx([0.8, 0.6])
    assert program.duals == pytest.approx([0.4, 0.2])
    assert program.proved_bound == pytest.approx(1.4)


def knapsacks(seed, rows, items):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(1, 100, (rows, items))
    values = matrix.sum(axis=0) + rng.random(items)
    return matrix, matrix.sum(axis=1) // 2, values


def integer_packing(matrix, capacities, values):
    program = packing(matrix, capacities, values)
    program.require_integers(np.arange(len(values)))
    return program


def endless():
    """An integer program that would take HiGHS days."""
    return integer_packing(*knapsacks(0, rows=30, items=200))


def highs_process():
    return psutil.Process(linear_program._ready_child()._process.pid)


def test_a_textbook_program_has_its_known_answer():
    assert_solves_textbook(textbook())


@given(seed=st.integers(0, 10**6), nodes=st.sampled_from([0, 1, None]))
def test_a_bound_holds_under_any_limit_on_nodes(seed, nodes):
    matrix, capacities, values = knapsacks(seed, rows=3, items=10)
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    best = (choices[(choices @ matrix.T <= capacities).all(axis=1)] @ values).max()
    program = integer_packing(matrix, capacities, values)
    program.limit_work(nodes=nodes)
    is_optimal = program.solve()
    assert program.proved_bound >= best - 1e-6
    assert is_optimal or nodes is not None
    if is_optimal:
        assert [program.solution @ values, program.proved_bound] == pytest.approx([best, best])


def test_a_limit_on_nodes_gives_the_same_result_every_time():
    results = []
    for _ in range(2):
        program = integer_packing(*knapsacks(0, rows=5, items=30))
        program.limit_work(nodes=2)
        assert not program.solve()
        results.append((program.proved_bound, program.solution.tolist()))
    assert results[0] == results[1]
    assert results[0][0] < math.inf


@pytest.mark.parametrize("method", ["simplex", "ipm"])
def test_a_limit_on_iterations_holds_for_each_solve_and_can_be_lifted(method):
    program = packing(*knapsacks(0, rows=30, items=60), solver=method)
    program.limit_work(iterations=2)
    assert not program.solve()
    assert (program.proved_bound, program.is_infeasible) == (math.inf, False)
    program.limit_work(iterations=300)
    for costs in np.random.default_rng(0).random((40, 60)):  # Together they need far more.
        program.set_costs(0, costs)
        assert program.solve()


@pytest.mark.parametrize("is_integer", [False, True])
def test_infeasibility_is_told_from_other_failures(is_integer):
    program = textbook()
    if is_integer:
        program.require_integers(np.arange(2))
    program.add_rows(np.ones((1, 2)), 1.5, math.inf)
    assert (program.solve(), program.is_infeasible) == (False, True)
    assert (program.solve(0), program.is_infeasible) == (False, False)
    program.delete_rows(np.array([2]))
    assert (program.solve(), program.is_infeasible) == (True, False)
    program.add_columns(sparse.csc_array((2, 1)), 1.0, 0.0, math.inf)  # Now it is unbounded.
    assert (program.solve(), program.is_infeasible) == (False, False)
    assert program.proved_bound == math.inf


def test_what_highs_refuses_is_not_ignored():
    program = textbook()
    program.set_costs(5, np.ones(1))
    for _ in range(2):
        with pytest.raises(EFCESpielError, match="refused a linear program"):
            program.solve()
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
    again = program._request_for(child, stop=math.inf)
    assert child.call("solve", (again,), Deadline(None)).is_optimal
    del program
    with pytest.raises(KeyError):
        child.call("solve", (again,), Deadline(None))
    assert_solves_textbook(textbook())
    assert linear_program._ready_child() is child


@pytest.mark.parametrize("slack", [-math.inf, math.inf], ids=["summarised", "whole journal"])
def test_a_program_is_rebuilt_after_its_child_is_killed(slack, monkeypatch):
    monkeypatch.setattr(linear_program, "_JOURNAL_SLACK_BYTES", slack)
    relaxed, integer = textbook(), integer_packing([[1, 2], [3, 1]], [2, 3], [1, 1.5])
    for program in (relaxed, integer):
        for _ in range(5):
            program.add_columns(np.ones((2, 1)), 9.0, 0.0, 1.0)
            assert program.solve()
            program.delete_columns(np.array([2]))
    assert (len(relaxed._journal) <= 4) == (slack < 0)
    child = linear_program._ready_child()._process
    child.kill()
    child.wait()
    assert_solves_textbook(relaxed)
    assert integer.solve()
    assert integer.solution == pytest.approx([0, 1])


@pytest.mark.posix
def test_a_child_that_ignores_the_time_limit_is_killed():
    program = textbook()
    assert_solves_textbook(program)
    frozen = highs_process()
    frozen.suspend()
    assert not program.solve(0.01)
    assert (program.solution, program.proved_bound) == (None, math.inf)
    assert not frozen.is_running()
    assert_solves_textbook(program)


def test_a_killed_search_keeps_its_best_solution_and_bound(monkeypatch):
    def last_reply(replies, deadline):
        """Acts as if the deadline passed once a bound and a solution have been reported."""
        while True:
            kind, answer = replies.get(timeout=60)
            if answer.solution is not None and answer.bound < math.inf:
                return kind, answer

    matrix, capacities, values = knapsacks(0, rows=30, items=200)
    relaxed = packing(matrix, capacities, values)
    assert relaxed.solve()
    child, program = highs_process(), endless()
    monkeypatch.setattr("efce_spiel.runtime.child_process._last_reply", last_reply)
    assert not program.solve()
    assert not child.is_running()
    assert (matrix @ program.solution <= capacities + 1e-6).all()
    # Hundreds of items leave little between the integer optimum and the relaxed one.
    assert program.proved_bound >= max(0.99 * relaxed.proved_bound, program.solution @ values)


@pytest.mark.posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGUSR1"])
def test_a_handlers_exception_stops_the_integer_solver(name):
    def give_up(number, frame):
        raise TimeoutError

    number, bystander = getattr(signal, name), textbook()
    assert_solves_textbook(bystander)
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
    assert_solves_textbook(bystander)


@pytest.mark.posix
def test_without_a_child_a_time_limit_and_ctrl_c_still_stop_the_integer_solver(monkeypatch):
    monkeypatch.setattr("sys.frozen", True, raising=False)
    monkeypatch.setattr(linear_program._own, "child", None)
    program = endless()
    assert not program.solve(0.05)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        program.solve()
    timer.join()
    assert_solves_textbook(textbook())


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


def test_a_program_may_move_to_a_thread_whose_child_ends_with_it():
    def solve_here(program):
        assert_solves_textbook(program)
        return highs_process()

    program = textbook()
    assert_solves_textbook(program)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(solve_here, program).result()
    assert other != highs_process()
    del program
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
    import numpy as np
    from efce_spiel.numerics import linear_program

    matrix = np.random.default_rng(0).integers(1, 100, (30, 200))
    program = linear_program.LinearProgram()
    program.add_columns(np.zeros((0, 200)), matrix.sum(axis=0), 0, 1)
    program.add_rows(matrix, -np.inf, matrix.sum(axis=1) // 2)
    program.solve()
    program.require_integers(np.arange(200))
    if os.fork() == 0:  # This copy outlives its parent, and must not keep the child alive.
        sys.stdin.read()
        os._exit(0)
    threading.Timer(0.3, print, [linear_program._own.child._process.pid], {"flush": True}).start()
    program.solve()
"""


@pytest.mark.posix
def test_a_busy_child_dies_with_its_parent_and_is_apart_from_the_terminal():
    with start_script(BUSY_PARENT, stdin=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        assert os.getpgid(child.pid) != os.getpgid(parent.pid)
        parent.kill()
        assert ends_soon(child)
