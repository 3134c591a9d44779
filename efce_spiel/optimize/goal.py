"""What a search maximises, in one form for every objective."""

import dataclasses
from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.model import Model


@dataclasses.dataclass(frozen=True, eq=False)
class Goal:
    """The least of some *parts*, each a weighted sum of a model's figures, subject to floors.

    A weighted sum of values, or the mean of a function, has one part. "maxmin" has one for each
    player.

    Attributes:
        weights: (parts, figures).
        offsets: by part, a constant that is added to it.
        floors: by figure, the least that it may be; -inf if it is free.
    """

    weights: Floats
    offsets: Floats
    floors: Floats

    @classmethod
    def of(cls, weights: Floats, floors: Floats | None = None) -> "Goal":
        """The goal of these parts, without offsets."""
        if floors is None:
            floors = np.full(weights.shape[1], -np.inf)
        return cls(weights, np.zeros(len(weights)), floors)

    @classmethod
    def weighted_sum(cls, weights: Floats) -> "Goal":
        """The goal of one weight for each player's value, and no floors."""
        return cls.of(np.append(weights, 0.0)[None])

    @property
    def floored(self) -> np.ndarray:
        """The figures that have a floor."""
        return np.flatnonzero(self.floors > -np.inf)

    def value(self, figures: Floats) -> float:
        """The objective of a device with these figures."""
        return float((self.weights @ figures + self.offsets).min())

    def margin_over_floors(self, model: Model) -> "Goal":
        """The least margin by which a figure clears its floor, in scales. Its floors are gone."""
        weights = np.diag(model.inverse_scales)[self.floored]
        offsets = -(model.inverse_scales * self.floors.clip(model.lowest))[self.floored]
        return Goal(weights, offsets, np.full(len(self.floors), -np.inf))


class ScaledGoal(NamedTuple):
    """A goal as programs and steering see it: each figure is shifted, and counted in scales.

    The original objective is `base + unit` times this one's, whose scale is about 1.
    """

    goal: Goal
    base: float
    unit: float

    @classmethod
    def of(cls, goal: Goal, model: Model) -> "ScaledGoal":
        spans = abs(goal.weights) @ model.scales
        unit = float(spans[spans > 0].min()) if spans.any() else 0.0
        offsets = goal.offsets + goal.weights @ model.shifts
        base = float(offsets.min())
        floors = np.full(len(goal.floors), -np.inf)
        binding = (goal.floors > model.lowest) & (model.scales > 0)
        floors[binding] = (goal.floors - model.shifts)[binding] / model.scales[binding]
        divisor = unit or 1.0
        scaled = Goal(goal.weights * model.scales / divisor, (offsets - base) / divisor, floors)
        return cls(scaled, base, unit)
