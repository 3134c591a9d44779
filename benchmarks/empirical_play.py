"""Judges a rival by its empirical play: the device whose members are its successive policies.

Member t is the joint policy with which iteration t begins, as for our own solver. It is read once,
and weighted in every one of `WEIGHTINGS`. The latest policy is also judged alone, because some
solvers' policies converge sooner than any average of them.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measuring import timed
from benchmarks.rivals import RIVALS
from efce_spiel import CorrelationDevice, GameTree, Measurement, evaluate

WEIGHTINGS = {"uniform": 0, "linear": 1, "quadratic": 2}  # Member t has weight t ** power.
LAST_ONLY = "last iterate"

_BLOCK_FLOATS = 2**22


class RunningSums(CorrelationDevice):
    """A growing device that keeps only what `evaluate` reads, so each member is paid for once."""

    def __init__(self, tree: GameTree) -> None:
        self.tree = tree
        self._totals: Any = None

    def add(self, weights: np.ndarray, profiles: np.ndarray) -> None:
        members = zip(weights, profiles, strict=True)
        sums = CorrelationDevice.from_profiles(self.tree, members).sums()
        scale = weights.sum() / sums.played[0]  # A device's sums come at a scale of its own.
        before = self._totals or [0.0] * len(sums)
        totals = (old + scale * new for old, new in zip(before, sums, strict=True))
        self._totals = type(sums)(*totals)

    def sums(self) -> Any:
        return self._totals


class EmpiricalPlay:
    """A rival at play. `seconds` counts its set-up and its iterations, and none of our reading."""

    def __init__(self, name: str, tree: GameTree) -> None:
        self.rival, self.setup_seconds = timed(RIVALS[name].start, tree.game)
        self.seconds = self.setup_seconds
        self.iterations = 0
        self.devices: dict[str, CorrelationDevice] = {}
        self._tree = tree
        self._averages = {weighting: RunningSums(tree) for weighting in WEIGHTINGS}
        self._read = self.rival.reader(tree)
        self._is_action = tree.forest.infoset_of >= 0
        self._levels = list(_levels(tree))
        self._policy = self._read()

    def advance(self, until: int, max_seconds: float = math.inf) -> None:
        """Plays up to iteration `until`, or until its clock passes `max_seconds`; at least once."""
        block_length = max(_BLOCK_FLOATS // len(self._is_action), 1)
        policies, is_done = [], False
        while not is_done:
            policies.append(self._policy)
            self.seconds += timed(self.rival.iterate)[1]
            self.iterations += 1
            self._policy = self._read()
            is_done = self.iterations >= until or self.seconds >= max_seconds
            if is_done or len(policies) == block_length:
                self._record(policies)
                policies = []

    def measure(self) -> dict[str, Measurement]:
        reports = {weighting: evaluate(device) for weighting, device in self.devices.items()}
        return {
            weighting: Measurement(self.iterations, self.seconds, report.efce_gap, report.efce_dist)
            for weighting, report in reports.items()
        }

    def history(
        self, max_iterations: float, max_seconds: float
    ) -> Iterator[dict[str, Measurement]]:
        """Plays until a budget is spent, and measures every weighting along the way."""
        while True:
            self.advance(int(min(next_mark(self.iterations), max_iterations)), max_seconds)
            yield self.measure()
            if self.iterations >= max_iterations or self.seconds >= max_seconds:
                return

    def _record(self, policies: list[np.ndarray]) -> None:
        profiles = np.ones((len(policies) + 1, len(self._is_action)))
        profiles[:, self._is_action] = [*policies, self._policy]
        for level in self._levels:
            profiles[:, level.sequences] *= profiles[:, level.parents]
        numbers = np.arange(self.iterations - len(policies), self.iterations) + 1.0
        for weighting, power in WEIGHTINGS.items():
            self._averages[weighting].add(numbers**power, profiles[:-1])
        last = CorrelationDevice.from_profiles(self._tree, [(1.0, profiles[-1])])
        self.devices = {**self._averages, LAST_ONLY: last}


def next_mark(iterations: int) -> int:
    """When to measure next: wherever `solve` would, and at least once in between."""
    spacing = 1 << max(iterations.bit_length() - 5, 0)
    return (iterations // spacing + 1) * spacing


def best_weighting(measurements: dict[str, Measurement]) -> str:
    return min(measurements, key=lambda weighting: measurements[weighting].efce_gap)


class _Level(NamedTuple):
    sequences: np.ndarray
    parents: np.ndarray


def _levels(tree: GameTree) -> Iterator[_Level]:
    """The sequences of one action, then those of two, and so on."""
    infoset_of = tree.forest.infoset_of
    parent = np.where(infoset_of >= 0, tree.forest.parent[infoset_of], -1)
    sequences = np.flatnonzero(parent < 0)
    while len(sequences := np.flatnonzero(np.isin(parent, sequences))):
        yield _Level(sequences, parent[sequences])
