"""A run of a device's members, packed, in memory or on disk.

A pure member is kept as its support, one bit for each sequence. Most of a mixed profile is zero, or
has stopped changing. So its bits say where it differs from the chunk's first member, and only the
values there are kept. The first member itself is compared with zeros.
"""

import os
import tempfile
import weakref
from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from efce_spiel.numerics.compiled import Floats, Ints, kernel, step
from efce_spiel.numerics.lanes import WIDTH, load, unequal_lanes

Bits: TypeAlias = npt.NDArray[np.uint8]


class Packed(NamedTuple):
    """The arrays of a chunk, with room for more members."""

    weights: Floats
    bits: Bits  # A row for each member.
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
            "bits": packed.bits[:count],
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

    def bits(self, start: int, stop: int) -> Bits:
        """Returns the packed bits of some members."""
        return self._arrays["bits"][start:stop].copy()

    def mixed_profiles(self, start: int, stop: int, size: int) -> Floats:
        """Returns the profiles of some mixed members, each of length `size`."""
        first = self._overwrite(np.zeros((1, size)), start=0)
        return self._overwrite(first.repeat(stop - start, axis=0), start)

    def _overwrite(self, profiles: Floats, start: int) -> Floats:
        """Writes the values of the members from `start` on into `profiles`, and returns it."""
        count, size = profiles.shape
        bounds = self._arrays["bounds"][start : start + count + 1]
        values = self._arrays["values"][int(bounds[0]) : int(bounds[-1])]
        is_kept = np.unpackbits(self.bits(start, start + count), 1, size, bitorder="little")
        _spread_values(values, is_kept.reshape(-1), profiles.reshape(-1))
        return profiles


@kernel
def append_mixed(
    weights: Floats, profiles: Floats, first: Floats, packed: Packed, count: int
) -> tuple[int, int]:
    """Packs members after the first `count` while there is room, merging each with an equal last.

    Returns how many were taken, and the new count. `first` holds zeros, until this writes the first
    member there. One row of the bits and one profile's length of the values stay free, as scratch.
    """
    for taken in range(len(weights)):
        profile = profiles[taken]
        start = packed.bounds[count]
        end = start + _pack_changes(profile, first, packed.bits[count], packed.values[start:])
        is_repeat = count == 1 and end == start
        if count > 1 and end - start == start - packed.bounds[count - 1]:
            last_values = packed.values[packed.bounds[count - 1] : start]
            has_same_values = _are_equal(packed.values[start:end], last_values)
            is_repeat = has_same_values and _are_equal(packed.bits[count], packed.bits[count - 1])
        if is_repeat:
            packed.weights[count - 1] += weights[taken]
            continue
        if count == len(packed.weights) or end > len(packed.values) - len(profile):
            return taken, count
        if count == 0:
            for sequence in range(len(profile)):
                first[sequence] = profile[sequence]
        packed.weights[count] = weights[taken]
        packed.bounds[count + 1] = end
        count += 1
    return len(weights), count


@step
def _pack_changes(profile: Floats, first: Floats, bits: Bits, values: Floats) -> int:
    """Writes the bits and the values of one member. Returns the number of values."""
    count = np.uint64(0)
    whole_rows = len(profile) // WIDTH
    for row in range(whole_rows):
        changes = unequal_lanes(load(profile, row), load(first, row))
        bits[row] = changes
        if changes:
            for lane in range(WIDTH):  # An unchanged value is overwritten: there is no branch.
                values[count] = profile[np.uint64(row * WIDTH + lane)]
                count += np.uint64(changes >> lane & 1)

    bits[whole_rows:] = 0
    for sequence in range(whole_rows * WIDTH, len(profile)):
        if profile[sequence] != first[sequence]:
            bits[whole_rows] |= 1 << sequence % WIDTH
            values[count] = profile[sequence]
            count += np.uint64(1)
    return int(np.int64(count))


@step
def _are_equal(some: np.ndarray, others: np.ndarray) -> bool:
    """Compares two arrays of the same length."""
    same = len(some)
    while same and some[same - 1] == others[same - 1]:
        same -= 1
    return same == 0


@kernel
def _spread_values(values: Floats, is_kept: Bits, out: Floats) -> None:
    """Writes the values, in order, to the entries of `out` that are kept. There is no branch."""
    entry = np.uint64(0)
    value = np.uint64(0)
    while value < np.uint64(len(values)):
        old, new = out[entry], values[value]
        out[entry] = new if is_kept[entry] else old
        value += np.uint64(is_kept[entry])
        entry += np.uint64(1)
