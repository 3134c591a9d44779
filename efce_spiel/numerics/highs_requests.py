"""What a `LinearProgram` and the process that runs HiGHS say to each other."""

from typing import Any, NamedTuple

import numpy as np


class Change(NamedTuple):
    """A call that builds or alters a program."""

    method: str  # Of `highspy.Highs`.
    arguments: tuple[Any, ...]

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        return sum(part.nbytes for part in self.arguments if isinstance(part, np.ndarray))


class SolveRequest(NamedTuple):
    """Asks for a program to be brought up to date, and solved."""

    program: int  # The number by which both sides know it.
    is_new: bool  # Whether the changes start from an empty program.
    changes: list[Change]
    options: dict[str, object]
    stop: float  # On the clock of `time.monotonic`, which all processes share.
    wants_summary: bool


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


class SolveReply(NamedTuple):
    """How a solve ended. By default, nothing is known."""

    solved: Solved | None = None
    summary: list[Change] | None = None  # A short list that builds the program as it now is.
