"""Calls walker.cc on a subtree, and reads the arrays that it returns."""

import ctypes
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from efce_spiel.adapter.infosets import InfosetRows
from efce_spiel.adapter.native.library import NativeUnavailableError, load_library
from efce_spiel.adapter.walk import CHANCE_TOLERANCE, Job, Subtree, Survey, Terminals
from efce_spiel.games.checking.consistency import TerminalSample
from efce_spiel.games.histories import Histories
from efce_spiel.sequence_form.treeplex import bounds_of

_Addresses = ctypes.POINTER(ctypes.POINTER(ctypes.c_char))
_Receiver = ctypes.CFUNCTYPE(None, _Addresses, ctypes.POINTER(ctypes.c_int64), ctypes.c_int64)


class NativeWalker:
    """Walks subtrees of one game in C++, without the GIL. Several threads may share it."""

    def __init__(self, library: ctypes.CDLL, parameters: dict[str, Any]) -> None:
        self._library = library
        words = [word.encode() for word in _words(parameters)]
        self._parameters = (ctypes.c_char_p * len(words))(*words)
        self._is_stopped = ctypes.c_bool(False)

    def stop(self) -> None:
        """Makes the walks that are under way fail at once, and all later ones."""
        self._is_stopped.value = True

    def walk(self, job: Job, subtree: Subtree) -> tuple[Survey, list[Terminals]]:
        """Returns what lies in `subtree`, up to the node at which a limit is exceeded.

        Raises:
            RuntimeError: The game breaks a rule, or `stop` was called.
        """
        limits = (job.limits.max_nodes, job.limits.max_depth, job.limits.max_cells)
        numbers = [min(limit, 2**63 - 1) for limit in limits]
        numbers += [subtree.seed % 2**31, subtree.shared_nodes, len(subtree.branches)]
        for actions in subtree.branches:
            numbers += [len(actions), *sorted(actions)]
        arrays: list[bytes] = []

        def receive(addresses: Any, sizes: Any, count: int) -> None:
            arrays.extend([addresses[index][: sizes[index]] for index in range(count)])

        self._library.walk(
            self._parameters,
            (ctypes.c_int64 * len(numbers))(*numbers),
            ctypes.c_double(CHANCE_TOLERANCE),
            ctypes.byref(self._is_stopped),
            _Receiver(receive),
        )
        if not arrays:
            raise RuntimeError("the native walker stopped")
        return _read(iter(arrays), job.game.num_players())


class NativeRequest(NamedTuple):
    """Asks for the native walker. On a cluster, each machine builds its own."""

    parameters: dict[str, Any]  # The game, as `exact_parameters` gives it.
    is_worth_a_build: bool
    is_required: bool

    def walker(self) -> NativeWalker | None:
        """Returns None if this machine has no walker, or raises if one is required."""
        try:
            library = load_library(may_build=self.is_worth_a_build or self.is_required)
        except NativeUnavailableError:
            if self.is_required:
                raise
            return None
        return None if library is None else NativeWalker(library, self.parameters)


def _read(arrays: Iterator[bytes], num_players: int) -> tuple[Survey, list[Terminals]]:
    """Reads the arrays in the order of `Send` in walker.cc."""

    def take(dtype: type = np.int64) -> np.ndarray:
        return np.frombuffer(next(arrays), dtype)

    nodes, depth = take().tolist()
    lowest, highest = take(float), take(float)
    sequences = take(np.uint32).reshape(-1, num_players)
    returns = take(float).reshape(-1, num_players)
    chance = take(float)
    sampled_rows = take()
    histories = Histories(bounds_of(take()), take())
    samples = [
        TerminalSample(tuple(histories.at(index)), tuple(returns[row].tolist()), chance.item(row))
        for index, row in enumerate(sampled_rows)
    ]
    infosets = []
    for _ in range(num_players):
        keys = next(arrays).decode().split("\0")[:-1]
        infosets.append(InfosetRows(keys, *(take() for _ in InfosetRows._fields[1:])))
    survey = Survey(infosets, nodes, len(chance), depth, lowest, highest, samples)
    return survey, [Terminals(sequences, returns, chance)]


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
