"""Starts the native walker in a child, and reads the pieces that it sends."""

import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efce_spiel.adapter import walk
from efce_spiel.adapter.infosets import InfosetRows
from efce_spiel.adapter.native import server
from efce_spiel.adapter.parallel.merging import Fault, Findings, Piece
from efce_spiel.adapter.parallel.stream import Stream, WorkerError
from efce_spiel.adapter.walk import Subtree, Terminals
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
    """All that the native walker needs, apart from its subtrees.

    Attributes:
        library: The compiled walker.
        parameters: The game, as `exact_parameters` gives it.
        num_players: The number of its players.
        limits: The size at which the walker stops.
    """

    library: bytes
    parameters: dict[str, Any]
    num_players: int
    limits: Limits


class NativeWalker:
    """A child that walks some subtrees in C++. Close it when it is no longer needed.

    Attributes:
        num_sequences: For each player, the sequences in the pieces that have been taken.
    """

    def __init__(self, job: NativeJob, subtrees: list[Subtree]) -> None:
        words = [word.encode() for word in _words(job.parameters)]
        numbers = list(_numbers(subtrees))
        arguments = (pyspiel.__file__, job.library, words, numbers, _settings(job.limits))
        self._stream = Stream(server.produce, arguments)
        self.num_sequences = np.ones(job.num_players, np.int64)

    def take(self, meanwhile: Callable[[], None]) -> Piece:
        """Returns the next piece, and calls `meanwhile` now and then until it comes.

        Raises:
            WorkerError: The child has failed, or has sent nonsense.
        """
        arrays = self._stream.take(meanwhile)
        if arrays is None:
            return Piece(Fault("the native walker stopped", is_too_large=False), [])
        try:
            return self._read(iter(arrays))
        except (ValueError, IndexError, StopIteration) as error:
            raise WorkerError(f"What the native walker sent is unreadable ({error}).") from error

    def close(self) -> None:
        """Kills the child."""
        self._stream.close()

    def _read(self, arrays: Iterator[bytes]) -> Piece:
        """Reads the arrays in the order of `SendPiece` in walker.cc."""
        shape = (-1, len(self.num_sequences))
        nodes, depth, ends_subtree = _ints(arrays).tolist()
        lowest, highest = _floats(arrays), _floats(arrays)
        terminals = Terminals(
            sequences=np.frombuffer(next(arrays), np.uint32).reshape(shape),
            returns=_floats(arrays).reshape(shape),
            chance=_floats(arrays),
        )
        samples = _read_samples(arrays, terminals)
        infosets = [self._read_infosets(arrays, player) for player in range(shape[1])]
        _require((terminals.sequences < self.num_sequences).all())
        _require(len(terminals.sequences) == len(terminals.returns) == len(terminals.chance))
        findings = Findings(
            infosets=infosets,
            nodes=nodes,
            terminals=len(terminals.chance),
            depth=depth,
            lowest=lowest,
            highest=highest,
            samples=samples,
            ends_subtree=bool(ends_subtree),
        )
        return Piece(findings, [terminals])

    def _read_infosets(self, arrays: Iterator[bytes], player: int) -> InfosetRows:
        rows = InfosetRows(
            keys=next(arrays).decode().split("\0")[:-1],
            parents=_ints(arrays),
            num_actions=_ints(arrays),
            actions=_ints(arrays),
            num_cells=_ints(arrays),
            history_lengths=_ints(arrays),
            histories=_ints(arrays),
        )
        if rows.keys:
            firsts = bounds_of(rows.num_actions, start=self.num_sequences[player])
            _require(len(rows.keys) == len(rows.num_actions) == len(rows.parents))
            _require(rows.num_actions.min() > 0 and rows.num_actions.sum() == len(rows.actions))
            _require(rows.parents.min() >= 0 and (rows.parents < firsts[:-1]).all())
            self.num_sequences[player] = firsts[-1]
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


def _settings(limits: Limits) -> server.Settings:
    return server.Settings(
        max_nodes=min(limits.max_nodes, _LARGEST_LIMIT),
        max_depth=min(limits.max_depth, _LARGEST_LIMIT),
        max_cells=min(limits.max_cells, _LARGEST_LIMIT),
        nodes_per_check=walk.NODES_PER_CHECK,
        depth_per_check=walk.DEPTH_PER_CHECK,
        nodes_per_piece=_NODES_PER_PIECE,
        terminals_per_piece=walk.TERMINALS_PER_HANDOVER,
        nodes_sampled_in_full=_NODES_SAMPLED_IN_FULL,
        nodes_per_sampled_move=_NODES_PER_SAMPLED_MOVE,
        chance_tolerance=walk.CHANCE_TOLERANCE,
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
