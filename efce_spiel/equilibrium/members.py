"""A device's members: weighted profiles, in memory up to a budget and on disk beyond it.

Members lie in chunks that never change once full, so a device taken from a solver shares them.
A pure profile takes one bit for each sequence, and is merged with any equal one in the open
chunk. A mixed profile is merged only with the one just before it.
"""

import io
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator

import numpy as np

from efce_spiel.errors import StorageError
from efce_spiel.tree.compiled import Floats, kernel

MEMORY_BUDGET = 256 * 2**20

_CHUNK_BYTES = 8 * 2**20
_MAX_CHUNK_MEMBERS = 2**16
_UNPACKED_FLOATS = 2**20

Rows = np.ndarray  # Profiles as stored: float64, or bits packed in uint8.


class _SpillFile:
    """A temporary file without a name, so that it goes even if the process is killed."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="efce_spiel_", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self.process = os.getpid()  # Only this one appends; those forked from it just read.

    def append(self, *arrays: np.ndarray) -> int:
        with self._lock:
            offset = self._file.seek(0, io.SEEK_END)
            try:
                for array in arrays:
                    rest = array.data.cast("B")
                    while rest:
                        rest = rest[self._file.write(rest) :]
            except OSError:
                self._file.truncate(offset)
                raise
            return offset

    def read_into(self, offset: int, array: np.ndarray) -> None:
        memory = array.data.cast("B")
        if hasattr(os, "preadv"):  # Forked processes share the file's position, but not the lock.
            count = os.preadv(self._file.fileno(), [memory], offset)
        else:
            with self._lock:
                self._file.seek(offset)
                count = self._file.readinto(memory)
        if count != array.nbytes:
            raise StorageError("The temporary file that held a device's members is cut short.")


class _Chunk:
    def __init__(self, weights: Floats, rows: Rows) -> None:
        self.count = len(weights)
        self.weight = float(weights.sum())
        self.nbytes = weights.nbytes + rows.nbytes
        self._row_shape, self._dtype = rows.shape[1:], rows.dtype
        self._place: tuple[Floats, Rows] | tuple[_SpillFile, int] = (weights, rows)

    def spill(self, file: _SpillFile) -> None:
        if not isinstance(self._place[0], _SpillFile):
            self._place = (file, file.append(self.weights(), self.rows(0, self.count)))

    def weights(self) -> Floats:
        match self._place:
            case (_SpillFile() as file, int(offset)):
                file.read_into(offset, weights := np.empty(self.count))
                return weights
            case (weights, _):
                return np.asarray(weights)

    def rows(self, start: int, stop: int) -> Rows:
        match self._place:
            case (_SpillFile() as file, int(offset)):
                rows = np.empty((stop - start, *self._row_shape), self._dtype)
                file.read_into(offset + 8 * self.count + start * rows[0].nbytes, rows)
                return rows
            case (_, rows):
                return np.asarray(rows)[start:stop]


class Members:
    """An ever-growing list of (weight, profile). Weights need not sum to 1."""

    def __init__(self, size: int, is_pure: bool, memory_budget: int = MEMORY_BUDGET) -> None:
        self.size = size
        self.is_pure = is_pure
        self.memory_budget = memory_budget
        self.row_length = -(-size // 8) if is_pure else size
        self.dtype = np.dtype(np.uint8 if is_pure else np.float64)
        self.block_length = max(_UNPACKED_FLOATS // size, 1)
        member_bytes = 8 + self.row_length * self.dtype.itemsize
        chunk_bytes = min(_CHUNK_BYTES, memory_budget // 4)
        self._chunk_length = min(max(chunk_bytes // member_bytes, 1), _MAX_CHUNK_MEMBERS)
        self._resident_chunks = max(memory_budget // (member_bytes * self._chunk_length) - 1, 0)
        self._full: list[_Chunk] = []
        self._spilled = 0
        self._file: _SpillFile | None = None
        self._open_chunk()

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
            self._full.append(_Chunk(self._weights, self._rows))
            self._open_chunk()
            weights, rows = weights[taken:], rows[taken:]

    def make_room(self) -> None:
        """Moves the oldest chunks to disk until the rest fit the budget."""
        try:
            while len(self._full) - self._spilled > self._resident_chunks:
                if self._file is None or self._file.process != os.getpid():
                    self._file = _SpillFile()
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
                yield weights[start:stop], chunk.rows(start, stop)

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
        return self.unpack(chunk.rows(member, member + 1))[0]

    def unpack(self, rows: Rows) -> Floats:
        if self.is_pure:
            rows = np.unpackbits(np.asarray(rows, np.uint8), axis=1, count=self.size)
        return np.asarray(rows, np.float64)

    def _chunks(self) -> list[_Chunk]:
        if not self._count:
            return self._full.copy()
        return [*self._full, _Chunk(self._weights[: self._count].copy(), self._rows[: self._count])]

    def _open_chunk(self) -> None:
        self._weights = np.empty(self._chunk_length)
        self._rows: np.ndarray = np.empty((self._chunk_length, self.row_length), self.dtype)
        self._count = 0
        self._seen: dict[bytes, int] = {}

    def _merge(self, weights: Floats, rows: Rows) -> int:
        """Takes members until the open chunk is full, and returns how many."""
        taken, self._count = _append_runs(weights, rows, self._weights, self._rows, self._count)
        return taken

    def _merge_pure(self, weights: Floats, rows: Rows) -> int:
        for taken, (weight, row) in enumerate(zip(weights.tolist(), rows, strict=True)):
            if (member := self._seen.get(bits := row.tobytes())) is not None:
                self._weights[member] += weight
            elif self._count == self._chunk_length:
                return taken
            else:
                self._seen[bits] = self._count
                self._weights[self._count], self._rows[self._count] = weight, row
                self._count += 1
        return len(weights)


def _draw_index(weights: Floats, rng: np.random.Generator) -> int:
    cumulative = weights.cumsum()
    return int(cumulative[:-1].searchsorted(rng.random() * cumulative[-1], "right"))


@kernel
def _append_runs(
    weights: Floats, rows: Rows, kept_weights: Floats, kept: Floats, count: int
) -> tuple[int, int]:
    for taken in range(len(weights)):
        column = 0
        while count and column < rows.shape[1] and rows[taken, column] == kept[count - 1, column]:
            column += 1
        if column == rows.shape[1]:
            kept_weights[count - 1] += weights[taken]
        elif count == len(kept):
            return taken, count
        else:
            kept_weights[count] = weights[taken]
            for column in range(rows.shape[1]):
                kept[count, column] = rows[taken, column]
            count += 1
    return len(weights), count
