"""A budget of time, which stages of a search divide among themselves."""

import math
import time

from efce_spiel.errors import check_number

_VARIABLES_PER_SECOND = 50_000


class Deadline:
    def __init__(self, max_seconds: float | None) -> None:
        self._seconds = (
            math.inf if max_seconds is None else check_number("max_seconds", max_seconds)
        )
        self._started = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        return max(self._seconds - self.elapsed, 0.0)

    @property
    def has_passed(self) -> bool:
        return self.remaining == 0

    @property
    def affordable_size(self) -> float:
        """The largest program worth beginning. Building and loading one cannot be interrupted."""
        return _VARIABLES_PER_SECOND * self.remaining

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after a fraction of the time that remains."""
        return Deadline(fraction * self.remaining)
