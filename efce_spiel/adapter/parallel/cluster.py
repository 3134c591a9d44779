"""Walks a game on a Dask cluster, whose workers each keep a shard of the payoffs.

A shard is the result of one task that depends on nothing but the game, so Dask can run it again
elsewhere when a worker dies.
"""

import contextlib
import dataclasses
import pickle
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError

import distributed
import pyspiel

from efce_spiel.adapter.native.pieces import NativeJob, NativeWalker, NativeWish
from efce_spiel.adapter.parallel.cluster_calls import TASK_GROUP, results_of, wait_for_workers
from efce_spiel.adapter.parallel.merging import Fault, Merger, findings_in
from efce_spiel.adapter.parallel.shards import Shard, ShardedPayoffs, ShardSummary
from efce_spiel.adapter.parallel.stream import WorkerError
from efce_spiel.adapter.walk import Job, Subtree, Survey, Walk, sequence_bounds_of
from efce_spiel.errors import InvalidInputError
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.saving.recipes import recipe_for
from efce_spiel.sequence_form.collector import PayoffCollector

_SUBTREES_PER_SHARD = 128  # They are dealt out beforehand, so it takes many to even out.
_REPORT_SECONDS = 0.5


def walk_on_cluster(
    game: pyspiel.Game, job: Job, client: distributed.Client, wish: NativeWish | None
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
    with contextlib.ExitStack() as on_failure:
        recipe = pickle.dumps(recipe_for(game, job.keying))
        workers = wait_for_workers(client)
        merger = Merger(job, _SUBTREES_PER_SHARD * len(workers), len(workers))

        shards = []
        for owner, (worker, share) in enumerate(zip(workers, merger.shares, strict=False)):
            task = _ShardWalk(recipe, job.limits, share, topic, wish)
            key = f"{topic}-{owner}"
            shard = client.submit(task, key=key, workers=[worker], allow_other_workers=True)
            shards.append(shard)
            on_failure.callback(shard.release)
        summaries = _summaries(client, shards, topic, job.watch)

        unread = [iter(summary.findings) for summary in summaries]
        while (turn := merger.next_owner) is not None:
            merger.add(next(unread[turn]))
        on_failure.pop_all()

    survey = merger.survey()
    bounds = sequence_bounds_of(survey)
    numberings = [merger.numberings(owner) for owner in range(len(shards))]
    return survey, ShardedPayoffs(client, shards, summaries, numberings, bounds)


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

    pickled_recipe: bytes  # The scheduler unpickles tasks, and need not know the user's game.
    limits: Limits
    subtrees: list[Subtree]
    topic: str
    wish: NativeWish | None
    _next_report: float = 0.0

    def __call__(self) -> Shard:
        recipe = pickle.loads(self.pickled_recipe)
        job = Job(sequential_form(recipe.build()), recipe.keying, self.limits, self._report)
        if self.wish is not None and (native := self.wish.granted()):
            try:
                return self._walk_natively(job, native)
            except WorkerError:
                if self.wish.is_required:  # Otherwise Python makes the same shard, to the bit.
                    raise
        return self._walk_in_python(job)

    def _walk_natively(self, job: Job, native: NativeJob) -> Shard:
        surveys: list[Survey] = []
        collector = PayoffCollector(job.game.num_players())
        subtrees_left = len(self.subtrees)
        nodes = 0

        def report() -> None:
            self._report(nodes)

        with contextlib.closing(NativeWalker(job, native, self.subtrees)) as walker:
            while subtrees_left:
                findings, parts = walker.take(report)
                if isinstance(findings, Fault):
                    return Shard(surveys, findings)
                surveys.append(findings)
                for terminals in parts:
                    collector.add(*terminals)
                subtrees_left -= findings.ends_subtree
                nodes += findings.nodes
                report()
        return Shard(surveys, collector.finish(sequence_bounds_of(*surveys)))

    def _walk_in_python(self, job: Job) -> Shard:
        surveys: list[Survey] = []
        collector = PayoffCollector(job.game.num_players())
        walk = Walk(job, lambda terminals: collector.add(*terminals))
        for subtree in self.subtrees:
            findings = findings_in(subtree, walk)
            if isinstance(findings, Fault):
                return Shard(surveys, findings)
            surveys.append(findings)
        return Shard(surveys, collector.finish(sequence_bounds_of(*surveys)))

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
