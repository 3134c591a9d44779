"""Waits on a Dask cluster, never for ever and never deaf to Ctrl-C.

Dask itself waits without end for a cluster that has no workers left.
"""

import asyncio
import functools
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, NoReturn

import distributed

from efce_spiel.errors import ClusterError
from efce_spiel.games.quiet import first_line
from efce_spiel.runtime.interrupts import deliver_interrupt

# How long a cluster may be silent or without workers. A nanny restarts one in a second or two.
PATIENCE_SECONDS = 20.0

# Shards and the calls on them share one group of tasks. In a group of their own, Dask would take
# the calls for root tasks, place them anywhere and copy shards after them. And its scheduler keeps
# a record of every group that has ended, which over a long run would fill its memory.
TASK_GROUP = "efce_spiel"

_POLL_SECONDS = 0.2


def wait_for_workers(client: distributed.Client) -> list[str]:
    """The workers' addresses, once there are any."""
    deadline = time.monotonic() + PATIENCE_SECONDS

    def check_time() -> None:
        if time.monotonic() > deadline:
            _lost(f"no worker has answered for {PATIENCE_SECONDS:g} s")

    while not (workers := _wait(client, client.nthreads, check_time)):
        check_time()
        time.sleep(_POLL_SECONDS)
        deliver_interrupt()
    return sorted(workers)


def results_of(
    client: distributed.Client,
    function: Callable[..., object],
    calls: Sequence[tuple[object, ...]],
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Any]:
    """`function(*call)` for each call, in order. Futures among the arguments draw it to them."""
    _check_connected(client)
    try:
        tasks = client.map(function, *zip(*calls, strict=True), key=TASK_GROUP, pure=False)
    except Exception as error:
        _lost(first_line(error), error)

    def check_workers() -> None:
        wait_for_workers(client)
        meanwhile()

    # Releasing the tasks ends the gathering. Cancelling it would make Dask log a traceback each.
    try:
        return _wait(client, functools.partial(client.gather, tasks), check_workers, cancel=False)
    finally:
        for task in tasks:
            task.release()


def _wait(
    client: distributed.Client,
    request: Callable[..., Any],
    poll: Callable[[], None],
    cancel: bool = True,
) -> Any:
    """Makes a request on the client's own thread, and calls `poll` until it is answered."""
    _check_connected(client)

    async def ask() -> Any:
        return await request(asynchronous=True)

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
