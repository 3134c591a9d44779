"""Programs are solved rightly and within their limits, and can be interrupted."""

import math
import os
import signal
import threading

import numpy as np
import pytest
from scipy import sparse

from efce_spiel import EFCESpielError
from efce_spiel.numerics.linear_program import LinearProgram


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
    with pytest.raises(EFCESpielError, match="refused a linear program"):
        program.set_costs(5, np.ones(1))
    with pytest.raises(EFCESpielError, match="no_such_option"):
        LinearProgram(no_such_option=1).solve()
    assert_solves_textbook(textbook())


def test_a_caller_may_reuse_its_arrays():
    program, costs = textbook(), np.ones(2)
    program.set_costs(0, costs)
    costs[:] = -1
    assert_solves_textbook(program)


@pytest.mark.posix
@pytest.mark.parametrize("solver", ["simplex", "ipx"])
def test_a_time_limit_and_ctrl_c_stop_the_solver_and_leave_no_thread(solver):
    threads = threading.active_count()
    program = endless()
    program.set_options(solver=solver)
    assert program.solve(0.05) is None
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        program.solve()
    timer.join()
    assert threading.active_count() <= threads
    assert_solves_textbook(textbook())


def test_highs_prints_nothing(capfd):
    assert_solves_textbook(textbook())
    assert capfd.readouterr() == ("", "")
