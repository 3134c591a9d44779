"""Tells whether a learner is still getting anywhere."""

import bisect
import math

FAIR_TRIAL = 1024  # Iterations before a learner can be said to have stopped gaining,
LONG_TRIAL = 8192  # and before one that cannot start afresh is given up.
CLEAR_FALL = 0.7  # A level that is not below this share of an earlier one has not fallen.


class Trend:
    """A quantity that should fall, after each number of iterations."""

    def __init__(self) -> None:
        self._iterations = [0.0]
        self._levels = [math.inf]

    def __len__(self) -> int:
        return len(self._levels) - 1

    def note(self, iterations: float, level: float) -> None:
        """Records the level after so many iterations in all."""
        self._iterations.append(iterations)
        self._levels.append(level)

    def level(self, share: float = 1.0) -> float:
        """The level after a share of all iterations: the lesser of two notes, as one is erratic."""
        end = bisect.bisect_right(self._iterations, share * self._iterations[-1])
        return min(self._levels[max(end - 2, 0) : end])

    def has_fallen(self, share: float, factor: float = CLEAR_FALL) -> bool:
        """Whether the level is below `factor` times what it was after that share."""
        return self.level() < factor * self.level(share)
