"""The three kinds of equilibrium, which differ only in where a deviation may begin."""

import enum

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.incentives import Incentives
from efce_spiel.sequence_form.treeplex import Forest, players_of


class Concept(enum.StrEnum):
    """Where a player may stop obeying. Each admits all the equilibria of the one before it.

    A deviation goes by the name of one sequence:

        concept   it begins when the player   its name
        EFCE      is recommended a sequence   that sequence
        EFCCE     arrives at an infoset       the infoset's first sequence
        CCE       starts to play              the player's empty sequence
    """

    EFCE = "efce"
    EFCCE = "efcce"
    CCE = "cce"

    @property
    def sees_advice(self) -> bool:
        """Whether a player hears a recommendation before it decides to disobey."""
        return self is Concept.EFCE

    @property
    def begins_in_play(self) -> bool:
        """Whether a deviation may begin at any infoset, or only at the start."""
        return self is not Concept.CCE

    def deviation_at(self, forest: Forest) -> Ints:
        """By sequence, the name of the last deviation that can take its place; or else itself."""
        sequences = np.arange(len(forest.infoset_of))
        if self.sees_advice:
            return sequences
        if self.begins_in_play:
            first = np.append(forest.first, 0)[forest.infoset_of]
            return np.where(forest.infoset_of >= 0, first, sequences)
        return forest.sequence_bounds[players_of(forest, sequences)]

    def distances(self, incentives: Incentives) -> Floats:
        """By player, the most that it gains by any set of deviations at once."""
        return getattr(incentives, self.value)

    def gains(self, forest: Forest, incentives: Incentives) -> Floats:
        """By its name, what each deviation gains at best. It is -inf at the other sequences."""
        if self.sees_advice:
            return incentives.gains
        gains = np.full(len(incentives.gains), -np.inf)
        if self.begins_in_play:
            gains[forest.first] = incentives.coarse_gains
        else:
            gains[forest.sequence_bounds[:-1]] = incentives.cce
        return gains

    def gaps(self, forest: Forest, incentives: Incentives) -> Floats:
        """By player, the most that it gains by one deviation, which is at least 0."""
        largest = np.maximum.reduceat(self.gains(forest, incentives), forest.sequence_bounds[:-1])
        return np.maximum(largest, 0.0)

    def regrets(self, forest: Forest, incentives: Incentives) -> Floats:
        """As `gaps`, but negative if every deviation loses. It is 0 for a player with no move."""
        roots = forest.sequence_bounds[:-1]
        if not self.begins_in_play:  # To leave at the start is to leave at each first infoset.
            return np.array([incentives.coarse_gains[forest.parent == r].sum() for r in roots])
        largest = np.maximum.reduceat(self.gains(forest, incentives), roots)
        return np.where(np.isneginf(largest), 0.0, largest)
