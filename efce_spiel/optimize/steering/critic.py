"""The critic, which does for a goal's parts and floors what the deviator does for incentives."""

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.steering.matching import Choices, widen_choices


class Critic:
    """Learns to stress the goal's lowest part, and to enforce each floor that is not met.

    To the mediator's members, the goal then looks like a weighted sum of figures.

    Attributes:
        has_choices: False if the goal is such a sum already, so that there is nothing to learn.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._floored = goal.floored
        self._parts = Choices(1, len(goal.weights))
        self._floors = Choices(len(self._floored), 2)  # To enforce the floor, or to let it be.
        self._total_shortfall = np.zeros(len(self._floored))
        self._total_enforced = np.zeros(len(self._floored))
        self.has_choices = len(goal.weights) > 1 or len(self._floored) > 0

    def figure_weights(self, penalty: float) -> Floats:
        """The weight that its present strategy gives each scaled figure."""
        weights = self._parts.play[0] @ self._goal.weights
        weights[self._floored] += penalty * self._floors.play[:, 0]
        return weights

    def observe(self, figures: Floats, most_regret: float) -> None:
        """A step of learning, against a device with these scaled figures."""
        self._parts.observe(-(self._goal.weights @ figures + self._goal.offsets), most_regret)
        gains = np.zeros(self._floors.play.shape)
        gains[:, 0] = (self._goal.floors - figures)[self._floored]
        self._total_shortfall += gains[:, 0]
        self._total_enforced += self._floors.play[:, 0]
        self._floors.observe(gains, most_regret)

    def take_pressures(self, penalty: float) -> tuple[Floats, Floats]:
        """By floor, over the steps since the last call: its total shortfall, and total weight."""
        pressures = (self._total_shortfall.copy(), penalty * self._total_enforced)
        self._total_shortfall[:] = 0.0
        self._total_enforced[:] = 0.0
        return pressures

    def quicken(self, kept: float) -> None:
        """Keeps only a share of its regrets about the floors, which lengthens its next steps."""
        self._floors.regrets *= kept

    def widen(self, factor: float) -> None:
        """Makes up for a penalty that is to be `factor` times greater."""
        widen_choices(self._floors.play, self._floors.regrets, 1 / factor, factor)
