"""A run of steering under watch: how it has done, when to correct it, and its penalty."""

import math
from typing import NamedTuple

import numpy as np

from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.optimize.incumbent import Incumbent, Standing
from efce_spiel.optimize.steering import STEERING
from efce_spiel.optimize.steering.correction import Correction
from efce_spiel.optimize.steering.run import SteeringRun
from efce_spiel.runtime.budget import Budget

# A larger penalty than the game needs only slows learning, so it starts low.
_FIRST_PENALTY = 1.5
_AMPLE_PENALTY = 100.0  # A run that has settled beyond the tolerance is not given up before this.
_MAX_PENALTY = 1e6
_HIGH_STRAIN = 0.5
_FULL_STRAIN = 0.9
_CLEAR_FALL = 0.7  # An excess that is not below this share of an earlier one has not fallen.

_CLEAR_VIOLATION = 3e-3  # A run that is nearer than this may only be swinging.

_LANDING_ITERATIONS = 512  # From here on, it tries to get within the tolerance.
_QUICKENING_REACH = 50.0  # In tolerances.
_FINE_VIOLATION = 2e-5  # A tolerance that allows less than this is fine.
_CORRECTION_SPACING = 1.5  # One is due whenever the iterations have grown by this factor.
_CORRECTIONS_SHARE = 0.3  # One may take this share of all the run's work so far.

_FEWEST_ITERATIONS = 1024  # Before a run is taken to be finished.
_MAX_ITERATIONS = 2**16


class _Round(NamedTuple):
    iterations: int
    standings: list[Standing]


class Entrant:
    """Plays a run round by round, and offers its devices to an incumbent.

    Attributes:
        run: the run.
    """

    def __init__(self, best: Incumbent, size: int, rng: np.random.Generator) -> None:
        self._best = best
        self.run = SteeringRun(
            best.model, best.concept, best.scaled.goal, size, _FIRST_PENALTY, rng
        )
        self._candidates: list[Candidate] = []  # Those of the last round.
        self._rounds: list[_Round] = []
        self._raised_at = 0
        self._next_correction: float = _LANDING_ITERATIONS
        self._futile_corrections = 0  # In a row, at the present penalty.

    @property
    def iterations(self) -> int:
        """How many its run has taken."""
        return self.run.iterations

    def advance(self, budget: Budget) -> int:
        """Plays a round, and returns the work that it took."""
        before = self.iterations
        self._candidates = self.run.advance(budget)
        self._rounds.append(_Round(self.iterations, self._best.screen(self._candidates, STEERING)))
        self._adapt_penalty(self.run.take_strain())
        if self._should_quicken():
            self.run.quicken_deviator()
        return (self.iterations - before) * self.run.work_per_iteration

    def correct_if_due(self, budget: Budget, resolution: float) -> int:
        """Now and then, moves its nearest device within the tolerance. Returns the work taken."""
        best = self._best
        promise = self.promise(self.run.penalty)
        is_worth_it = promise > best.to_scaled(best.value) + resolution
        if self.iterations < self._next_correction or not is_worth_it:
            return 0
        self._next_correction = _CORRECTION_SPACING * self.iterations

        pairs = zip(self._candidates, self._rounds[-1].standings, strict=True)
        small = [(each.only_block, standing) for each, standing in pairs if each.only_block]
        block, standing = min(small, key=lambda pair: pair[1].violation)
        correction = Correction(best.model, best.concept, best.scaled.goal, block)
        max_work = _CORRECTIONS_SHARE * self.iterations * self.run.work_per_iteration
        while not standing.is_acceptable and correction.goes_on(max_work) and not budget.is_spent:
            if corrected := correction.step(budget):
                [standing] = best.screen(corrected, STEERING)
        self._futile_corrections = (self._futile_corrections + 1) * correction.was_futile
        return correction.work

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
        if now >= _MAX_ITERATIONS:
            return True
        is_ample = self.run.penalty >= _AMPLE_PENALTY
        if now < _FEWEST_ITERATIONS or (now < 2 * self._raised_at and not is_ample):
            return False  # It has had no time to answer its penalty.
        promise = self.promise(self.run.penalty)
        rise = abs(promise - self.promise(self.run.penalty, now / 2))
        if promise + 2 * rise <= self._best.to_scaled(self._best.value) + resolution:
            return True
        # Devices within the tolerance may still be climbing towards a promise that stands still.
        is_climbing = self._accepted_value() > self._accepted_value(now / 2) + resolution
        if rise > resolution or is_climbing or self._has_come_closer(now / 8):
            return False
        return self._excess() <= 1 or is_ample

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
        # A small violation that lingers is no reason: a greater penalty would only shake the run.
        is_far = violation > _CLEAR_VIOLATION
        is_stuck = is_far and self._raised_at <= now / 3 and not self._has_come_closer(now / 3)
        if is_saturated or is_stuck or self._futile_corrections >= 2:
            self.run.raise_penalty(4.0 if strain > _FULL_STRAIN else 2.0)
            self._raised_at = now
            self._futile_corrections = 0

    def _should_quicken(self) -> bool:
        """That cuts the distance a few times over, but spoils the way to a very small one."""
        nearest = min(self._rounds[-1].standings, key=lambda standing: standing.excess)
        is_within_reach = 1 < nearest.excess <= _QUICKENING_REACH
        is_coarse = nearest.violation > _FINE_VIOLATION * nearest.excess
        return self.iterations >= _LANDING_ITERATIONS and is_within_reach and is_coarse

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
