"""The exact simplex method ends at the optimum from any basis, however bad."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel.numerics.exact_simplex import ExactProgram, Rational, maximise


def sparse(numbers):
    return {index: Rational(number) for index, number in enumerate(numbers.tolist()) if number}


@pytest.mark.parametrize("is_long", [False, True])
@given(st.integers(0, 10**6))
def test_the_optimum_is_that_of_scipy_and_its_duals_prove_it(is_long, seed):
    """With long entries most of a basis is solved densely. Repeated rows make it singular."""
    rng = np.random.default_rng(seed)
    height, width = (rng.integers(2, 7, 2) + 26 * is_long).tolist()
    matrix = rng.integers(-2, 3, (height, width))
    if is_long:
        matrix = 2**40 * matrix + rng.integers(-(2**39), 2**38, matrix.shape)
        matrix[-3:] = matrix[1:4]
    limits = rng.integers(-1, 2, height)
    matrix[0] = limits[0] = 1  # The columns are probabilities, so the program is bounded.
    costs = rng.integers(-3, 4, width)
    program = ExactProgram(
        rows=[sparse(row) for row in matrix],
        limits=[Rational(limit) for limit in limits.tolist()],
        equalities={0},
        width=width,
        costs=sparse(costs),
        free=set(),
    )
    basis = np.flatnonzero(rng.random(width + height) < 0.5).tolist()

    optimum = maximise(program, basis, lambda operations, bits: None)

    unit = 2.0 ** (40 * is_long)
    expected = scipy.optimize.linprog(-costs, matrix[1:] / unit, limits[1:] / unit, matrix[:1], [1])
    assert (optimum is not None) == expected.success
    if optimum is not None:
        solution = np.array([optimum.solution.get(column, 0) for column in range(width)], object)
        duals = np.array([optimum.duals.get(row, 0) for row in range(height)], object)
        assert float(costs @ solution) == pytest.approx(-expected.fun)
        matrix = matrix.astype(object)
        assert all(matrix @ solution <= limits)
        assert (min(solution) >= 0, sum(solution)) == (True, 1)
        assert all(duals @ matrix >= costs)
        assert all(duals[1:] >= 0)
        assert duals @ limits == costs @ solution
