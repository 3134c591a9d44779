"""Walks a game in several processes of this machine."""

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
from efce_spiel.adapter.walk import Subtree, Survey, Terminals, collector_paused
from efce_spiel.adapter.whole_walk import payoff_table, walk_whole, watching
from efce_spiel.errors import ClusterError
from efce_spiel.games.keys import Keying
from efce_spiel.games.limits import Limits
from efce_spiel.games.recipes import GameRecipe, recipe_for
from efce_spiel.games.support import sequential_form
from efce_spiel.sequence_form.payoffs import PayoffTable

# A fork starts at once, inherits any game, and does not run the user's script again. Elsewhere
# than on Linux it is unsafe or missing.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

_SUBTREES_PER_WORKER = 64  # Enough that the workers finish together.
_POLL_SECONDS = 0.1

_walker: Walker  # In a worker process, its own.


def walk_in_processes(
    game: pyspiel.Game, keying: Keying, limits: Limits, progress: bool | None, workers: int
) -> tuple[Survey, PayoffTable]:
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
        subtrees = split(sequential, _SUBTREES_PER_WORKER * workers)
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
            terminals = _gather(pool, subtrees, merger, watch)
        except futures.BrokenExecutor as error:
            raise ClusterError(
                "A process died while it walked the game. It may have run out of memory, or the "
                "game crashed; try workers=1. On macOS and Windows, a script that uses workers "
                'must do so under `if __name__ == "__main__":`.'
            ) from error
        finally:
            stop.value = True
            pool.shutdown(cancel_futures=True)
    return merger.survey, payoff_table(merger.survey.tables, terminals)


@collector_paused()
def _gather(
    pool: futures.Executor, subtrees: list[Subtree], merger: Merger, watch: Callable[[int], None]
) -> Terminals:
    """Hands the subtrees to the pool, and merges the findings in order as they come back."""
    # The pool's queue is first in, first out, so each walker meets its subtrees in order.
    pending = [pool.submit(_walk_subtree, subtree) for subtree in subtrees]
    parts = []
    for subtree in subtrees:
        while not futures.wait(pending[:1], _POLL_SECONDS).done:
            watch(merger.survey.nodes)
        walker, findings, terminals = pending.pop(0).result()
        merger.add(walker, subtree, findings)
        parts.append(terminals.renumbered(merger.numbers(walker)))
        watch(merger.survey.nodes)
    return Terminals.joined(parts)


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


def _walk_subtree(subtree: Subtree) -> tuple[int, Findings | Fault, Terminals]:
    findings, terminals = _walker.walk(subtree)
    return os.getpid(), findings, terminals
