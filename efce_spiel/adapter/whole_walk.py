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


class Watch:
    """A function that a walk tells its count of nodes. It refuses a game that is too large."""

    def __init__(self, probe: SizeProbe, bar: ProgressBar) -> None:
        self._probe = probe
        self._bar = bar

    @property
    def estimate(self) -> float:
        """About how many nodes the game has, or 0 before the first call."""
        return self._probe.estimate

    def __call__(self, nodes: int) -> None:
        self._probe.look()
        self._bar.total = max(nodes, round(self.estimate))
        self._bar.update(nodes - self._bar.n)


@contextmanager
def watching(game: pyspiel.Game, limits: Limits, progress: bool | None) -> Iterator[Watch]:
    """Yields a watch, which draws a bar once a second has passed.

    If `progress` is None, the bar is drawn only on a terminal.
    """
    hidden = None if progress is None else not progress
    with ProgressBar(
        desc="Walking", unit=" nodes", unit_scale=True, delay=1, leave=False, disable=hidden
    ) as bar:
        yield Watch(SizeProbe(game, limits), bar)


def walk_whole(
    game: pyspiel.Game, keying: Keying, limits: Limits, watch: Callable[[int], None]
) -> tuple[Survey, Payoffs]:
    """Walks a sequential game, and returns its survey and its payoffs."""
    collector = PayoffCollector(game.num_players())
    walk = Walk(game, keying, limits, watch, take_terminals=collector.add)
    walk.run()
    survey = walk.survey()
    return survey, collector.finish(sequence_bounds_of(survey.tables))
