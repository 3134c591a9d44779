"""What a search may spend: time, and steps of work."""

import copy
import math

from efce_spiel.errors import check_count
from efce_spiel.runtime.deadline import Deadline


class Budget:
    """Runs out after `max_seconds` or `max_steps`. Either may be None.

    Attributes:
        deadline: the limit in time.
    """

    def __init__(self, max_seconds: float | None, max_steps: int | None = None) -> None:
        self.deadline = Deadline(max_seconds)
        self._max_steps = math.inf if max_steps is None else check_count("max_steps", max_steps)
        self._steps = [0]  # In a list, so that a share counts together with its whole.

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._steps[0]

    @property
    def spent_limit(self) -> str | None:
        """The name of the limit that has been reached, if any."""
        if self.steps >= self._max_steps:
            return "max_steps"
        return "max_seconds" if self.deadline.has_passed else None

    @property
    def is_spent(self) -> bool:
        """Whether either limit has been reached."""
        return self.spent_limit is not None

    def allowed(self, steps: int) -> int:
        """As many of `steps` as are left."""
        return int(min(steps, max(self._max_steps - self.steps, 0)))

    def spend(self, steps: int = 1) -> None:
        """Counts steps as taken."""
        self._steps[0] += steps

    def share(self, fraction: float) -> "Budget":
        """The same budget of steps, with only a fraction of the time that remains."""
        share = copy.copy(self)
        share.deadline = self.deadline.share(fraction)
        return share
