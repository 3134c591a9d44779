"""The enforcer does for an objective's parts and floors what the deviator does for incentives."""

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.methods.opponent.matching import Choices, widen_choices
from efce_spiel.search.objective import Objective


class Enforcer:
    """Learns to stress the objective's lowest part, and to enforce each floor that is not met.

    To the mediator's members, the objective then looks like a weighted sum of values.

    Attributes:
        has_choices: False if the objective is such a sum already, which leaves nothing to learn.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._floored = objective.floored
        self._parts = Choices(1, len(objective.weights))
        self._floors = Choices(len(self._floored), 2)  # To enforce the floor, or to let it be.
        self._total_shortfall = np.zeros(len(self._floored))
        self._total_enforced = np.zeros(len(self._floored))
        self.has_choices = len(objective.weights) > 1 or len(self._floored) > 0

    def value_weights(self, penalty: float) -> Floats:
        """The weight that its present strategy gives each scaled value."""
        weights = self._parts.play[0] @ self._objective.weights
        weights[self._floored] += penalty * self._floors.play[:, 0]
        return weights

    def multipliers(self, penalty: float) -> tuple[Floats, Floats]:
        """The same as weights of the parts, if there are several, and of the floors."""
        parts = self._parts.play[0]
        return parts if len(parts) > 1 else parts[:0], penalty * self._floors.play[:, 0]

    def observe(self, values: Floats, most_regret: float) -> None:
        """A step of learning, against a device with these scaled values."""
        self._parts.observe(
            -(self._objective.weights @ values + self._objective.offsets), most_regret
        )
        gains = np.zeros(self._floors.play.shape)
        gains[:, 0] = (self._objective.floors - values)[self._floored]
        self._total_shortfall += gains[:, 0]
        self._total_enforced += self._floors.play[:, 0]
        self._floors.observe(gains, most_regret)

    def take_pressures(self, penalty: float) -> tuple[Floats, Floats]:
        """By floor, over the steps since the last call: its total shortfall, and total weight."""
        pressures = (self._total_shortfall.copy(), penalty * self._total_enforced)
        self._total_shortfall[:] = 0.0
        self._total_enforced[:] = 0.0
        return pressures

    def widen(self, factor: float) -> None:
        """Makes up for a penalty that is to be `factor` times greater."""
        widen_choices(self._floors.play, self._floors.regrets, 1 / factor, factor)
