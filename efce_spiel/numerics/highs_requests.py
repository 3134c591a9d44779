"""What a `LinearProgram` and the process that runs HiGHS say to each other."""

from typing import Any, NamedTuple

import numpy as np

# A call that builds or alters a program: a method of `highspy.Highs`, and its arguments.
Change = tuple[str, tuple[Any, ...]]


class Solved(NamedTuple):
    """An optimum.

    Attributes:
        solution: each column's value.
        duals: for each row, the rate at which the objective grows with the row's bound.
        is_basic: by column, whether it is in the basis.
        is_slack: by row, whether its slack is.
        iterations: how many pivots it took.
    """

    solution: np.ndarray
    duals: np.ndarray
    is_basic: np.ndarray
    is_slack: np.ndarray
    iterations: int
