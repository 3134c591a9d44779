"""Payoffs that stay on a Dask cluster: strategies go out, and gradients come back.

A shard holds the payoffs of the subtrees that one worker has walked, as a table or a diagram. A
gradient is a sum over terminals, so it is the sum of the shards' gradients.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import distributed
import numpy as np

from efce_spiel.adapter.parallel.cluster_calls import results_of
from efce_spiel.adapter.parallel.merging import Numbering, SubtreeResult
from efce_spiel.errors import ClusterError, InvalidInputError
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.lanes import zero_rows
from efce_spiel.numerics.threads import available_threads, using_threads
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import bounds_of


class ShardSummary(NamedTuple):
    """All that the driver needs to hear of a shard's walk."""

    results: list[SubtreeResult | Exception]  # By subtree. An exception ends the list.
    num_terminals: int
    work: int


class Shard:
    """What a worker keeps of its subtrees, in its own numbering. After a fault it has no payoffs.

    The methods that Dask calls are those of `Payoffs`, but return their result. Their arrays have
    the shard's sequences on the second axis, and `part` says where those of `players` lie.
    """

    def __init__(self, results: list[SubtreeResult | Exception], payoffs: Payoffs | None) -> None:
        self._results = results
        self._payoffs = payoffs

    def __sizeof__(self) -> int:
        """Dask moves a task to its data, rather than the reverse, if it knows the data is large."""
        return 0 if self._payoffs is None else self._payoffs.nbytes

    def summary(self) -> ShardSummary:
        """Returns what the walk found."""
        if self._payoffs is None:
            return ShardSummary([*self._results], num_terminals=0, work=0)
        return ShardSummary([*self._results], self._payoffs.num_terminals, self._payoffs.work)

    def gradient(self, players: range, part: slice, profile: Floats) -> Floats:
        """Returns the gradient of `players` for one profile, of shape (1, sequences)."""
        out = np.empty(profile.shape)
        with self._working() as payoffs:
            # The copy is writable and aligned, however it travelled, so one kernel serves.
            payoffs.gradient(profile[0].copy(), players, out[0])
        return out[:, part]

    def group_gradients(self, players: range, part: slice, profiles: Floats) -> Floats:
        """Returns the gradient of `players` for groups of profiles."""
        aligned = zero_rows(*profiles.shape[:2])
        aligned[:] = profiles
        out = zero_rows(*profiles.shape[:2])
        with self._working() as payoffs:
            payoffs.group_gradients(aligned, out, players)
        return out[:, part]

    @contextlib.contextmanager
    def _working(self) -> Iterator[Payoffs]:
        """Yields the payoffs, and keeps to this worker's threads: others may share its machine."""
        if self._payoffs is None:
            raise ClusterError(f"A lost shard could not be walked again: {self._results[-1]}")
        threads = min(distributed.get_worker().state.nthreads, available_threads())
        with using_threads(threads):
            yield self._payoffs


class _Handle(NamedTuple):
    """What the driver knows of a shard."""

    shard: distributed.Future
    sequences: Ints  # Where each of the shard's sequences lies in a profile.
    sequence_bounds: Ints  # Where each player's sequences begin among the shard's.


class ShardedPayoffs:
    """The `Payoffs` of a cluster. Shards are summed in a fixed order, wherever they are."""

    is_local = False
    nbytes = 0

    def __init__(
        self,
        client: distributed.Client,
        shards: list[distributed.Future],
        summaries: list[ShardSummary],
        numberings: list[Numbering],
        sequence_bounds: Ints,
    ) -> None:
        """`numberings` has, by shard and player, the tree's number for each sequence."""
        self._client = client
        self._handles = []
        for shard, by_player in zip(shards, numberings, strict=True):
            places = [
                sequence_bounds[player] + np.array(own) for player, own in enumerate(by_player)
            ]
            own_bounds = bounds_of([len(own) for own in by_player])
            self._handles.append(_Handle(shard, np.concatenate(places), own_bounds))
        self._sequence_bounds = sequence_bounds
        self.num_terminals = sum(summary.num_terminals for summary in summaries)
        self.work = sum(summary.work for summary in summaries)

    def table(self) -> NoReturn:
        """Raises InvalidInputError, because no process has the whole table."""
        raise InvalidInputError(
            "This needs the whole payoff table, which is spread over a Dask cluster. Build the "
            "tree without client= (or --scheduler), if the game fits this machine."
        )

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        """See `Payoffs.gradient`."""
        self._sum_shards(Shard.gradient, players, profile[np.newaxis], out[np.newaxis])

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        """See `Payoffs.group_gradients`."""
        if players is None:
            players = range(len(self._sequence_bounds) - 1)
        self._sum_shards(Shard.group_gradients, players, profiles, out)

    def group_influence(self, *_: object) -> NoReturn:
        """Refuses as `table` does. Only steering asks, which needs the whole table anyway."""
        self.table()

    def close(self) -> None:
        """Lets the cluster drop the shards."""
        while self._handles:
            self._handles.pop().shard.release()

    def __reduce__(self) -> NoReturn:
        raise InvalidInputError(
            "Payoffs that a Dask cluster holds cannot be pickled. Use save(), which leaves them "
            "out, and load(path, game=tree)."
        )

    def _sum_shards(
        self, method: Callable[..., Floats], players: range, profiles: Floats, out: Floats
    ) -> None:
        """Calls a method of every `Shard`, and writes the sum to the part of `out` of `players`."""
        if not self._handles:
            raise ClusterError(
                "This tree has been closed, and its shards released. Build it again; a solver or "
                "device can be saved, and loaded with game=new_tree."
            )
        calls = []
        places = []
        for handle in self._handles:
            part = _part_of(players, handle.sequence_bounds)
            calls.append((handle.shard, players, part, profiles[:, handle.sequences]))
            places.append(handle.sequences[part])
        results = results_of(self._client, method, calls)
        out[:, _part_of(players, self._sequence_bounds)] = 0.0
        for place, result in zip(places, results, strict=True):
            out[:, place] += result


def _part_of(players: range, sequence_bounds: Ints) -> slice:
    """Returns where the sequences of some consecutive players lie."""
    return slice(int(sequence_bounds[players.start]), int(sequence_bounds[players.stop]))
