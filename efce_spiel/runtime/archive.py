"""The container of saved results: a zip of one JSON header and plain arrays.

A file is a set of named sections. Arrays in a section become `section/name.npy`, and all its
other entries go to the header. docs/file_format.md lists them.
"""

import contextlib
import json
import math
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt

from efce_spiel.errors import FileFormatError, check_path
from efce_spiel.runtime.atomic_files import replacing

FORMAT = "efce_spiel"
VERSION = 1

PathLike: TypeAlias = str | os.PathLike[str]
Sections: TypeAlias = dict[str, dict[str, Any]]
Shape: TypeAlias = tuple[int | None, ...]  # None stands for any length.

_HEADER = "header.json"
_BLOCK_BYTES = 2**22
_Value = TypeVar("_Value")


class Streamed(NamedTuple):
    """An array too large for memory, as consecutive blocks of its rows."""

    shape: tuple[int, ...]
    dtype: npt.DTypeLike
    blocks: Iterable[np.ndarray]


def write_archive(path: PathLike, kind: str, sections: Sections) -> None:
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "kind": kind}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for section, entries in sections.items():
            header[section] = {}
            for name, value in entries.items():
                if isinstance(value, np.ndarray):
                    value = Streamed(value.shape, value.dtype, [value])
                if isinstance(value, Streamed):
                    with archive.open(f"{section}/{name}.npy", "w", force_zip64=True) as entry:
                        _write_array(entry, value)
                else:
                    header[section][name] = value
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, allow_nan=False))


def _write_array(entry: IO[bytes], array: Streamed) -> None:
    dtype = np.dtype(array.dtype).newbyteorder("<")
    description = {"descr": dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(entry, description)
    for block in array.blocks:
        entry.write(np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data)


@contextlib.contextmanager
def open_archive(path: PathLike) -> Iterator["Archive"]:
    path = check_path(path)
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise FileFormatError(
                f"Cannot read {path}: {error.strerror}. Check the path."
            ) from error
        yield Archive(path, file)


class Archive:
    """Reads a file that nobody vouches for: each accessor checks what it returns."""

    def __init__(self, path: PathLike, file: IO[bytes]) -> None:
        self.path = path
        self._size = os.fstat(file.fileno()).st_size
        with self._reading("it is not a saved solver or device, or is cut short"):
            self._zip = zipfile.ZipFile(file)
            with self._open(_HEADER) as entry:
                self._header = json.load(entry)
            json.dumps(self._header, ensure_ascii=False).encode()  # C++ takes only valid text.
            self.require(self._header["format"] == FORMAT, "it is another program's file")
            version, self.kind = self._header["version"], self._header["kind"]
        self.require(type(version) is int and version >= 1, f"its version is {version!r}")
        if version > VERSION:
            raise FileFormatError(
                f"{path} has format version {version}, newer than the {VERSION} that this "
                "release reads. Upgrade efce_spiel."
            )
        self.require(self.kind in ("solver", "device"), f"its kind is {self.kind!r}")

    def __contains__(self, section: str) -> bool:
        return section in self._header

    def section(self, name: str) -> "Section":
        self.require(isinstance(self._header.get(name), dict), f"it has no section {name!r}")
        return Section(self, name, self._header[name])

    def require(self, condition: object, fault: str) -> None:
        if not condition:
            raise self.error(fault)

    def error(self, fault: str) -> FileFormatError:
        return FileFormatError(
            f"Cannot load {self.path}: {fault}. Use an intact file written by save(), or solve "
            "the game again."
        )

    def blocks(
        self, name: str, dtype: npt.DTypeLike, shape: Shape, rows: int | None
    ) -> Iterator[np.ndarray]:
        """An array, `rows` at a time or all at once. Floats are finite."""
        with self._reading(f"{name} is missing or damaged"), self._open(name) as entry:
            np.lib.format.read_magic(entry)
            found, is_fortran, found_dtype = np.lib.format.read_array_header_1_0(entry)
            fits = len(found) == len(shape) and all(
                length >= 0 and wanted in (None, length)
                for length, wanted in zip(found, shape, strict=True)
            )
            self.require(fits and not is_fortran, f"{name} has shape {found}, not {shape}")
            expected = np.dtype(dtype).newbyteorder("<")
            self.require(found_dtype == expected, f"{name} holds {found_dtype}, not {expected}")
            size = entry.tell() + math.prod(found) * expected.itemsize
            self.require(size == self._zip.getinfo(name).file_size, f"{name} has the wrong size")
            for start in range(0, found[0], rows) if rows else [0]:
                block = np.empty((min(rows or found[0], found[0] - start), *found[1:]), expected)
                memory = block.reshape(-1).view(np.uint8)
                for offset in range(0, len(memory), _BLOCK_BYTES):
                    data = entry.read(min(_BLOCK_BYTES, len(memory) - offset))
                    memory.data[offset : offset + _BLOCK_BYTES] = data
                self.require(np.isfinite(block).all(), f"{name} holds a number that is not finite")
                yield block.astype(dtype, copy=False)

    def _open(self, name: str) -> IO[bytes]:
        entry = self._zip.getinfo(name)
        # Nothing is compressed, so no entry can claim more memory than the file's own size.
        is_plain = entry.compress_type == zipfile.ZIP_STORED and entry.file_size <= self._size
        self.require(is_plain, f"{name} is compressed or has the wrong size")
        return self._zip.open(entry)

    @contextlib.contextmanager
    def _reading(self, fault: str) -> Iterator[None]:
        try:
            yield
        except (FileFormatError, MemoryError):
            raise
        except Exception as error:  # Zip, JSON and NumPy each fail in many ways of their own.
            raise self.error(fault) from error


class Section:
    def __init__(self, archive: Archive, name: str, fields: Mapping[str, Any]) -> None:
        self._archive = archive
        self._name = name
        self._fields = fields
        self.require = archive.require
        self.error = archive.error

    def field(self, name: str, kind: type[_Value]) -> _Value:
        value: Any = self._fields.get(name)
        self.require(type(value) is kind, f"{self._name}.{name} is not of type {kind.__name__}")
        return value

    def count(self, name: str) -> int:
        value = self.field(name, int)
        self.require(0 <= value < 2**63, f"{self._name}.{name} is out of range")
        return value

    def strings(self, name: str) -> list[str]:
        values = self.field(name, list)
        self.require(all(type(v) is str for v in values), f"{self._name}.{name} is not all text")
        return values

    def array(self, name: str, dtype: npt.DTypeLike, shape: Shape) -> np.ndarray:
        (array,) = self.blocks(name, dtype, shape, None)
        return array

    def blocks(
        self, name: str, dtype: npt.DTypeLike, shape: Shape, rows: int | None
    ) -> Iterator[np.ndarray]:
        return self._archive.blocks(f"{self._name}/{name}.npy", dtype, shape, rows)
