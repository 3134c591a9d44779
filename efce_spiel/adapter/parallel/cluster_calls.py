"""Waits on a Dask cluster, with a timeout, and answers Ctrl-C meanwhile.

Dask itself waits without end for a cluster that has no workers left, or whose workers it has paused
for lack of memory.
"""

import asyncio
import functools
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent import futures
from typing import Any, NoReturn

import distributed

from efce_spiel.errors import ClusterError
from efce_spiel.games.quiet import first_line
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.interrupts import deliver_interrupt

# How long a cluster may be silent, paused or without workers. Dask restarts a dead worker in a
# second or two.
PATIENCE_SECONDS = 20.0

# Shards and the calls on them share one group of tasks. In a group of their own, Dask would take
# the calls for root tasks, place them anywhere and copy shards after them. And its scheduler keeps
# a record of every group that has ended, which over a long run would fill its memory.
TASK_GROUP = "efce_spiel"

_POLL_SECONDS = 0.2

_WorkerInfo = dict[str, Any]  # What the scheduler tells of one worker.


class _Monitor:
    """Keeps asking a cluster about its workers, and gives up when it stays unable to work."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._patience = Deadline(PATIENCE_SECONDS)

    def running_workers(self) -> list[str]:
        """Returns the addresses of the workers that accept tasks, of which there may be none."""
        workers = self._ask_scheduler()
        running = [address for address, worker in workers.items() if worker["status"] == "running"]
        obstacle = _obstacle(list(workers.values()))
        if obstacle is None:
            self._patience = Deadline(PATIENCE_SECONDS)
        elif self._patience.has_passed:
            _lost(obstacle)
        return sorted(running)

    def _ask_scheduler(self) -> dict[str, _WorkerInfo]:
        silence = Deadline(PATIENCE_SECONDS)

        def check_time() -> None:
            if silence.has_passed:
                _lost(f"the scheduler has not answered for {PATIENCE_SECONDS:g} s")

        identity = _wait(self._client, lambda: self._client.scheduler.identity(), check_time)
        return identity["workers"]


def _obstacle(workers: list[_WorkerInfo]) -> str | None:
    """Returns what keeps these workers from finishing their tasks, or None if nothing does."""
    # A paused worker finishes the task that it has begun, but begins no other.
    stalled = [
        worker
        for worker in workers
        if worker["status"] == "paused" and not _count_tasks(worker, "executing")
    ]
    if not workers:
        return f"no worker has answered for {PATIENCE_SECONDS:g} s"
    if len(stalled) == len(workers) or any(_count_tasks(worker, "ready") for worker in stalled):
        return (
            f"{len(stalled)} of its {len(workers)} workers have been paused for lack of memory "
            f"for {PATIENCE_SECONDS:g} s. Raise their memory limit, or add workers"
        )
    return None


def _count_tasks(worker: _WorkerInfo, state: str) -> int:
    return worker["metrics"].get("task_counts", {}).get(state, 0)


def wait_for_workers(client: distributed.Client) -> list[str]:
    """Returns the addresses of the running workers, once there are any.

    Raises:
        ClusterError: None has turned up within `PATIENCE_SECONDS`.
    """
    monitor = _Monitor(client)
    workers = monitor.running_workers()
    if workers:
        return workers
    # An adaptive cluster starts a worker only when a task is waiting for one.
    (request,) = _submit(client, abs, [(0,)])
    try:
        while not workers:
            time.sleep(_POLL_SECONDS)
            deliver_interrupt()
            workers = monitor.running_workers()
    finally:
        request.release()
    return workers


def results_of(
    client: distributed.Client,
    function: Callable[..., object],
    calls: Sequence[tuple[object, ...]],
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Any]:
    """Runs `function(*call)` on the cluster for each call, and returns the results in order.

    A call with a future among its arguments runs where that future's data is. `meanwhile` is called
    a few times a second while the results are awaited.

    Raises:
        ClusterError: A call failed, or the cluster cannot finish them.
    """
    tasks = _submit(client, function, calls)
    monitor = _Monitor(client)

    def poll() -> None:
        monitor.running_workers()
        meanwhile()

    # Releasing the tasks ends the gathering. Cancelling it would make Dask log a traceback each.
    gather = functools.partial(client.gather, tasks, asynchronous=True)
    try:
        return _wait(client, gather, poll, cancel=False)
    finally:
        for task in tasks:
            task.release()


def _submit(
    client: distributed.Client, function: Callable[..., object], calls: Sequence[tuple[object, ...]]
) -> list[distributed.Future]:
    _check_connected(client)
    columns = zip(*calls, strict=True)  # Dask takes one list for each argument.
    try:
        return client.map(function, *columns, key=TASK_GROUP, pure=False)
    except Exception as error:
        _lost(first_line(error), error)


def _wait(
    client: distributed.Client,
    request: Callable[[], Awaitable[Any]],
    poll: Callable[[], None],
    cancel: bool = True,
) -> Any:
    """Makes a request on the client's own thread, and calls `poll` until it is answered."""
    _check_connected(client)

    async def ask() -> Any:
        return await request()

    answer = asyncio.run_coroutine_threadsafe(ask(), client.loop.asyncio_loop)
    try:
        while not futures.wait([answer], _POLL_SECONDS).done:
            deliver_interrupt()
            _check_connected(client)
            poll()
    finally:
        if cancel:
            answer.cancel()
    try:
        return answer.result()
    except Exception as error:
        _lost(f"{type(error).__name__}: {first_line(error)}", error)


def _check_connected(client: distributed.Client) -> None:
    if client.status != "running":
        _lost("the client is closed, or has lost its scheduler")


def _lost(symptom: str, cause: Exception | None = None) -> NoReturn:
    raise ClusterError(
        f"The Dask cluster failed: {symptom}. Its scheduler and workers must be running, with "
        "efce_spiel installed and memory to spare. A solver is left at a whole iteration: save "
        "it, and load it with game=GameTree.from_game(game, client=new_client)."
    ) from cause
