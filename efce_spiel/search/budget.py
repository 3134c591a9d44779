"""What a search may spend. A budget only stops a search, and never changes its route."""

import contextlib
import math
from collections.abc import Iterator

from efce_spiel.errors import check_count
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.memory import available_bytes

# Without a limit from the caller, the steps may read so many numbers: about a minute on two cores.
# Unlike a clock, a count gives the same result on every run.
DEFAULT_WORK = 2e10
LANE_SPEED = 3  # The learners read so many numbers at a time.
_WORK_PER_STEP = 2.5e5  # Python's share.
_WORK_PER_TICK = 1e5  # Of the checker.
# The work that a proof may take once floats have met the bound: by default, and if it is asked for.
_PROOF_WORK = DEFAULT_WORK / 4
_LONG_PROOF_WORK = DEFAULT_WORK * 5
_UNCHECKED_BYTES = 2**26  # Less takes no longer to try than the caps take to look up.


class BudgetSpentError(Exception):
    """Ends a piece of work that has nothing to show if it is cut short."""


class Budget:
    """Runs out after `max_seconds` or `max_steps`. If both are None, it limits the work instead.

    Attributes:
        deadline: the limit in time.
        steps: how many have been taken.
        iterations: how many those steps have held.
        work: about how many numbers they have read.
        max_work: the limit on that.
    """

    def __init__(self, max_seconds: float | None, max_steps: int | None = None) -> None:
        self.deadline = Deadline(max_seconds)
        self.steps = 0
        self.iterations = 0
        self.work = 0.0
        self.max_work = DEFAULT_WORK if max_seconds is None and max_steps is None else math.inf
        self._max_steps = math.inf if max_steps is None else check_count("max_steps", max_steps)

    @property
    def reached_limit(self) -> str | None:
        """The name of the limit that has run out, if any has."""
        if self.steps >= self._max_steps:
            return "max_steps"
        if self.deadline.has_passed:
            return "max_seconds"
        return "default budget" if self.work >= self.max_work else None

    @property
    def is_spent(self) -> bool:
        """Whether any limit has run out."""
        return self.reached_limit is not None

    @property
    def share_left(self) -> float:
        """From 1 down to 0."""
        elapsed = self.deadline.elapsed
        time_used = elapsed / ((elapsed + self.deadline.remaining) or 1.0)
        used = max(time_used, self.steps / (self._max_steps or 1), self.work / self.max_work)
        return max(1.0 - used, 0.0)

    def spend(self, work: float, iterations: int = 1) -> None:
        """Counts one step, of so many iterations."""
        self.steps += 1
        self.iterations += iterations
        self.work += work + _WORK_PER_STEP

    def charge(self, work: float) -> None:
        """Counts work that is no step. Raises `BudgetSpentError` if time or work has run out."""
        self.work += work
        self.check()
        if self.work >= self.max_work:
            raise BudgetSpentError

    def tick(self) -> None:
        """Charges a little of the checker's work."""
        self.charge(_WORK_PER_TICK)

    @contextlib.contextmanager
    def renewed_for_proof(self, is_asked_for: bool) -> Iterator[None]:
        """Within this, a proof's work may be done, in any number of steps. Time runs on."""
        work = _PROOF_WORK
        if is_asked_for:
            work = _LONG_PROOF_WORK if self.deadline.remaining == math.inf else math.inf
        limits = self.max_work, self._max_steps
        self.max_work, self._max_steps = self.work + work, math.inf
        try:
            yield
        finally:
            self.max_work, self._max_steps = limits

    def check(self) -> None:
        """Raises `BudgetSpentError` if time has run out."""
        if self.deadline.has_passed:
            raise BudgetSpentError


def require_memory(count: float) -> None:
    """Raises `MemoryError` unless so many more bytes can be had. Linux would kill us instead."""
    if count > _UNCHECKED_BYTES and count > available_bytes():
        raise MemoryError
