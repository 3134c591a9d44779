"""Walks a whole game in this process, with a progress bar and an eye on its size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyspiel

from efce_spiel.adapter.walk import Survey, Walk, sequence_bounds_of
from efce_spiel.games.checking.limits import Limits, SizeProbe
from efce_spiel.games.keys import Keying
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs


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
    with ProgressBar(
        desc="Walking", unit=" nodes", unit_scale=True, delay=1, leave=False, disable=hidden
    ) as bar:

        def watch(nodes: int) -> None:
            probe.look()
            bar.total = max(nodes, round(probe.estimate))
            bar.update(nodes - bar.n)

        yield watch


def walk_whole(
    game: pyspiel.Game, keying: Keying, limits: Limits, progress: bool | None
) -> tuple[Survey, Payoffs]:
    """Walks a sequential game, and returns its survey and its payoffs."""
    collector = PayoffCollector(game.num_players())
    with watching(game, limits, progress) as watch:
        walk = Walk(game, keying, limits, watch, take_terminals=collector.add)
        walk.run()
    survey = walk.survey()
    return survey, collector.finish(sequence_bounds_of(survey.tables))
