"""Payoffs that stay on a Dask cluster: strategies go out, and gradients come back.

A *shard* holds the payoffs of the subtrees that one worker has walked. A gradient is a sum over
terminals, so it is the sum of the shards' gradients.
"""

from typing import NamedTuple, NoReturn

import distributed
import numba
import numpy as np

from efce_spiel.adapter.parallel.cluster_calls import results_of
from efce_spiel.adapter.parallel.merging import Fault, Findings
from efce_spiel.errors import ClusterError, InvalidInputError
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.lanes import zero_rows
from efce_spiel.sequence_form.terms import Terms


class Shard:
    """What a worker keeps of its subtrees, in its own numbering. After a fault it has no terms."""

    def __init__(self, findings: list[Findings | Fault], terms: Terms | None, rows: int) -> None:
        self.findings = findings
        self.rows = rows
        self._terms = terms

    def __sizeof__(self) -> int:
        """Dask moves a task to its data, rather than the reverse, if it knows the data is large."""
        return sum(array.nbytes for array in self._terms or ())

    def summary(self) -> tuple[list[Findings | Fault], int]:
        """Returns all that the driver needs: each subtree's findings, and the count of rows."""
        return self.findings, self.rows

    def gradient(self, profile: Floats, players: range, part: slice) -> Floats:
        """Returns the gradient of `players`, whose sequences are `part` of the shard's."""
        out = np.empty(len(profile))
        # The copy is writable and aligned, however it travelled, so one kernel serves.
        self._ready_terms().gradient(profile.copy(), players, out)
        return out[part]

    def group_gradients(self, profiles: Floats) -> Floats:
        """Returns every player's gradient for many profiles at once."""
        groups, sequences, _ = profiles.shape
        aligned = zero_rows(groups, sequences)
        out = zero_rows(groups, sequences)
        aligned[:] = profiles
        self._ready_terms().group_gradients(aligned, out)
        return out

    def _ready_terms(self) -> Terms:
        if self._terms is None:
            message = self.findings[-1][0]  # The last of the findings is the fault.
            raise ClusterError(f"A lost shard could not be walked again: {message}")
        threads = distributed.get_worker().state.nthreads  # Others may share its machine.
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        return self._terms


class ShardHandle(NamedTuple):
    """What the driver knows of a shard.

    Attributes:
        shard: The shard itself, on some worker.
        sequences: Where each of the shard's sequences lies in a profile.
        sequence_bounds: Where each player's sequences begin among the shard's.
    """

    shard: distributed.Future
    sequences: Ints
    sequence_bounds: Ints


class ShardedPayoffs:
    """The `Payoffs` of a cluster. Shards are summed in a fixed order, wherever they are."""

    is_local = False

    def __init__(
        self, client: distributed.Client, handles: list[ShardHandle], bounds: Ints, rows: int
    ) -> None:
        self._client = client
        self._handles = handles
        self._sequence_bounds = bounds
        self.num_terminals = rows

    def table(self) -> NoReturn:
        """Raises InvalidInputError, because no process has the whole table."""
        raise InvalidInputError(
            "This needs the whole payoff table, which is spread over a Dask cluster. Build the "
            "tree without client= (or --scheduler), if the game fits this machine."
        )

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        """Writes the gradient of `players` to their part of `out`."""
        handles = self._open_handles()
        parts = [_part_of(players, handle.sequence_bounds) for handle in handles]
        calls = [
            (handle.shard, profile[handle.sequences], players, part)
            for handle, part in zip(handles, parts, strict=True)
        ]
        gradients = results_of(self._client, Shard.gradient, calls)
        out[_part_of(players, self._sequence_bounds)] = 0.0
        for handle, part, gradient in zip(handles, parts, gradients, strict=True):
            out[handle.sequences[part]] += gradient

    def group_gradients(self, profiles: Floats, out: Floats) -> None:
        """Writes every player's gradient for many profiles to `out`."""
        handles = self._open_handles()
        calls = [(handle.shard, profiles[:, handle.sequences]) for handle in handles]
        parts = results_of(self._client, Shard.group_gradients, calls)
        out[:] = 0.0
        for handle, part in zip(handles, parts, strict=True):
            out[:, handle.sequences] += part

    def close(self) -> None:
        """Lets the cluster drop the shards."""
        while self._handles:
            self._handles.pop().shard.release()

    def __reduce__(self) -> NoReturn:
        raise InvalidInputError(
            "Payoffs that a Dask cluster holds cannot be pickled. Use save(), which leaves them "
            "out, and load(path, game=tree)."
        )

    def _open_handles(self) -> list[ShardHandle]:
        if not self._handles:
            raise ClusterError(
                "This tree has been closed, and its shards released. Build it again; a solver or "
                "device can be saved, and loaded with game=new_tree."
            )
        return self._handles


def _part_of(players: range, sequence_bounds: Ints) -> slice:
    """Returns where the sequences of some consecutive players lie."""
    return slice(int(sequence_bounds[players.start]), int(sequence_bounds[players.stop]))
