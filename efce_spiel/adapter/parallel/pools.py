"""Walks a game's subtrees on this machine: on threads in C++, or in processes in Python."""

import collections
import functools
import pickle
import signal
import sys
from collections.abc import Callable
from concurrent import futures

import pyspiel

from efce_spiel.adapter.native.walker import NativeWalker
from efce_spiel.adapter.own_games import exact_parameters
from efce_spiel.adapter.parallel.merging import Merger, SubtreeResult, WorkerError, walk_subtree
from efce_spiel.adapter.parallel.splitting import split
from efce_spiel.adapter.walk import Job, Subtree, Survey
from efce_spiel.errors import EFCESpielError
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.games.quiet import GAME_FAULTS
from efce_spiel.games.saving.recipes import recipe_for
from efce_spiel.games.sources.loading import load_registered_game
from efce_spiel.sequence_form.payoffs import Payoffs

_SUBTREES_PER_WORKER = 8  # At least so many, so that the workers finish together.
_PENDING_PER_WORKER = 2  # At most so many, because their terminals wait in memory.
_POLL_SECONDS = 0.1


def walk_on_threads(
    job: Job, native: NativeWalker, nodes: float, workers: int
) -> tuple[Survey, Payoffs]:
    """Walks a game of about so many nodes in C++, while this thread merges."""
    with futures.ThreadPoolExecutor(workers) as pool:
        try:
            return _map_and_merge(
                job, pool, functools.partial(walk_subtree, job, native), nodes, workers
            )
        finally:
            native.stop()


def walk_in_processes(
    job: Job, game: pyspiel.Game, nodes: float, workers: int
) -> tuple[Survey, Payoffs]:
    """Walks a game of about so many nodes in Python. `game` is as the user gave it."""
    # joblib.Parallel would let results pile up, and would keep its pool across a fork.
    from joblib.externals.loky import ProcessPoolExecutor

    try:
        packed = packed_game(game, job.keying)
    except (EFCESpielError, *GAME_FAULTS) as error:
        raise WorkerError(str(error)) from error
    walk = functools.partial(_walk_in_worker, packed, job.limits)
    ignore_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(workers, initializer=ignore_ctrl_c)
    if sys.platform == "win32":
        # The pool wakes its own thread by an empty message, which Wine can lose. Any other is safe.
        pipe = pool._executor_manager_thread_wakeup._writer
        pipe.send_bytes = lambda _: pipe.send(None)
    try:
        return _map_and_merge(job, pool, walk, nodes, workers)
    except futures.BrokenExecutor as error:
        raise WorkerError(str(error)) from error
    finally:
        pool.shutdown(kill_workers=True)


def _map_and_merge(
    job: Job,
    pool: futures.Executor,
    walk: Callable[[Subtree], SubtreeResult],
    nodes: float,
    workers: int,
) -> tuple[Survey, Payoffs]:
    """Merges the subtrees in order, while the pool walks the next few."""
    merger = Merger(job)
    subtrees = split(job.game, _SUBTREES_PER_WORKER * workers, nodes)
    ahead = _PENDING_PER_WORKER * workers
    pending = collections.deque(pool.submit(walk, subtree) for subtree in subtrees[:ahead])
    for index, subtree in enumerate(subtrees):
        if index + ahead < len(subtrees):
            pending.append(pool.submit(walk, subtrees[index + ahead]))
        future = pending.popleft()
        while not futures.wait([future], _POLL_SECONDS).done:
            job.watch(merger.total.nodes)
        merger.add(subtree, future.exception() or future.result(), merger.new_numbering())
        job.watch(merger.total.nodes)
    return merger.finish()


def packed_game(game: pyspiel.Game, keying: Keying) -> bytes:
    """Pickles a function that rebuilds the game, and the keying that suits what it builds."""
    if parameters := exact_parameters(game):
        name = parameters.pop("name")
        return pickle.dumps((functools.partial(load_registered_game, name, parameters), keying))
    recipe = recipe_for(game, keying)
    return pickle.dumps((recipe.build, recipe.keying))


def unpacked_job(packed: bytes, limits: Limits) -> Job:
    """Returns the job for a game that another process has packed."""
    build, keying = pickle.loads(packed)
    return Job(sequential_form(build()), keying, limits)


_cached_job = functools.cache(unpacked_job)  # A worker process lasts for one game.


def _walk_in_worker(packed: bytes, limits: Limits, subtree: Subtree) -> SubtreeResult:
    return walk_subtree(_cached_job(packed, limits), None, subtree)
