"""Walks a game on a Dask cluster, whose workers each keep a shard of the payoffs.

A shard is the result of one task that depends on nothing but the game, so Dask can run it again
elsewhere when a worker dies.
"""

import contextlib
import dataclasses
import random
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError

import distributed
import pyspiel

from efce_spiel.adapter.native.walker import NativeRequest
from efce_spiel.adapter.parallel.cluster_calls import TASK_GROUP, results_of, wait_for_workers
from efce_spiel.adapter.parallel.merging import Merger, SubtreeResult, WorkerError, walk_subtree
from efce_spiel.adapter.parallel.pools import packed_game, unpacked_job
from efce_spiel.adapter.parallel.shards import Shard, ShardedPayoffs, ShardSummary
from efce_spiel.adapter.parallel.splitting import split
from efce_spiel.adapter.walk import Job, Subtree, Survey, sequence_bounds_of
from efce_spiel.errors import GameTooLargeError, InvalidInputError
from efce_spiel.games.checking.limits import Limits, SizeProbe

_SUBTREES_PER_SHARD = 64  # They are dealt out beforehand, so it takes many to even out.
_REPORT_SECONDS = 0.5


def walk_on_cluster(
    game: pyspiel.Game, job: Job, client: distributed.Client, native: NativeRequest | None
) -> tuple[Survey, ShardedPayoffs]:
    """Walks a game on a cluster, with one shard for each worker that is running now.

    Raises:
        InvalidInputError: `client` is not a synchronous Dask client.
        ClusterError: The cluster is lost, has no workers, or has run out of memory.
    """
    if not isinstance(client, distributed.Client) or client.asynchronous:
        raise InvalidInputError(
            f"client must be a synchronous dask.distributed.Client; got {client!r}. For an "
            "address, pass Client(address)."
        )
    topic = f"{TASK_GROUP}-{uuid.uuid4().hex}"  # Workers report their progress under this name.
    packed = packed_game(game, job.keying)
    workers = wait_for_workers(client)
    # A single playout gives the same estimate in every run, and so the same shards.
    probe = SizeProbe(job.game, job.limits, seconds_if_suspect=0)
    probe.look()
    subtrees = split(job.game, _SUBTREES_PER_SHARD * len(workers), probe.estimate)
    del workers[len(subtrees) :]
    owners = _deal(len(subtrees), len(workers))

    with contextlib.ExitStack() as on_failure:
        shards = []
        for number, worker in enumerate(workers):
            share = [
                subtree for subtree, own in zip(subtrees, owners, strict=True) if own == number
            ]
            task = _ShardWalk(packed, job.limits, share, topic, native)
            key = f"{topic}-{number}"
            shards.append(client.submit(task, key=key, workers=[worker], allow_other_workers=True))
            on_failure.callback(shards[-1].release)
        summaries = _summaries(client, shards, topic, job.watch)

        merger = Merger(job)
        numberings = [merger.new_numbering() for _ in shards]
        for subtree, owner in zip(subtrees, owners, strict=True):
            merger.add(subtree, summaries[owner].results.pop(0), numberings[owner])
        on_failure.pop_all()

    survey, _ = merger.finish()  # The terminals have stayed on the workers.
    return survey, ShardedPayoffs(client, shards, summaries, numberings, sequence_bounds_of(survey))


def _deal(num_subtrees: int, num_shards: int) -> list[int]:
    """Returns each subtree's shard. Rounds are shuffled, or in poker one could get every fold."""
    shuffler = random.Random(0)
    owners: list[int] = []
    while len(owners) < num_subtrees:
        owners += shuffler.sample(range(num_shards), num_shards)
    return owners[:num_subtrees]


def _summaries(
    client: distributed.Client,
    shards: list[distributed.Future],
    topic: str,
    watch: Callable[[int], None],
) -> list[ShardSummary]:
    """Waits for the shards to be walked, and keeps `watch` told of their progress."""
    nodes_by_shard: dict[str, int] = {}

    def hear(event: tuple[float, tuple[str, int]]) -> None:
        _, (key, nodes) = event
        nodes_by_shard[key] = nodes

    def pass_on() -> None:
        watch(sum(nodes_by_shard.copy().values()))  # A copy, since `hear` runs on another thread.

    client.subscribe_topic(topic, hear)
    try:
        return results_of(client, Shard.summary, [(shard,) for shard in shards], pass_on)
    finally:
        if client.status == "running":
            client.unsubscribe_topic(topic)


@dataclasses.dataclass(eq=False)
class _ShardWalk:
    """The task that makes a shard.

    Its arguments are attributes, because Dask searches a task's arguments for further tasks.
    """

    packed: bytes  # The scheduler unpickles tasks, and need not know the user's game.
    limits: Limits
    subtrees: list[Subtree]
    topic: str
    native: NativeRequest | None
    _next_report: float = 0.0

    def __call__(self) -> Shard:
        job = unpacked_job(self.packed, self.limits)
        merger = Merger(job)
        job = job._replace(watch=lambda nodes: self._report(merger.total.nodes + nodes))
        native = self.native.walker() if self.native else None
        results: list[SubtreeResult | Exception] = []
        for subtree in self.subtrees:
            known = [len(table.numbers) for table in merger.tables]
            try:
                survey, terminals = walk_subtree(job, native, subtree)
                merger.add(subtree, (survey, terminals), merger.new_numbering())
            except GameTooLargeError as error:
                return Shard([*results, error], None)
            except Exception as error:  # A game's own exception may not pickle.
                return Shard([*results, WorkerError(f"{error!r:.300}")], None)
            # The driver needs only the infosets that are new to this shard, and no terminals.
            new = [table.rows(count) for table, count in zip(merger.tables, known, strict=True)]
            results.append((survey._replace(infosets=new), []))
            job.watch(0)
        return Shard(results, merger.finish()[1])

    def _report(self, nodes: int) -> None:
        """Tells the driver how far it is. Dask cannot stop a running task, so it stops itself."""
        if time.monotonic() < self._next_report:
            return
        self._next_report = time.monotonic() + _REPORT_SECONDS
        worker = distributed.get_worker()
        key = worker.get_current_task()
        if worker.state.tasks[key].state == "cancelled":
            raise CancelledError
        worker.log_event(self.topic, (key, nodes))
