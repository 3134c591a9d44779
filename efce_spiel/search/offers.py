"""What the stages hand to the judge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import Candidate
from efce_spiel.search.multipliers import Multipliers


class Offer(NamedTuple):
    """One round's results. A stage yields these, so that it can be stopped after any round.

    Attributes:
        method: what made them.
        candidates: devices.
        multipliers: each gives a bound.
    """

    method: str
    candidates: Sequence[Candidate] = ()
    multipliers: Sequence[Multipliers] = ()


Offers: TypeAlias = Iterator[Offer]


def in_turns(stages: list[Offers], budget: Budget) -> Offers:
    """Several stages as one. The next round goes to the one that has done the least work."""
    works = dict.fromkeys(stages, 0.0)
    while works:
        stage = min(works, key=works.__getitem__)
        before = budget.work
        if (offer := next(stage, None)) is None:
            del works[stage]
        else:
            yield offer
            works[stage] += budget.work - before
