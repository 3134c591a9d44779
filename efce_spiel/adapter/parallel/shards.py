"""Payoffs that stay on a Dask cluster: strategies go out, and gradients come back."""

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
    """What a worker keeps of its subtrees, in its own numbering. After a fault, no `terms`."""

    def __init__(self, findings: list[Findings | Fault], terms: Terms | None, rows: int) -> None:
        self.findings = findings
        self.rows = rows
        self._terms = terms

    def __sizeof__(self) -> int:
        """Dask moves a task to its data, rather than the reverse, if it knows the data is large."""
        return sum(array.nbytes for array in self._terms or ())

    def summary(self) -> tuple[list[Findings | Fault], int]:
        return self.findings, self.rows

    def gradient(self, profile: Floats, players: range, part: slice) -> Floats:
        out = np.empty(len(profile))
        # The copy is writable and aligned, however it travelled, so one kernel serves.
        self._ready_terms().gradient(profile.copy(), players, out)
        return out[part]

    def group_gradients(self, profiles: Floats) -> Floats:
        aligned, out = (zero_rows(*profiles.shape[:2]) for _ in range(2))
        aligned[:] = profiles
        self._ready_terms().group_gradients(aligned, out)
        return out

    def _ready_terms(self) -> Terms:
        if self._terms is None:
            raise ClusterError(f"A lost shard could not be walked again: {self.findings[-1][0]}")
        threads = distributed.get_worker().state.nthreads  # Others may share its machine.
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        return self._terms


class ShardHandle(NamedTuple):
    shard: distributed.Future
    sequences: Ints  # Where each of the shard's sequences lies in a profile.
    sequence_bounds: Ints  # Where each player's begin among them.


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
        raise InvalidInputError(
            "This needs the whole payoff table, which is spread over a Dask cluster. Build the "
            "tree without client= (or --scheduler), if the game fits this machine."
        )

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        ends, handles = [players.start, players.stop], self._open_handles()
        calls = [
            (shard, profile[sequences], players, slice(*bounds[ends].tolist()))
            for shard, sequences, bounds in handles
        ]
        gradients = results_of(self._client, Shard.gradient, calls)
        out[slice(*self._sequence_bounds[ends])] = 0.0
        for handle, (*_, part), gradient in zip(handles, calls, gradients, strict=True):
            out[handle.sequences[part]] += gradient

    def group_gradients(self, profiles: Floats, out: Floats) -> None:
        handles = self._open_handles()
        calls = [(handle.shard, profiles[:, handle.sequences]) for handle in handles]
        parts = results_of(self._client, Shard.group_gradients, calls)
        out[:] = 0.0
        for handle, part in zip(handles, parts, strict=True):
            out[:, handle.sequences] += part

    def close(self) -> None:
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
