"""Walks a game on a Dask cluster, whose workers each keep a shard of the payoffs.

A shard is the result of one task that depends on nothing but the game, so Dask can run it again
elsewhere when a worker dies.
"""

import contextlib
import dataclasses
import pickle
import random
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError

import distributed
import numpy as np
import pyspiel

from efce_spiel.adapter.parallel.cluster_calls import TASK_GROUP, results_of, wait_for_workers
from efce_spiel.adapter.parallel.merging import Fault, Findings, Merger, Walker
from efce_spiel.adapter.parallel.shards import Shard, ShardedPayoffs, ShardHandle, ShardSummary
from efce_spiel.adapter.parallel.splitting import split
from efce_spiel.adapter.walk import Subtree, Survey, sequence_bounds_of
from efce_spiel.adapter.whole_walk import watching
from efce_spiel.errors import InvalidInputError
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.games.saving.recipes import recipe_for
from efce_spiel.numerics.compiled import Indices, Ints
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.treeplex import bounds_of

_SUBTREES_PER_SHARD = 128  # They are dealt out beforehand, so it takes many to even out.
_REPORT_SECONDS = 0.5


def walk_on_cluster(
    game: pyspiel.Game,
    keying: Keying,
    limits: Limits,
    progress: bool | None,
    client: distributed.Client,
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
    sequential = sequential_form(game)
    topic = f"{TASK_GROUP}-{uuid.uuid4().hex}"  # Workers report their progress under this name.
    with watching(sequential, limits, progress) as watch, contextlib.ExitStack() as on_failure:
        watch(0)
        recipe = pickle.dumps(recipe_for(game, keying))
        workers = wait_for_workers(client)
        subtrees = split(sequential, _SUBTREES_PER_SHARD * len(workers))
        workers = workers[: len(subtrees)]
        owners = _deal(len(subtrees), len(workers))

        shards = []
        for owner, worker in enumerate(workers):
            own_subtrees = [subtrees[number] for number in np.flatnonzero(owners == owner)]
            task = _ShardWalk(recipe, limits, own_subtrees, topic)
            key = f"{topic}-{owner}"
            shard = client.submit(task, key=key, workers=[worker], allow_other_workers=True)
            shards.append(shard)
            on_failure.callback(shard.release)
        summaries = _summaries(client, shards, topic, watch)

        merger = Merger(sequential, keying, limits)
        unread = [iter(summary.findings) for summary in summaries]
        for owner, subtree in zip(owners.tolist(), subtrees, strict=True):
            merger.add(owner, subtree, next(unread[owner]))
        on_failure.pop_all()

    bounds = sequence_bounds_of(merger.survey.tables)
    handles = [_handle(shard, merger.numbers(owner), bounds) for owner, shard in enumerate(shards)]
    return merger.survey, ShardedPayoffs(client, handles, summaries, bounds)


def _handle(shard: distributed.Future, numbers: list[Indices], bounds: Ints) -> ShardHandle:
    """Places a shard's sequences in a profile, given each player's `numbers` for them."""
    sequences = np.concatenate([bounds[player] + own for player, own in enumerate(numbers)])
    return ShardHandle(shard, sequences, bounds_of([len(own) for own in numbers]))


def _deal(subtrees: int, shards: int) -> np.ndarray:
    """Returns each subtree's shard.

    Each round of the deal is shuffled. Otherwise, in poker, one shard could get every fold, which
    is small, and another every call.
    """
    shuffler = random.Random(0)
    rounds = [shuffler.sample(range(shards), shards) for _ in range(0, subtrees, shards)]
    return np.concatenate(rounds)[:subtrees]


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
    _next_report: float = 0.0

    def __call__(self) -> Shard:
        recipe = pickle.loads(self.pickled_recipe)
        game = sequential_form(recipe.build())
        walker = Walker(game, recipe.keying, self.limits, self._report)
        findings: list[Findings | Fault] = []
        collector = PayoffCollector(game.num_players())
        for subtree in self.subtrees:
            findings.append(walker.walk(subtree, collector.add))
            if isinstance(findings[-1], Fault):
                return Shard(findings, payoffs=None)
        return Shard(findings, collector.finish(sequence_bounds_of(walker.tables)))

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
