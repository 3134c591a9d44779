"""A run of steering under watch: how it has done, and when its penalty must rise."""

import math
from typing import NamedTuple

import numpy as np

from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.optimize.incumbent import Incumbent, Standing
from efce_spiel.optimize.steering.run import SteeringRun
from efce_spiel.runtime.budget import Budget

METHOD = "steering"

# A larger penalty than the game needs only slows learning, so it starts low.
_FIRST_PENALTY = 1.5
_MAX_PENALTY = 1e6
_HIGH_STRAIN = 0.5
_FULL_STRAIN = 0.9
_CLEAR_FALL = 0.7  # An excess that is not below this share of an earlier one has not fallen.

_CLEAR_VIOLATION = 3e-3  # A young run that is nearer than this swings too much to be judged.

_LANDING_ITERATIONS = 512  # From here on, reaching the tolerance comes before gaining value.
_FEWEST_ITERATIONS = 1024  # Before a run is taken to be finished.
_MAX_ITERATIONS = 2**16


class _Round(NamedTuple):
    iterations: int
    standings: list[Standing]


class Entrant:
    """Plays a run round by round, and offers its devices to an incumbent.

    Attributes:
        run: the run.
        candidates: those of its last round.
    """

    def __init__(self, best: Incumbent, size: int, rng: np.random.Generator) -> None:
        self._best = best
        self.run = SteeringRun(
            best.model, best.concept, best.scaled.goal, size, _FIRST_PENALTY, rng
        )
        self.candidates: list[Candidate] = []
        self._rounds: list[_Round] = []
        self._raised_at = 0

    @property
    def iterations(self) -> int:
        """How many its run has taken."""
        return self.run.iterations

    def advance(self, budget: Budget) -> int:
        """Plays a round, and returns the work that it took."""
        before = self.iterations
        self.candidates = self.run.advance(budget)
        self._rounds.append(_Round(self.iterations, self._best.screen(self.candidates, METHOD)))
        self._adapt_penalty(self.run.take_strain())
        if self.iterations >= _LANDING_ITERATIONS and not self._is_acceptable():
            self.run.quicken_deviator()
        return (self.iterations - before) * self.run.work_per_iteration

    def promise(self, penalty: float, iterations: float = math.inf) -> float:
        """Its best scaled value after `iterations`, less the price of that device's violation."""
        promises = (
            self._best.to_scaled(standing.value) - penalty * standing.violation
            for standing in self._standings(iterations)
        )
        return max(promises, default=-math.inf)

    def is_finished(self, resolution: float) -> bool:
        """Whether it seems unable to improve on the incumbent by more than `resolution`."""
        now = self.iterations
        if not _FEWEST_ITERATIONS <= now < _MAX_ITERATIONS:
            return now >= _MAX_ITERATIONS
        promise = self.promise(self.run.penalty)
        rise = abs(promise - self.promise(self.run.penalty, now / 2))
        if promise + 2 * rise <= self._best.to_scaled(self._best.value) + resolution:
            return True
        # Devices within the tolerance may still be climbing towards a promise that stands still.
        is_climbing = self._accepted_value() > self._accepted_value(now / 2) + resolution
        return rise <= resolution and not is_climbing and not self._has_come_closer(now / 8)

    def _adapt_penalty(self, strain: float) -> None:
        """With too small a penalty, play settles where the deviator can press no harder."""
        now = self.iterations
        if self._excess() <= 1 or self.run.penalty >= _MAX_PENALTY:
            return
        violation = min(standing.violation for standing in self._standings(now))
        if now < _FEWEST_ITERATIONS and violation < _CLEAR_VIOLATION:
            return
        is_saturated = (
            strain > _HIGH_STRAIN
            and self._raised_at <= 0.7 * now
            and not self._has_come_closer(0.7 * now)
        )
        is_stuck = self._raised_at <= now / 3 and not self._has_come_closer(now / 3)
        if is_saturated or is_stuck:
            self.run.raise_penalty(4.0 if strain > _FULL_STRAIN else 2.0)
            self._raised_at = now

    def _is_acceptable(self) -> bool:
        return any(standing.is_acceptable for standing in self._rounds[-1].standings)

    def _accepted_value(self, iterations: float = math.inf) -> float:
        standings = self._standings(iterations)
        values = (standing.value for standing in standings if standing.is_acceptable)
        return self._best.to_scaled(max(values, default=-math.inf))

    def _has_come_closer(self, since: float) -> bool:
        return self._excess() < _CLEAR_FALL * self._excess(since)

    def _excess(self, iterations: float = math.inf) -> float:
        return min((standing.excess for standing in self._standings(iterations)), default=math.inf)

    def _standings(self, iterations: float) -> list[Standing]:
        """Those of the last two rounds up to `iterations`. One round alone is too erratic."""
        rounds = [played for played in self._rounds if played.iterations <= iterations]
        return [standing for played in rounds[-2:] for standing in played.standings]
