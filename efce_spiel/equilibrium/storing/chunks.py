"""A run of a device's members, packed, in memory or on disk.

Most of a profile is zero. A member is kept as its support, one bit for each sequence, and its
nonzero values. A pure member needs no values.
"""

import os
import tempfile
import weakref
from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from efce_spiel.numerics.compiled import Floats, Ints, kernel, step

Bits: TypeAlias = npt.NDArray[np.uint8]


class Packed(NamedTuple):
    """The arrays of a chunk, with room for more members."""

    weights: Floats
    supports: Bits  # A row for each member.
    bounds: Ints  # Member m has values[bounds[m] : bounds[m + 1]].
    values: Floats


class SpillFile:
    """A temporary file without a name, so that it goes even if the process is killed."""

    def __init__(self) -> None:
        # Forked processes share the file's position. In this mode, no write depends on that.
        self.file = tempfile.TemporaryFile("a+b", buffering=0, prefix="efce_spiel_")  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.process = os.getpid()  # Only this one appends; those forked from it just read.


class _OnDisk:
    """A copy of an array in a spill file. It is mapped into memory only while a slice is read."""

    def __init__(self, spill: SpillFile, array: np.ndarray) -> None:
        self._spill = spill
        self._offset = spill.file.seek(0, os.SEEK_END)
        self._dtype = array.dtype
        self._shape = array.shape
        unwritten = array.data.cast("B")
        while unwritten:
            unwritten = unwritten[spill.file.write(unwritten) :]

    def __getitem__(self, rows: slice) -> np.ndarray:
        mapped = np.memmap(self._spill.file, self._dtype, "r", self._offset, self._shape)
        return np.array(mapped[rows])


class Chunk:
    """The first `count` members of some packed arrays. It never changes, but for its place.

    Every array that it returns is a copy, so no reader can write to the store.
    """

    def __init__(self, packed: Packed, count: int) -> None:
        self.count = count
        self.weight = float(packed.weights[:count].sum())
        self._arrays: dict[str, np.ndarray | _OnDisk] = {
            # Only the weights may be written again, when a later member is merged.
            "weights": packed.weights[:count].copy(),
            "supports": packed.supports[:count],
            "bounds": packed.bounds[: count + 1],
            "values": packed.values[: packed.bounds[count]],
        }

    def spill(self, file: SpillFile) -> None:
        """Moves the arrays to `file`. One that cannot be written stays where it is."""
        for name, array in self._arrays.items():
            if isinstance(array, np.ndarray) and array.size:
                self._arrays[name] = _OnDisk(file, array)

    def weights(self) -> Floats:
        """Returns every member's weight."""
        return self._arrays["weights"][0 : self.count].copy()

    def supports(self, start: int, stop: int) -> Bits:
        """Returns the supports of some members, as packed bits."""
        return self._arrays["supports"][start:stop].copy()

    def mixed_profiles(self, start: int, stop: int, size: int) -> Floats:
        """Returns the profiles of some mixed members, each of length `size`."""
        bounds = self._arrays["bounds"][start : stop + 1]
        values = self._arrays["values"][int(bounds[0]) : int(bounds[-1])]
        is_played = np.unpackbits(self.supports(start, stop), axis=1, count=size)
        profiles = np.zeros((stop - start, size))
        _spread_values(values, is_played.reshape(-1), profiles.reshape(-1))
        return profiles


@kernel
def append_mixed(
    weights: Floats, profiles: Floats, supports: Bits, packed: Packed, count: int
) -> tuple[int, int]:
    """Packs members after the first `count` while there is room, merging each with an equal last.

    Returns how many were taken, and the new count. One profile's length of the values stays free,
    as scratch.
    """
    for taken in range(len(weights)):
        profile = profiles[taken]
        start = packed.bounds[count]
        end = np.uint64(start)
        for sequence in range(len(profile)):
            packed.values[end] = profile[sequence]  # A zero is overwritten: there is no branch.
            end += np.uint64(profile[sequence] != 0.0)
        if count:
            last_values = packed.values[packed.bounds[count - 1] : start]
            has_same_values = _are_equal(packed.values[start:end], last_values)
            if has_same_values and _are_equal(supports[taken], packed.supports[count - 1]):
                packed.weights[count - 1] += weights[taken]
                continue
        if count == len(packed.weights) or end > np.uint64(len(packed.values) - len(profile)):
            return taken, count
        packed.weights[count] = weights[taken]
        packed.bounds[count + 1] = end
        for byte in range(supports.shape[1]):
            packed.supports[count, byte] = supports[taken, byte]
        count += 1
    return len(weights), count


@step
def _are_equal(some: np.ndarray, others: np.ndarray) -> bool:
    same = 0
    while same < min(len(some), len(others)) and some[same] == others[same]:
        same += 1
    return same == len(some) == len(others)


@kernel
def _spread_values(values: Floats, is_played: Bits, out: Floats) -> None:
    """Writes the values, in order, to the entries of `out` that are played. There is no branch."""
    entry = np.uint64(0)
    value = np.uint64(0)
    while value < np.uint64(len(values)):
        out[entry] = values[value] * is_played[entry]
        value += np.uint64(is_played[entry])
        entry += np.uint64(1)
