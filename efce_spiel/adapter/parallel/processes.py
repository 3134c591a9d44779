"""Walks a game in several processes of this machine."""

import collections
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent import futures
from ctypes import c_bool

import pyspiel

from efce_spiel.adapter.parallel.merging import Fault, Findings, Merger, Walker
from efce_spiel.adapter.parallel.splitting import split
from efce_spiel.adapter.walk import (
    Subtree,
    Survey,
    Terminals,
    garbage_collection_paused,
    sequence_bounds_of,
)
from efce_spiel.adapter.whole_walk import walk_whole, watching
from efce_spiel.errors import ClusterError
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.games.saving.recipes import GameRecipe, recipe_for
from efce_spiel.numerics.compiled import Floats, Indices
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs

# A fork starts at once, inherits any game, and does not run the user's script again. Elsewhere
# than on Linux it is unsafe or missing.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

_SUBTREES_PER_WORKER = 64  # Enough that the workers finish together.
_POLL_SECONDS = 0.1

# A subtree's terminals wait in memory for their turn. So a game that is allowed more nodes is cut
# into more subtrees, and workers may only get so far ahead of the one whose turn it is.
_NODES_PER_SUBTREE = 500_000
_MAX_SUBTREES = 4096
_SUBTREES_AHEAD_PER_WORKER = 16

_walker: Walker  # In a worker process, its own.


def walk_in_processes(
    game: pyspiel.Game, keying: Keying, limits: Limits, progress: bool | None, workers: int
) -> tuple[Survey, Payoffs]:
    """Finds the infosets and payoffs that `walk_whole` finds, to the bit.

    Raises:
        ClusterError: A worker process died, or failed where this process does not.
    """
    sequential = sequential_form(game)
    if multiprocessing.current_process().daemon:  # It may have no children.
        return walk_whole(sequential, keying, limits, progress)
    merger = Merger(sequential, keying, limits)
    with watching(sequential, limits, progress) as watch:
        watch(0)
        count_for_memory = min(limits.max_nodes // _NODES_PER_SUBTREE, _MAX_SUBTREES)
        subtrees = split(sequential, max(_SUBTREES_PER_WORKER * workers, count_for_memory))
        context = multiprocessing.get_context(START_METHOD)
        stop = context.RawValue(c_bool)  # Not an Event: a worker could die holding its lock.
        source = sequential if START_METHOD == "fork" else recipe_for(game, keying)
        pool = futures.ProcessPoolExecutor(
            max_workers=min(workers, len(subtrees)),
            mp_context=context,
            initializer=_start_worker,
            initargs=(source, keying, limits, stop),
        )
        try:
            ahead = _SUBTREES_AHEAD_PER_WORKER * workers
            collector = _gather(pool, subtrees, ahead, merger, watch)
        except futures.BrokenExecutor as error:
            raise ClusterError(
                "A process died while it walked the game. It may have run out of memory, or the "
                "game crashed; try workers=1. On macOS and Windows, a script that uses workers "
                'must do so under `if __name__ == "__main__":`.'
            ) from error
        finally:
            stop.value = True
            pool.shutdown(cancel_futures=True)
    return merger.survey, collector.finish(sequence_bounds_of(merger.survey.tables))


@garbage_collection_paused()
def _gather(
    pool: futures.Executor,
    subtrees: list[Subtree],
    ahead: int,
    merger: Merger,
    watch: Callable[[int], None],
) -> PayoffCollector:
    """Keeps `ahead` subtrees in the pool's hands, and merges the results in order as they come."""
    collector = PayoffCollector(len(merger.survey.tables))
    # The pool's queue is first in, first out, so each walker meets its subtrees in order.
    pending = collections.deque(pool.submit(_walk_subtree, subtree) for subtree in subtrees[:ahead])
    for number, subtree in enumerate(subtrees):
        while not futures.wait([pending[0]], _POLL_SECONDS).done:
            watch(merger.survey.nodes)
        walker, findings, pieces = pending.popleft().result()
        if number + ahead < len(subtrees):
            pending.append(pool.submit(_walk_subtree, subtrees[number + ahead]))
        merger.add(walker, subtree, findings)
        for terminals in pieces:
            collector.add(*terminals.renumbered(merger.numbers(walker)))
        watch(merger.survey.nodes)
    return collector


def _start_worker(
    source: pyspiel.Game | GameRecipe, keying: Keying, limits: Limits, stop: c_bool
) -> None:
    """Runs first in each worker process, and makes its walker."""
    global _walker
    gc.freeze()  # Collecting would touch, and so copy, every object inherited from the parent.
    gc.enable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers it, and sets `stop`.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    def watch(nodes: int) -> None:
        if stop.value:
            raise futures.CancelledError

    if isinstance(source, GameRecipe):
        _walker = Walker(sequential_form(source.build()), source.keying, limits, watch)
    else:
        _walker = Walker(source, keying, limits, watch)


def _exit_with_parent() -> None:
    """Ends this worker if its parent is killed, and so never sets `stop`."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _walk_subtree(subtree: Subtree) -> tuple[int, Findings | Fault, list[Terminals]]:
    """Runs in a worker process. Returns which one, what it found, and the terminals in pieces."""
    pieces = []

    def keep(sequences: Indices, returns: Floats, chance: Floats) -> None:
        pieces.append(Terminals(sequences, returns, chance))

    findings = _walker.walk(subtree, keep)
    return os.getpid(), findings, pieces
