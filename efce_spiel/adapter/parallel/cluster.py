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
from efce_spiel.adapter.parallel.shards import Shard, ShardedPayoffs, ShardHandle
from efce_spiel.adapter.parallel.splitting import split
from efce_spiel.adapter.walk import Subtree, Survey, Terminals
from efce_spiel.adapter.whole_walk import payoff_table, watching
from efce_spiel.errors import InvalidInputError
from efce_spiel.games.keys import Keying
from efce_spiel.games.limits import Limits
from efce_spiel.games.recipes import recipe_for
from efce_spiel.games.support import sequential_form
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
    """Makes one shard for each worker that the cluster has now."""
    if not isinstance(client, distributed.Client) or client.asynchronous:
        raise InvalidInputError(
            f"client must be a synchronous dask.distributed.Client; got {client!r}. For an "
            "address, pass Client(address)."
        )
    sequential, topic = sequential_form(game), f"{TASK_GROUP}-{uuid.uuid4().hex}"
    with watching(sequential, limits, progress) as watch, contextlib.ExitStack() as on_failure:
        watch(0)
        recipe = pickle.dumps(recipe_for(game, keying))
        workers = wait_for_workers(client)
        subtrees = split(sequential, _SUBTREES_PER_SHARD * len(workers))
        owners = _deal(len(subtrees), min(len(workers), len(subtrees)))
        shards = []
        for owner, worker in enumerate(workers[: len(subtrees)]):
            own = [subtrees[number] for number in np.flatnonzero(owners == owner)]
            task, key = _ShardWalk(recipe, limits, own, topic), f"{topic}-{owner}"
            shards.append(client.submit(task, key=key, workers=[worker], allow_other_workers=True))
            on_failure.callback(shards[-1].release)
        findings, rows = zip(*_summaries(client, shards, topic, watch), strict=True)
        merger, unread = Merger(sequential, keying, limits), list(map(iter, findings))
        for owner, subtree in zip(owners.tolist(), subtrees, strict=True):
            merger.add(owner, subtree, next(unread[owner]))
        on_failure.pop_all()

    bounds, handles = bounds_of([table.num_sequences for table in merger.survey.tables]), []
    for owner, shard in enumerate(shards):
        numbers = merger.numbers(owner)
        sequences = np.concatenate([bounds[player] + own for player, own in enumerate(numbers)])
        handles.append(ShardHandle(shard, sequences, bounds_of(list(map(len, numbers)))))
    return merger.survey, ShardedPayoffs(client, handles, bounds, sum(rows))


def _deal(subtrees: int, shards: int) -> np.ndarray:
    """Each subtree's shard. Rounds are shuffled, lest one shard get every fold and no call."""
    shuffler = random.Random(0)
    rounds = [shuffler.sample(range(shards), shards) for _ in range(0, subtrees, shards)]
    return np.concatenate(rounds)[:subtrees]


def _summaries(
    client: distributed.Client,
    shards: list[distributed.Future],
    topic: str,
    watch: Callable[[int], None],
) -> list[tuple[list[Findings | Fault], int]]:
    nodes: dict[str, int] = {}  # By shard, as last heard.
    client.subscribe_topic(topic, lambda event: nodes.update([event[1]]))
    try:
        calls = [(shard,) for shard in shards]
        return results_of(client, Shard.summary, calls, lambda: watch(sum(nodes.copy().values())))
    finally:
        if client.status == "running":
            client.unsubscribe_topic(topic)


@dataclasses.dataclass(eq=False)
class _ShardWalk:
    """A task. Its arguments are attributes because Dask would search them for tasks of its own."""

    pickled_recipe: bytes  # The scheduler unpickles tasks, and need not know the user's game.
    limits: Limits
    subtrees: list[Subtree]
    topic: str
    _next_report: float = 0.0

    def __call__(self) -> Shard:
        recipe = pickle.loads(self.pickled_recipe)
        walker = Walker(sequential_form(recipe.build()), recipe.keying, self.limits, self._report)
        findings: list[Findings | Fault] = []
        parts = []
        for subtree in self.subtrees:
            found, terminals = walker.walk(subtree)
            findings.append(found)
            if isinstance(found, Fault):
                return Shard(findings, None, 0)
            parts.append(terminals)
        terminals = Terminals.joined(parts)
        del parts  # Each copy of the terminals is a fair share of a worker's memory.
        table = payoff_table(walker.tables, terminals)
        del terminals
        return Shard(findings, table.terms, table.num_terminals)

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
