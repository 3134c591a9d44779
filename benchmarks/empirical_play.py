"""Judges a rival by its empirical play: the mixture of its successive joint policies.

Policy t is the one with which iteration t begins, as for our own solver. It is read once, and
recorded under every weighting. A rival is then credited with whichever weighting suits it best.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import timed
from benchmarks.rivals import RIVALS
from efce_spiel import GameTree, PlayRecord

WEIGHTINGS = {"uniform": 0, "linear": 1, "quadratic": 2}  # Policy t has weight t ** power.
# `find_efce` may forget its early play, so the rivals may too.
LATE_WINDOW = "late window"  # Equal weights since the last power of two.
LAST_ONLY = "last iterate"

_BLOCK_FLOATS = 2**22  # Policies wait to be recorded until they hold this many numbers.


class Measurement(NamedTuple):
    """How far from equilibrium a solver's play was at one moment."""

    iterations: int
    seconds: float
    efce_gap: float
    efce_dist: float


class EmpiricalPlay:
    """A rival at play.

    Attributes:
        rival: the solver.
        setup_seconds: the time that it took to start.
        seconds: that, and the time of its iterations. Our reading and measuring do not count.
        iterations: how many it has played.
    """

    def __init__(self, name: str, tree: GameTree) -> None:
        self.rival, self.setup_seconds = timed(RIVALS[name].start, tree.game)
        self.seconds = self.setup_seconds
        self.iterations = 0
        self._tree = tree
        self._averages = {weighting: PlayRecord(tree) for weighting in WEIGHTINGS}
        self._window = PlayRecord(tree)
        self._read = self.rival.reader(tree)
        self._policy = self._read()

    def advance(self, until: float, max_seconds: float = math.inf) -> None:
        """Plays up to iteration `until`, or until its clock passes `max_seconds`; at least once."""
        policies = []
        is_done = False
        while not is_done:
            if _is_power_of_two(self.iterations):
                self._window = PlayRecord(self._tree)
            policies.append(self._policy)
            _, seconds = timed(self.rival.iterate)
            self.seconds += seconds
            self.iterations += 1
            self._policy = self._read()

            is_done = self.iterations >= until or self.seconds >= max_seconds
            is_full = len(policies) * len(self._policy) >= _BLOCK_FLOATS
            if is_done or is_full or _is_power_of_two(self.iterations):
                self._record(np.array(policies))
                policies = []

    def measure(self) -> dict[str, Measurement]:
        """How far the play so far is from equilibrium, by weighting."""
        last = PlayRecord(self._tree)
        last.add_arrays([1.0], [self._policy])
        records = self._averages | {LATE_WINDOW: self._window, LAST_ONLY: last}
        reports = {weighting: record.report() for weighting, record in records.items()}
        return {
            weighting: Measurement(self.iterations, self.seconds, report.efce_gap, report.efce_dist)
            for weighting, report in reports.items()
        }

    def history(self, max_iterations: int, max_seconds: float) -> Iterator[dict[str, Measurement]]:
        """Plays until a budget is spent, and measures every weighting along the way."""
        while True:
            self.advance(min(next_mark(self.iterations), max_iterations), max_seconds)
            yield self.measure()
            if self.iterations >= max_iterations or self.seconds >= max_seconds:
                return

    def _record(self, policies: np.ndarray) -> None:
        """Records the latest policies, one a row."""
        first = self.iterations - len(policies) + 1
        numbers = np.arange(first, self.iterations + 1, dtype=float)
        for weighting, power in WEIGHTINGS.items():
            self._averages[weighting].add_arrays(numbers**power, policies)
        self._window.add_arrays(np.ones(len(policies)), policies)


def next_mark(iterations: int) -> int:
    """When to measure next: wherever `solve` would, and at least once in between."""
    spacing = 1 << max(iterations.bit_length() - 5, 0)
    return (iterations // spacing + 1) * spacing


def best_weighting(measurements: dict[str, Measurement]) -> str:
    """The weighting with the lowest `efce_gap`."""
    return min(measurements, key=lambda weighting: measurements[weighting].efce_gap)


def _is_power_of_two(number: int) -> bool:
    return number.bit_count() == 1
