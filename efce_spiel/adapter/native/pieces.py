"""Starts the native walker in a child, and reads the pieces that it sends."""

import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efce_spiel.adapter import walk
from efce_spiel.adapter.infosets import InfosetRows
from efce_spiel.adapter.native import server
from efce_spiel.adapter.native.library import NativeUnavailableError, native_library
from efce_spiel.adapter.parallel.merging import Fault, Piece
from efce_spiel.adapter.parallel.stream import Stream, WorkerError
from efce_spiel.adapter.walk import Job, Subtree, Survey, Terminals
from efce_spiel.games.checking.consistency import TerminalSample
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.histories import Histories
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.treeplex import bounds_of

_NODES_PER_PIECE = 2**16  # Enough pieces to move the progress bar, where terminals are few.
_LARGEST_LIMIT = 2**63 - 1

# With these it samples the terminals that `TerminalSampler` would.
_NODES_SAMPLED_IN_FULL = 40
_NODES_PER_SAMPLED_MOVE = 100


class NativeJob(NamedTuple):
    """What the native walker needs beyond a `Job`."""

    library: bytes  # The compiled walker.
    parameters: dict[str, Any]  # The game, as `exact_parameters` gives it.


class NativeWish(NamedTuple):
    """Asks for the native walker. Each machine of a cluster builds its own."""

    parameters: dict[str, Any]
    may_build: bool  # Whether the walk is worth a build.
    is_required: bool  # Whether a machine that cannot have the walker must say so.

    def granted(self) -> NativeJob | None:
        """Returns the job for this machine, or None if it must walk in Python."""
        try:
            library = native_library(self.may_build)
        except NativeUnavailableError:
            if self.is_required:
                raise
            return None
        return None if library is None else NativeJob(library, self.parameters)


class NativeWalker(Stream):
    """A child that walks some subtrees in C++. Close it when it is no longer needed."""

    def __init__(self, job: Job, native: NativeJob, subtrees: list[Subtree]) -> None:
        words = [word.encode() for word in _words(native.parameters)]
        numbers = list(_numbers(subtrees))
        arguments = (pyspiel.__file__, native.library, words, numbers, _settings(job.limits))
        super().__init__(server.produce, arguments)
        self._num_sequences = np.ones(job.game.num_players(), np.int64)  # In the pieces so far.

    def take(self, meanwhile: Callable[[], None]) -> Piece:
        """Returns the next piece, and calls `meanwhile` now and then until it comes.

        Raises:
            WorkerError: The child has failed, or has sent nonsense.
        """
        arrays = super().take(meanwhile)
        if arrays is None:
            return Piece(Fault("the native walker stopped"), [])
        try:
            return self._read(iter(arrays))
        except (ValueError, IndexError, StopIteration) as error:
            raise WorkerError(f"What the native walker sent is unreadable ({error}).") from error

    def _read(self, arrays: Iterator[bytes]) -> Piece:
        """Reads the arrays in the order of `SendPiece` in walker.cc."""
        shape = (-1, len(self._num_sequences))
        nodes, depth, ends_subtree = _ints(arrays).tolist()
        lowest, highest = _floats(arrays), _floats(arrays)
        terminals = Terminals(
            sequences=np.frombuffer(next(arrays), np.uint32).reshape(shape),
            returns=_floats(arrays).reshape(shape),
            chance=_floats(arrays),
        )
        samples = _read_samples(arrays, terminals)
        infosets = [self._read_infosets(arrays, player) for player in range(shape[1])]
        _require((terminals.sequences < self._num_sequences).all())
        _require(len(terminals.sequences) == len(terminals.returns) == len(terminals.chance))
        survey = Survey(
            infosets=infosets,
            nodes=nodes,
            terminals=len(terminals.chance),
            depth=depth,
            lowest=lowest,
            highest=highest,
            samples=samples,
            ends_subtree=bool(ends_subtree),
        )
        return Piece(survey, [terminals])

    def _read_infosets(self, arrays: Iterator[bytes], player: int) -> InfosetRows:
        rows = InfosetRows(
            keys=next(arrays).decode().split("\0")[:-1],
            parents=_ints(arrays),
            num_actions=_ints(arrays),
            actions=_ints(arrays),
            num_triggers=_ints(arrays),
            history_lengths=_ints(arrays),
            history_actions=_ints(arrays),
        )
        if rows.keys:
            firsts = bounds_of(rows.num_actions, start=self._num_sequences[player])
            _require(len(rows.keys) == len(rows.num_actions) == len(rows.parents))
            _require(rows.num_actions.min() > 0 and rows.num_actions.sum() == len(rows.actions))
            _require(rows.parents.min() >= 0 and (rows.parents < firsts[:-1]).all())
            self._num_sequences[player] = firsts[-1]
        return rows


def _read_samples(arrays: Iterator[bytes], terminals: Terminals) -> list[TerminalSample]:
    rows = _ints(arrays)
    histories = Histories(bounds_of(_ints(arrays)), _ints(arrays))
    seen = zip(terminals.returns[rows].tolist(), terminals.chance[rows].tolist(), strict=True)
    return [
        TerminalSample(tuple(histories.at(number)), tuple(returns), chance)
        for number, (returns, chance) in enumerate(seen)
    ]


def _ints(arrays: Iterator[bytes]) -> Ints:
    return np.frombuffer(next(arrays), np.int64)


def _floats(arrays: Iterator[bytes]) -> Floats:
    return np.frombuffer(next(arrays), np.float64)


def _require(condition: object) -> None:
    """Kernels check no bounds, so no index from the walker is taken on trust."""
    if not condition:
        raise ValueError("its arrays do not fit together")


def _settings(limits: Limits) -> bytes:
    """Returns the struct `Settings` of walker.cc."""
    return struct.pack(
        "9qd",
        min(limits.max_nodes, _LARGEST_LIMIT),
        min(limits.max_depth, _LARGEST_LIMIT),
        min(limits.max_cells, _LARGEST_LIMIT),
        walk.NODES_PER_CHECK,
        walk.DEPTH_PER_CHECK,
        _NODES_PER_PIECE,
        walk.TERMINALS_PER_HANDOVER,
        _NODES_SAMPLED_IN_FULL,
        _NODES_PER_SAMPLED_MOVE,
        walk.CHANCE_TOLERANCE,
    )


def _words(parameters: dict[str, Any]) -> Iterator[str]:
    """Yields the number of parameters, and then each one's name, type and value."""
    yield str(len(parameters))
    for name, value in parameters.items():
        yield name
        yield type(value).__name__
        if isinstance(value, dict):
            yield from _words(value)
        elif isinstance(value, float):
            yield str(int.from_bytes(struct.pack(">d", value)))  # Its bits, which nothing rounds.
        else:
            yield str(value)


def _numbers(subtrees: list[Subtree]) -> Iterator[int]:
    """Yields the subtrees as `walk` in walker.cc takes them."""
    yield len(subtrees)
    for subtree in subtrees:
        yield subtree.shared_nodes
        yield len(subtree.branches)
        for actions in subtree.branches:
            yield len(actions)
            yield from sorted(actions)
