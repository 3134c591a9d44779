"""Weighted profiles of one game: the part of a device that needs nothing of OpenSpiel."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.ledger import Ledger
from efce_spiel.equilibrium.measuring.report import Report, make_report
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.storing.members import Members, MembersView
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.sequence_form.incentives import Incentives, Sums, find_incentives
from efce_spiel.sequence_form.payoffs import Payoffs

_PRODUCT_FLOATS = 2**18


class Mixture:
    """A fixed list of members, each a weight and a sequence-form strategy for every player.

    Attributes:
        tree: the game's `GameTree`.
        members: a read-only view of the members, which shares their memory with whoever made
            them; or a flow that stands for them.
    """

    def __init__(self, tree: GameTree, members: MembersView | Flow) -> None:
        self.tree = tree
        self.members: MembersView | Flow = members.snapshot()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.members = self.members.snapshot()  # They are unpickled into a growing store.

    @classmethod
    def from_profiles(cls, tree: GameTree, members: Iterable[tuple[float, Floats]]) -> Self:
        """Makes a device from arrays, which are taken on trust. `from_policies` checks its input.

        Args:
            tree: the game's tree.
            members: (weight, profile) pairs. A *profile* is the concatenation of all players'
                sequence-form strategies.

        Returns:
            The device, without the members of weight 0.

        Raises:
            InvalidInputError: the weights sum to 0 or overflow.
        """
        return cls.from_blocks(tree, (([weight], [profile]) for weight, profile in members))

    @classmethod
    def from_blocks(cls, tree: GameTree, blocks: Iterable[tuple[ArrayLike, ArrayLike]]) -> Self:
        """As `from_profiles`, but quicker: each block has many weights, and a profile for each."""
        size = int(tree.forest.sequence_bounds[-1])
        kept = Members(size, is_pure=True)
        for block in blocks:
            weights, profiles = (np.asarray(part, np.float64) for part in block)
            profiles = profiles[weights > 0]
            if kept.is_pure and not _is_pure(profiles):
                pure_blocks = kept.blocks()
                kept = Members(size, is_pure=False)
                kept.extend(pure_blocks)
            kept.add(weights[weights > 0], profiles)
            kept.make_room()
        if not 0 < kept.total_weight() < math.inf:
            raise InvalidInputError(
                f"The members' weights sum to {kept.total_weight()}. A device needs at least one "
                "member of positive weight, and a finite sum."
            )
        return cls(tree, kept)

    def __len__(self) -> int:
        """The number of members. A flow is decomposed to count them, which takes time."""
        return len(self.members)

    def __bool__(self) -> bool:
        return True  # Without this, Python would count the members.

    @property
    def holds_flow(self) -> bool:
        """Whether the members are held as a flow on a graph of joint plans, and not as a list."""
        return isinstance(self.members, Flow)

    @property
    def summary(self) -> str:
        """What it is made of, as in "3 members" or "a flow on 1,200 edges"."""
        if isinstance(self.members, Flow):
            return f"a flow on {np.count_nonzero(self.members.shares):,} edges"
        return "1 member" if len(self) == 1 else f"{len(self):,} members"

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yields the members as (weights, profiles), a few megabytes at a time.

        The weights of all blocks together sum to 1.
        """
        total = self.members.total_weight()
        for weights, profiles in self.members.blocks():
            yield weights / total, profiles

    def chances(self, products: Indices | Ints) -> Floats:
        """For each row of one sequence for each player, the chance that the plan contains all."""
        if isinstance(self.members, Flow):
            return self.members.chances(products)
        chances = np.zeros(len(products))
        for weights, profiles in self.blocks():
            by_sequence = profiles.T.copy()
            stride = max(_PRODUCT_FLOATS // len(weights), 1)
            for start in range(0, len(chances), stride):
                rows = slice(start, start + stride)
                chances[rows] += by_sequence[products[rows].T].prod(axis=0) @ weights
        return chances

    def played(self) -> Floats:
        """By sequence, the probability that its player's plan contains it."""
        if isinstance(self.members, Flow):
            return self.members.played
        total = np.zeros(self.members.size)
        for weights, profiles in self.blocks():
            total += weights @ profiles
        return total

    def sums(self, payoffs: Payoffs | None = None) -> Sums:
        """Returns the sums over all members from which their incentives follow.

        Args:
            payoffs: those of another game with the same infosets, in place of the tree's own.
        """
        payoffs = payoffs or self.tree.payoffs
        if isinstance(self.members, Flow):
            return self.members.sums(payoffs.table())
        ledger = Ledger(self.tree.forest, payoffs)
        # A power of two rounds nothing, and keeps extreme weights from overflowing.
        _, exponent = math.frexp(self.members.total_weight())
        for weights, profiles in self.members.blocks():
            ledger.add(np.ldexp(weights, -exponent), profiles)
        return ledger.sums()

    def incentives(self) -> Incentives:
        """Returns the gain of every trigger, and the totals that `report` is made from."""
        return find_incentives(self.tree.forest, self.sums())

    def report(self) -> Report:
        """Returns the exact values and incentives, in time linear in the members or the flow."""
        return make_report(self.tree, self.incentives())


def _is_pure(profile: Floats) -> bool:
    return bool(((profile == 0) | (profile == 1)).all())
