"""Walks a whole game in this process, under watch."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyspiel
from tqdm import tqdm

from efce_spiel.adapter.keys import Keying
from efce_spiel.adapter.limits import Limits, SizeProbe
from efce_spiel.adapter.walk import Survey, Terminals, Walk
from efce_spiel.tree.payoffs import PayoffTable
from efce_spiel.tree.treeplex import bounds_of


class _EnoughError(Exception):
    """A scouting walk has seen all that it came for."""


@contextmanager
def walk_progress(progress: bool | None, unit: str, total: int | None = None) -> Iterator[tqdm]:
    """A bar that appears after a second; if `progress` is None, only on a terminal."""
    hidden = None if progress is None else not progress
    with tqdm(
        desc="Walking", total=total, unit=unit, unit_scale=not total, delay=1, leave=False,
        disable=hidden,
    ) as bar:  # fmt: skip
        yield bar


def walk_whole(
    game: pyspiel.Game, keying: Keying, limits: Limits, progress: bool | None
) -> tuple[Survey, PayoffTable]:
    probe = SizeProbe(game, limits)
    with walk_progress(progress, " nodes") as bar:

        def watch(nodes: int) -> None:
            probe.look()
            bar.total = max(nodes, round(probe.estimate))
            bar.update(nodes - bar.n)

        walk = Walk(game, keying, limits, watch)
        walk.run()
    survey = walk.survey()
    return survey, payoff_table(survey, walk.terminals())


def scout(game: pyspiel.Game, keying: Keying, limits: Limits, max_nodes: int) -> bool:
    """Begins as `walk_whole` does, raising what it would. Says whether the game ended by then."""
    probe = SizeProbe(game, limits)

    def watch(nodes: int) -> None:
        probe.look()
        if nodes >= max_nodes:
            raise _EnoughError

    try:
        Walk(game, keying, limits, watch).run()
    except _EnoughError:
        return False
    return True


def payoff_table(survey: Survey, terminals: Terminals) -> PayoffTable:
    """Uses `terminals` up: for a large game they are most of the memory."""
    sequences, returns, chance = terminals
    bounds = bounds_of([table.num_sequences for table in survey.tables])
    sequences += bounds[:-1].astype(np.uint32)
    returns *= chance[:, None]
    return PayoffTable.merged(sequences, returns, bounds)
