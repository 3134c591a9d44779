"""What a stage finds in each round, and how stages take turns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import Candidate
from efce_spiel.search.multipliers import Multipliers


class Findings(NamedTuple):
    """One round's results. A stage yields these, so that it can be stopped after any round.

    Attributes:
        method: what made them.
        candidates: devices.
        multipliers: each gives a bound.
    """

    method: str
    candidates: Sequence[Candidate] = ()
    multipliers: Sequence[Multipliers] = ()


Rounds: TypeAlias = Iterator[Findings]


def in_turns(stages: list[Rounds], budget: Budget) -> Rounds:
    """Several stages as one. The next round goes to the one that has done the least work."""
    works = dict.fromkeys(stages, 0.0)
    while works:
        stage = min(works, key=works.__getitem__)
        before = budget.work
        if (findings := next(stage, None)) is None:
            del works[stage]
        else:
            yield findings
            works[stage] += budget.work - before
