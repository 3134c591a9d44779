"""Devices made from the late part of a run of learning.

The whole of a run remembers its first, bad iterates for ever. Any other weighting of the same play
is as valid, since a device is judged by its report alone. So play is cut into *stretches*, and a
*window* of the last few makes a device. Averaging play within a stretch, or over the whole window,
keeps that device small. It loses some correlation, but little once play has settled.
"""

import collections
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.averaging import Block, averages
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.ledger import Ledger, Sums
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.numerics.compiled import Floats

MAX_STRETCHES = 16


class Candidate(NamedTuple):
    """A device that can be judged before it is built.

    Attributes:
        name: which part of the play it is, in words.
        sums: those of its ledger.
        blocks: yields its members.
        only_block: the same, if they are few enough to be at hand.
        flow: the same, if they are held as a flow.
    """

    name: str
    sums: Sums
    blocks: Callable[[], Iterable[Block]]
    only_block: Block | None = None
    flow: Flow | None = None

    @classmethod
    def of(cls, name: str, tree: GameTree, block: Block) -> "Candidate":
        """The candidate whose members are those of `block`."""
        ledger = Ledger(tree.forest, tree.payoffs)
        ledger.add(*block)
        return cls(name, ledger.sums(), lambda: [block], block)

    @classmethod
    def of_flow(cls, tree: GameTree, flow: Flow) -> "Candidate":
        """The candidate whose members are the plans of `flow`."""
        return cls("", flow.sums(tree.payoffs.table()), flow.blocks, flow=flow)

    def device(self, tree: GameTree, few_plans: int = 0) -> CorrelationDevice:
        """Builds it, for any game with the same infosets. A flow of few plans becomes a list."""
        if self.flow is not None and not self.flow.has_at_most(few_plans):
            return CorrelationDevice(tree, self.flow)
        members = (member for block in self.blocks() for member in zip(*block, strict=True))
        return CorrelationDevice.from_profiles(tree, members)


class Stretches:
    """The last stretches of a run, which has the same number of members in each.

    A stretch is given as *totals*: for each member, the sum of its weight times its profile.
    """

    def __init__(self, tree: GameTree, count: int = MAX_STRETCHES) -> None:
        self._tree = tree
        self._totals: collections.deque[Floats] = collections.deque(maxlen=count)
        self._sums: collections.deque[Sums | None] = collections.deque(maxlen=count)

    def __len__(self) -> int:
        return len(self._totals)

    def add(self, totals: Floats) -> None:
        """Appends a stretch, and forgets the oldest if there are too many."""
        self._totals.append(totals)
        self._sums.append(None)

    def averaged(self, count: int) -> Candidate:
        """Each member's average over the last `count` stretches."""
        totals = sum(list(self._totals)[-count:], np.zeros_like(self._totals[-1]))
        return Candidate.of("late average", self._tree, averages(self._tree, totals))

    def one_by_one(self, count: int) -> Candidate:
        """A member for each member's average in each of the last `count` stretches."""
        tree = self._tree
        sums = []
        for position in range(max(len(self) - count, 0), len(self)):
            own = self._sums[position]
            if own is None:
                own = Candidate.of("", tree, averages(tree, self._totals[position])).sums
                self._sums[position] = own
            sums.append(own)
        stretches = list(self._totals)[-count:]

        def blocks() -> Iterator[Block]:
            return (averages(tree, totals) for totals in stretches)

        totals = (np.sum(arrays, axis=0) for arrays in zip(*sums, strict=True))
        return Candidate("late window", Sums(*totals), blocks)
