"""Walks a whole game in this process, with a progress bar and an eye on its size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pyspiel
from tqdm import tqdm

from efce_spiel.adapter.infosets import InfosetTable
from efce_spiel.adapter.walk import Survey, Terminals, Walk
from efce_spiel.games.keys import Keying
from efce_spiel.games.limits import Limits, SizeProbe
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import bounds_of


@contextmanager
def watching(
    game: pyspiel.Game, limits: Limits, progress: bool | None
) -> Iterator[Callable[[int], None]]:
    """Yields a function that a walk tells its count of nodes.

    That function refuses a game that is too large, and draws a bar once a second has passed. If
    `progress` is None, the bar is drawn only on a terminal.
    """
    probe = SizeProbe(game, limits)
    hidden = None if progress is None else not progress
    with tqdm(
        desc="Walking", unit=" nodes", unit_scale=True, delay=1, leave=False, disable=hidden
    ) as bar:

        def watch(nodes: int) -> None:
            probe.look()
            bar.total = max(nodes, round(probe.estimate))
            bar.update(nodes - bar.n)

        yield watch


def walk_whole(
    game: pyspiel.Game, keying: Keying, limits: Limits, progress: bool | None
) -> tuple[Survey, PayoffTable]:
    """Walks a sequential game, and returns its survey and its payoffs."""
    with watching(game, limits, progress) as watch:
        walk = Walk(game, keying, limits, watch)
        walk.run()
    survey = walk.survey()
    return survey, payoff_table(survey.tables, walk.terminals())


def payoff_table(tables: list[InfosetTable], terminals: Terminals) -> PayoffTable:
    """Turns terminals into a table of payoffs.

    It overwrites `terminals`, because for a large game they are most of the memory.
    """
    sequences, returns, chance = terminals
    bounds = bounds_of([table.num_sequences for table in tables])
    sequences += bounds[:-1].astype(np.uint32)
    returns *= chance[:, None]
    return PayoffTable.merged(sequences, returns, bounds)
