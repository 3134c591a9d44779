"""What a search may spend: time, steps, and work."""

import math

from efce_spiel.errors import check_count
from efce_spiel.runtime.deadline import Deadline


class BudgetSpentError(Exception):
    """Ends a piece of work that has nothing to show if it is cut short."""


class Budget:
    """Runs out after `max_seconds` or `max_steps`. If both are None, it limits work instead.

    Attributes:
        deadline: the limit in time.
        steps: how many have been taken.
        iterations: how many those steps have held.
        work: how much has been done.
    """

    def __init__(self, max_seconds: float | None, max_steps: int | None = None) -> None:
        self.deadline = Deadline(max_seconds)
        self.steps = 0
        self.iterations = 0
        self.work = 0.0
        self._max_steps = math.inf if max_steps is None else check_count("max_steps", max_steps)
        self._max_work = math.inf
        self._has_refused = False
        self._is_default = max_seconds is None and max_steps is None

    @property
    def is_spent(self) -> bool:
        """Whether the time or the steps have run out."""
        return self.steps >= self._max_steps or self.deadline.has_passed

    @property
    def reached_limit(self) -> str | None:
        """The name of the limit that has stopped anything, if any has."""
        if self.is_spent:
            return "max_steps" if self.steps >= self._max_steps else "max_seconds"
        return "default budget" if self._has_refused else None

    def grants(self, work: float) -> bool:
        """Counts some work as done, unless too little is left for it."""
        if self.work + work > self._max_work:
            self._has_refused = True
            return False
        self.work += work
        return True

    def set_default_work(self, work: float) -> None:
        """Limits the work, unless the caller has set a limit."""
        if self._is_default:
            self._max_work = work

    def spend(self, iterations: int = 1) -> None:
        """Counts one step, of so many iterations."""
        self.steps += 1
        self.iterations += iterations

    def check(self) -> None:
        """Raises `BudgetSpentError` if time has run out."""
        if self.deadline.has_passed:
            raise BudgetSpentError
