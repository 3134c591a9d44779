"""Weighted profiles of one game: the part of a device that needs nothing of OpenSpiel."""

import math
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.incentives import Incentives, find_incentives
from efce_spiel.equilibrium.ledger import Ledger, Sums
from efce_spiel.equilibrium.members import Members
from efce_spiel.equilibrium.report import Report, make_report
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats


class Mixture:
    def __init__(self, tree: GameTree, members: Members) -> None:
        self.tree = tree
        self.members = members.snapshot()

    @classmethod
    def from_profiles(cls, tree: GameTree, members: Iterable[tuple[float, Floats]]) -> Self:
        """A device from (weight, profile) pairs, on trust: the package's own way in."""
        size = int(tree.forest.sequence_bounds[-1])
        kept = Members(size, is_pure=True)
        for weight, profile in members:
            if weight > 0:
                if kept.is_pure and not ((profile == 0) | (profile == 1)).all():
                    pure, kept = kept, Members(size, is_pure=False)
                    kept.extend(pure.blocks())
                kept.add(np.array([weight], np.float64), np.array([profile], np.float64))
                kept.make_room()
        if not 0 < kept.total_weight() < math.inf:
            raise InvalidInputError(
                f"The members' weights sum to {kept.total_weight()}. A device needs at least one "
                "member of positive weight, and a finite sum."
            )
        return cls(tree, kept)

    def __len__(self) -> int:
        return len(self.members)

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """The members as (weights, profiles), a few megabytes at a time; weights sum to 1."""
        total = self.members.total_weight()
        return ((weights / total, profiles) for weights, profiles in self.members.blocks())

    def sums(self) -> Sums:
        """The ledger of all members."""
        ledger = Ledger(self.tree.forest, self.tree.payoffs)
        # A power of two rounds nothing, and keeps extreme weights from overflowing.
        exponent = math.frexp(self.members.total_weight())[1]
        for weights, profiles in self.members.blocks():
            ledger.add(np.ldexp(weights, -exponent), profiles)
        return ledger.sums()

    def incentives(self) -> Incentives:
        return find_incentives(self.tree.forest, self.sums())

    def report(self) -> Report:
        return make_report(self.tree, self.incentives())
