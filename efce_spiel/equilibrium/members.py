"""A device's members: weighted profiles, in memory up to a budget and on disk beyond it.

Members lie in chunks that never change once full, so a device taken from a solver shares them.
A pure profile is merged with any equal one in the open chunk; a mixed one, only with the one just
before it.
"""

import os
from collections.abc import Iterable, Iterator

import numpy as np

from efce_spiel.equilibrium.chunks import Chunk, Packed, SpillFile, append_mixed
from efce_spiel.errors import StorageError
from efce_spiel.numerics.compiled import Floats

MEMORY_BUDGET = 256 * 2**20

_CHUNK_BYTES = 8 * 2**20
_MAX_CHUNK_MEMBERS = 2**16
_UNPACKED_FLOATS = 2**20
_SEQUENCES_PER_VALUE = 8  # A chunk of mixed members fills evenly if they are this sparse.

Rows = np.ndarray  # Profiles as saved: float64, or bits packed in uint8.


class Members:
    """An ever-growing list of (weight, profile). Weights need not sum to 1."""

    def __init__(self, size: int, is_pure: bool, memory_budget: int = MEMORY_BUDGET) -> None:
        self.size = size
        self.is_pure = is_pure
        self.memory_budget = memory_budget
        self.row_length = -(-size // 8) if is_pure else size
        self.dtype = np.dtype(np.uint8 if is_pure else np.float64)
        self.block_length = max(_UNPACKED_FLOATS // size, 1)
        values_each = 0 if is_pure else -(-size // _SEQUENCES_PER_VALUE)
        member_bytes = 8 * (2 + values_each) + -(-size // 8)
        chunk_bytes = min(_CHUNK_BYTES, memory_budget // 4)
        self._chunk_length = min(max(chunk_bytes // member_bytes, 1), _MAX_CHUNK_MEMBERS)
        self._chunk_values = 0 if is_pure else max(values_each * self._chunk_length, size) + size
        self._full: list[Chunk] = []
        self._spilled = 0
        self._file: SpillFile | None = None
        self._open_chunk()
        self._resident_chunks = max(memory_budget // sum(a.nbytes for a in self._open) - 1, 0)

    def __len__(self) -> int:
        return sum(chunk.count for chunk in self._full) + self._count

    def __reduce__(self) -> tuple[object, ...]:
        arguments = (self.size, self.is_pure, self.memory_budget)
        return Members, arguments, None, self.stored_blocks()  # Unpickling calls `extend`.

    def extend(self, blocks: Iterable[tuple[Floats, Rows]]) -> None:
        """Adds members in the stored form, within the budget."""
        for block in blocks:
            self.append(block)

    def append(self, block: tuple[Floats, Rows]) -> None:
        self._add_rows(*block)
        self.make_room()

    def add(self, weights: Floats, profiles: Floats) -> None:
        """Adds members, one to a row, in memory: this cannot fail. Call `make_room` in between."""
        self._add_rows(weights, np.packbits(profiles > 0.5, axis=1) if self.is_pure else profiles)

    def _add_rows(self, weights: Floats, rows: Rows) -> None:
        while True:
            taken = self._merge_pure(weights, rows) if self.is_pure else self._merge(weights, rows)
            if taken == len(weights):
                return
            self._full.append(Chunk(self._open, self._count))
            self._open_chunk()
            weights, rows = weights[taken:], rows[taken:]

    def make_room(self) -> None:
        """Moves the oldest chunks to disk until the rest fit the budget."""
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

    def snapshot(self) -> "Members":
        """The members so far, for reading only; later additions do not show."""
        frozen = object.__new__(Members)  # `copy.copy` would copy every member, by `__reduce__`.
        vars(frozen).update(vars(self), _full=self._chunks(), _count=0, _seen={})
        return frozen

    def stored_blocks(self) -> Iterator[tuple[Floats, Rows]]:
        """All members in order, in the stored form, a bounded number at a time."""
        for chunk in self._chunks():
            weights = chunk.weights()
            for start in range(0, chunk.count, self.block_length):
                stop = min(start + self.block_length, chunk.count)
                yield weights[start:stop], self._rows(chunk, start, stop)

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """All members in order, as (weights, profiles). The arrays must not be changed."""
        return ((weights, self.unpack(rows)) for weights, rows in self.stored_blocks())

    def weight_blocks(self) -> Iterator[Floats]:
        return (chunk.weights() for chunk in self._chunks())

    def total_weight(self) -> float:
        return sum(chunk.weight for chunk in self._chunks())

    def draw(self, rng: np.random.Generator) -> Floats:
        """One profile, with probability in proportion to its weight."""
        chunks = self._chunks()
        chunk = chunks[_draw_index(np.array([chunk.weight for chunk in chunks]), rng)]
        member = _draw_index(chunk.weights(), rng)
        return self.unpack(self._rows(chunk, member, member + 1))[0]

    def unpack(self, rows: Rows) -> Floats:
        if self.is_pure:
            rows = np.unpackbits(np.asarray(rows, np.uint8), axis=1, count=self.size)
        return np.asarray(rows, np.float64)

    def _rows(self, chunk: Chunk, start: int, stop: int) -> Rows:
        if self.is_pure:
            return chunk.supports(start, stop)
        return chunk.mixed_profiles(start, stop, self.size)

    def _chunks(self) -> list[Chunk]:
        return [*self._full, Chunk(self._open, self._count)] if self._count else self._full.copy()

    def _open_chunk(self) -> None:
        self._open = Packed(
            weights=np.empty(self._chunk_length),
            supports=np.empty((self._chunk_length, -(-self.size // 8)), np.uint8),
            bounds=np.zeros(self._chunk_length + 1, np.int64),
            values=np.empty(self._chunk_values),
        )
        self._count = 0
        self._seen: dict[bytes, int] = {}

    def _merge(self, weights: Floats, rows: Rows) -> int:
        """Takes members until the open chunk is full, and returns how many."""
        supports = np.packbits(rows != 0, axis=1)
        taken, self._count = append_mixed(weights, rows, supports, self._open, self._count)
        return taken

    def _merge_pure(self, weights: Floats, rows: Rows) -> int:
        for taken, (weight, row) in enumerate(zip(weights.tolist(), rows, strict=True)):
            if (member := self._seen.get(bits := row.tobytes())) is not None:
                self._open.weights[member] += weight
            elif self._count == self._chunk_length:
                return taken
            else:
                self._seen[bits] = self._count
                self._open.weights[self._count], self._open.supports[self._count] = weight, row
                self._count += 1
        return len(weights)


def _draw_index(weights: Floats, rng: np.random.Generator) -> int:
    cumulative = weights.cumsum()
    return int(cumulative[:-1].searchsorted(rng.random() * cumulative[-1], "right"))
