"""Tells whether a method is still getting closer to its target."""

import bisect
import math


class Trend:
    """The least value that a figure has had, after each amount of effort."""

    def __init__(self) -> None:
        self._efforts: list[float] = [0.0]
        self._least: list[float] = [math.inf]

    @property
    def effort(self) -> float:
        """The effort of the last note."""
        return self._efforts[-1]

    @property
    def least(self) -> float:
        """The least value so far."""
        return self._least[-1]

    def note(self, effort: float, value: float) -> None:
        """Records a value. The effort is a total, which never falls."""
        self._efforts.append(effort)
        self._least.append(min(value, self.least))

    def has_stalled(self, growth: float, fall: float) -> bool:
        """Whether the figure has not fallen `fall` times, while the effort grew `growth` times."""
        earlier = bisect.bisect_right(self._efforts, self.effort / growth) - 1
        return self.least * fall > self._least[earlier]
