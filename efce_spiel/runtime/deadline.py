"""A budget of time, which the stages of a computation divide among themselves."""

import math
import time

from efce_spiel.errors import check_number


class Deadline:
    """A clock that starts when it is made, and runs out after `max_seconds`; never, if None."""

    def __init__(self, max_seconds: float | None) -> None:
        self._seconds = math.inf
        if max_seconds is not None:
            self._seconds = check_number("max_seconds", max_seconds)
        self._started = time.monotonic()

    @property
    def elapsed(self) -> float:
        """The seconds since the clock started."""
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """The seconds left: at least 0, and infinite without a limit."""
        return max(self._seconds - self.elapsed, 0.0)

    @property
    def has_passed(self) -> bool:
        """Whether no time is left."""
        return self.remaining == 0

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after a fraction of the time that remains."""
        return Deadline(fraction * self.remaining)
