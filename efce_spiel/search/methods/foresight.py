"""Bounds that need no search. No device beats obedient players who see all that has been played."""

from collections.abc import Iterator

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.offers import Offer, Offers
from efce_spiel.search.problem import Problem


def foresee(problem: Problem) -> Offers:
    """Gives no deviation a multiplier."""
    yield Offer("foresight", multipliers=[Multipliers(rows) for rows in plain_rows(problem)])


def plain_rows(problem: Problem) -> Iterator[Floats]:
    """Multipliers of the objective's rows that are worth trying without a program."""
    parts, floors = np.split(np.eye(len(problem.objective.rows)), [len(problem.objective.parts)])
    for rows in (parts, floors):  # The least of some rows is at most each, and at most their mean.
        yield from rows
        if len(rows) > 1:
            yield rows.mean(axis=0)
    if len(floors) == 0:
        yield from -parts
