"""The store of a device's members, in memory up to a budget and on disk beyond it.

A *member* is a weight and a profile, that is, a sequence-form strategy for each player. Members lie
in chunks that never change once full, so a device taken from a solver shares them. A pure profile
is merged with any equal one in the open chunk; a mixed one, only with the one just before it.
"""

import math
import os
from collections.abc import Iterable, Iterator

import numpy as np

from efce_spiel.defaults import MEMORY_BUDGET
from efce_spiel.equilibrium.storing.chunks import Chunk, Packed, SpillFile, append_mixed
from efce_spiel.errors import StorageError
from efce_spiel.numerics.compiled import Floats

_CHUNK_BYTES = 8 * 2**20
_MAX_CHUNK_MEMBERS = 2**16
_UNPACKED_FLOATS = 2**20
_SEQUENCES_PER_VALUE = 8  # A chunk of mixed members fills evenly if they are this sparse.

Rows = np.ndarray  # Profiles as saved: float64, or bits packed in uint8.


class MembersView:
    """A list of members that can only be read. Every array that it hands out is a copy.

    Attributes:
        size: the length of a profile.
        is_pure: whether every profile holds only zeros and ones, and is stored as bits.
        memory_budget: the bytes that the store may hold in memory.
        row_length: the length of a profile in the stored form.
        dtype: the type of a profile's entries in the stored form.
        block_length: the most members that are read at a time.
    """

    def __init__(
        self, size: int, is_pure: bool, memory_budget: int, chunks: Iterable[Chunk] = ()
    ) -> None:
        self.size = size
        self.is_pure = is_pure
        self.memory_budget = memory_budget
        self.row_length = math.ceil(size / 8) if is_pure else size
        self.dtype = np.dtype(np.uint8 if is_pure else np.float64)
        self.block_length = max(_UNPACKED_FLOATS // size, 1)
        self._full = list(chunks)

    def __len__(self) -> int:
        return sum(chunk.count for chunk in self._full)

    def __reduce__(self) -> tuple[object, ...]:
        # Unpickling makes a store of its own, and fills it by `extend`, within the budget.
        arguments = (self.size, self.is_pure, self.memory_budget)
        return Members, arguments, None, self.stored_blocks()

    def snapshot(self) -> "MembersView":
        """Returns a view of the members so far, in which later additions do not show."""
        return MembersView(self.size, self.is_pure, self.memory_budget, self._chunks())

    def stored_blocks(self) -> Iterator[tuple[Floats, Rows]]:
        """Yields all members in order, in the stored form, a bounded number at a time."""
        for chunk in self._chunks():
            weights = chunk.weights()
            for start in range(0, chunk.count, self.block_length):
                stop = min(start + self.block_length, chunk.count)
                yield weights[start:stop], self._rows(chunk, start, stop)

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yields all members in order, as (weights, profiles), a bounded number at a time."""
        for weights, rows in self.stored_blocks():
            yield weights, self.unpack(rows)

    def weight_blocks(self) -> Iterator[Floats]:
        """Yields the weights alone, in order."""
        for chunk in self._chunks():
            yield chunk.weights()

    def total_weight(self) -> float:
        """Returns the sum of the weights, which need not be 1."""
        return sum(chunk.weight for chunk in self._chunks())

    def draw(self, rng: np.random.Generator) -> Floats:
        """Returns one profile, with probability in proportion to its weight."""
        chunks = self._chunks()
        chunk_weights = np.array([chunk.weight for chunk in chunks])
        chunk = chunks[_draw_index(chunk_weights, rng)]
        member = _draw_index(chunk.weights(), rng)
        return self.unpack(self._rows(chunk, member, member + 1))[0]

    def unpack(self, rows: Rows) -> Floats:
        """Returns the profiles that some rows in the stored form stand for."""
        if self.is_pure:
            rows = np.unpackbits(np.asarray(rows, np.uint8), axis=1, count=self.size)
        return np.asarray(rows, np.float64)

    def _rows(self, chunk: Chunk, start: int, stop: int) -> Rows:
        if self.is_pure:
            return chunk.bits(start, stop)
        return chunk.mixed_profiles(start, stop, self.size)

    def _chunks(self) -> list[Chunk]:
        return self._full


class Members(MembersView):
    """An ever-growing list of members: some full chunks, then an open one."""

    def __init__(self, size: int, is_pure: bool, memory_budget: int = MEMORY_BUDGET) -> None:
        super().__init__(size, is_pure, memory_budget)
        values_each = 0 if is_pure else math.ceil(size / _SEQUENCES_PER_VALUE)
        self._support_bytes = math.ceil(size / 8)
        member_bytes = 8 * (2 + values_each) + self._support_bytes
        chunk_bytes = min(_CHUNK_BYTES, memory_budget // 4)
        self._chunk_length = min(max(chunk_bytes // member_bytes, 1), _MAX_CHUNK_MEMBERS)
        # The values have room for at least one dense profile, and one more as scratch.
        self._chunk_values = 0 if is_pure else max(values_each * self._chunk_length, size) + size
        self._spilled = 0
        self._file: SpillFile | None = None
        self._open_chunk()
        open_bytes = sum(array.nbytes for array in self._open)
        self._resident_chunks = max(memory_budget // open_bytes - 1, 0)

    def __len__(self) -> int:
        return super().__len__() + self._count

    def extend(self, blocks: Iterable[tuple[Floats, Rows]]) -> None:
        """Adds blocks of members in the stored form, within the budget."""
        for block in blocks:
            self.append(block)

    def append(self, block: tuple[Floats, Rows]) -> None:
        """Adds one block of members in the stored form, within the budget."""
        self._add_rows(*block)
        self.make_room()

    def add(self, weights: Floats, profiles: Floats) -> None:
        """Adds members, one to a row, in memory: this cannot fail. Call `make_room` in between."""
        rows = np.packbits(profiles > 0.5, axis=1) if self.is_pure else profiles
        self._add_rows(weights, rows)

    def may_allocate(self, count: int) -> bool:
        """Whether adding so many members could take memory that the store does not yet hold."""
        free_values = self._chunk_values - self.size - int(self._open.bounds[self._count])
        return self._count + count > self._chunk_length or count * self.size > free_values

    def make_room(self) -> None:
        """Moves the oldest chunks to disk until the rest fit the budget.

        Raises:
            StorageError: the temporary file cannot be written. No member is lost.
        """
        try:
            while len(self._full) - self._spilled > self._resident_chunks:
                if self._file is None or self._file.process != os.getpid():
                    self._file = SpillFile()
                self._full[self._spilled].spill(self._file)
                self._spilled += 1
        except OSError as error:
            raise StorageError(
                f"Cannot move the device's members to a temporary file: {error.strerror or error}. "
                "Nothing is lost. Free some space in the temporary folder (TMPDIR) and carry on, "
                "or solve with a larger memory_budget or with keep_device=False."
            ) from error

    def _chunks(self) -> list[Chunk]:
        chunks = self._full.copy()
        if self._count:
            chunks.append(Chunk(self._open, self._count))
        return chunks

    def _open_chunk(self) -> None:
        self._open = Packed(
            weights=np.empty(self._chunk_length),
            bits=np.empty((self._chunk_length + 1, self._support_bytes), np.uint8),
            bounds=np.zeros(self._chunk_length + 1, np.int64),
            values=np.empty(self._chunk_values),
        )
        self._first = np.zeros(0 if self.is_pure else self.size)
        self._count = 0
        self._seen: dict[bytes, int] = {}

    def _add_rows(self, weights: Floats, rows: Rows) -> None:
        while True:
            if self.is_pure:
                taken = self._append_pure(weights, rows)
            else:
                rows = np.ascontiguousarray(rows, np.float64)
                taken, self._count = append_mixed(
                    weights, rows, self._first, self._open, self._count
                )
            if taken == len(weights):
                return
            self._full.append(Chunk(self._open, self._count))
            self._open_chunk()
            weights = weights[taken:]
            rows = rows[taken:]

    def _append_pure(self, weights: Floats, rows: Rows) -> int:
        """Takes members until the open chunk is full, and returns how many."""
        for taken, (weight, row) in enumerate(zip(weights.tolist(), rows, strict=True)):
            bits = row.tobytes()
            if bits in self._seen:
                self._open.weights[self._seen[bits]] += weight
            elif self._count == self._chunk_length:
                return taken
            else:
                self._seen[bits] = self._count
                self._open.weights[self._count] = weight
                self._open.bits[self._count] = row
                self._count += 1
        return len(weights)


def _draw_index(weights: Floats, rng: np.random.Generator) -> int:
    cumulative = weights.cumsum()
    return int(cumulative[:-1].searchsorted(rng.random() * cumulative[-1], "right"))
