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
VERSION = 5

PathLike: TypeAlias = str | os.PathLike[str]
Sections: TypeAlias = dict[str, dict[str, Any]]
Shape: TypeAlias = tuple[int | None, ...]  # None stands for any length.

_HEADER = "header.json"
_Value = TypeVar("_Value")


class Streamed(NamedTuple):
    """An array too large for memory, as consecutive blocks of its rows."""

    shape: tuple[int, ...]
    dtype: npt.DTypeLike
    blocks: Iterable[np.ndarray]


def write_archive(path: PathLike, kind: str, sections: Sections) -> None:
    """Writes a file, which replaces any earlier one only once it is whole.

    Args:
        path: the file to write.
        kind: "solver" or "device".
        sections: each section's entries by name. An entry is an array, a `Streamed` array, or
            anything that JSON can hold.

    Raises:
        StorageError: the file cannot be written.
    """
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "kind": kind}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for section, entries in sections.items():
            header[section] = {}
            for name, value in entries.items():
                if isinstance(value, np.ndarray):
                    value = Streamed(value.shape, value.dtype, [value])
                if isinstance(value, Streamed):
                    _write_array(archive, f"{section}/{name}.npy", value)
                else:
                    header[section][name] = value
        # A bare ZipInfo has a fixed date, so equal runs give equal files.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, allow_nan=False))


def _write_array(archive: zipfile.ZipFile, name: str, array: Streamed) -> None:
    # NumPy's default integer has 32 bits on some platforms, so every signed integer is widened.
    given_type = np.dtype(array.dtype)
    saved_type = "<i8" if given_type.kind == "i" else given_type.newbyteorder("<").str
    description = {"descr": saved_type, "fortran_order": False, "shape": array.shape}
    with archive.open(name, "w", force_zip64=True) as entry:
        np.lib.format.write_array_header_1_0(entry, description)
        for block in array.blocks:
            entry.write(np.ascontiguousarray(block, saved_type).data)


@contextlib.contextmanager
def open_archive(path: PathLike) -> Iterator["Archive"]:
    """Opens a saved file of this version or an earlier one.

    Raises:
        FileFormatError: the file is missing, is not one of ours, or is too new.
    """
    path = check_path(path)
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise FileFormatError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    with file:
        yield Archive(path, file)


class Archive:
    """Reads a file that nobody vouches for. Each method checks what it returns.

    Attributes:
        path: the file's path, for messages.
        version: the version of its format.
        kind: "solver" or "device".
    """

    def __init__(self, path: PathLike, file: IO[bytes]) -> None:
        self.path = path
        self._size = os.fstat(file.fileno()).st_size
        with self._reading("it is not a saved solver or device, or is cut short"):
            self._zip = zipfile.ZipFile(file)
            with self._open(_HEADER) as entry:
                self._header = json.load(entry)
            # JSON can spell text that is not valid Unicode, which OpenSpiel's C++ would not take.
            json.dumps(self._header, ensure_ascii=False).encode()
            self.require(self._header["format"] == FORMAT, "it is another program's file")
            self.version = self._header["version"]
            self.kind = self._header["kind"]

        is_version = type(self.version) is int and self.version >= 1
        self.require(is_version, f"its version is {self.version!r}")
        if self.version > VERSION:
            raise FileFormatError(
                f"{path} has format version {self.version}, newer than the {VERSION} that this "
                "release reads. Upgrade efce_spiel."
            )
        self.require(self.kind in ("solver", "device"), f"its kind is {self.kind!r}")

    def __contains__(self, section: str) -> bool:
        return section in self._header

    def section(self, name: str) -> "Section":
        """The section of that name, which must be there."""
        self.require(isinstance(self._header.get(name), dict), f"it has no section {name!r}")
        return Section(self, name, self._header[name])

    def require(self, condition: object, fault: str) -> None:
        """Raises `error(fault)` unless the condition holds."""
        if not condition:
            raise self.error(fault)

    def error(self, fault: str) -> FileFormatError:
        """The error for a file that has this fault, with its name and the remedy."""
        return FileFormatError(
            f"Cannot load {self.path}: {fault}. Use an intact file written by save(), or solve "
            "the game again."
        )

    def array(self, name: str, dtype: npt.DTypeLike, shape: Shape) -> np.ndarray:
        """Reads a whole array of this type and shape."""
        # It is opened twice, since a seek can turn off the zip's checksum.
        with self.open_array(name, dtype, shape), self._open(name) as from_start:
            return np.lib.format.read_array(from_start)

    @contextlib.contextmanager
    def open_array(self, name: str, dtype: npt.DTypeLike, shape: Shape) -> Iterator[IO[bytes]]:
        """Opens an array at its first number, once it is known to have this type and shape."""
        with self._reading(f"{name} is missing or damaged"), self._open(name) as entry:
            np.lib.format.read_magic(entry)
            found_shape, is_fortran, found_type = np.lib.format.read_array_header_1_0(entry)
            has_shape = _fits(found_shape, shape) and not is_fortran
            self.require(has_shape, f"{name} has shape {found_shape}, not {shape}")

            wanted_type = np.dtype(dtype).newbyteorder("<")
            # Version 1 saved the platform's own integers as they were.
            is_narrow = self.version == 1 and found_type == "<i4" and wanted_type == "<i8"
            has_type = found_type == wanted_type or is_narrow
            self.require(has_type, f"{name} holds {found_type}, not {wanted_type}")

            size = entry.tell() + math.prod(found_shape) * found_type.itemsize
            self.require(size == self._zip.getinfo(name).file_size, f"{name} has the wrong size")
            yield entry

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


def _fits(found: tuple[int, ...], wanted: Shape) -> bool:
    if len(found) != len(wanted):
        return False
    pairs = zip(found, wanted, strict=True)
    return all(length >= 0 and wanted_length in (None, length) for length, wanted_length in pairs)


class Section:
    """One section of an `Archive`. Each method raises `FileFormatError` for a wrong entry.

    Attributes:
        version: the version of the file's format.
        require, error: those of the archive.
    """

    def __init__(self, archive: Archive, name: str, fields: Mapping[str, Any]) -> None:
        self._archive = archive
        self._name = name
        self._fields = fields
        self.version: int = archive.version
        self.require = archive.require
        self.error = archive.error

    def __contains__(self, name: str) -> bool:
        """Whether the header has this entry. Arrays are not in the header."""
        return name in self._fields

    def field(self, name: str, kind: type[_Value]) -> _Value:
        """An entry of the header, which has exactly this type."""
        value: Any = self._fields.get(name)
        self.require(type(value) is kind, f"{self._name}.{name} is not of type {kind.__name__}")
        return value

    def field_or_none(self, name: str, kind: type[_Value]) -> _Value | None:
        """An entry of the header that may be null, but not absent."""
        if name in self and self._fields[name] is None:
            return None
        return self.field(name, kind)

    def count(self, name: str) -> int:
        """An entry of the header that is a whole number, and that a kernel could take."""
        value = self.field(name, int)
        self.require(0 <= value < 2**63, f"{self._name}.{name} is out of range")
        return value

    def strings(self, name: str) -> list[str]:
        """An entry of the header that is a list of strings."""
        values = self.field(name, list)
        is_text = all(type(value) is str for value in values)
        self.require(is_text, f"{self._name}.{name} is not all text")
        return values

    def array(self, name: str, dtype: npt.DTypeLike, shape: Shape) -> np.ndarray:
        """A whole array. Floats are finite."""
        array = self._archive.array(f"{self._name}/{name}.npy", dtype, shape)
        return self._finite(name, array).astype(dtype, copy=False)

    def blocks(
        self, name: str, dtype: npt.DTypeLike, shape: tuple[int, ...], rows: int
    ) -> Iterator[np.ndarray]:
        """The same, `rows` at a time."""
        saved_row = np.dtype((np.dtype(dtype).newbyteorder("<"), shape[1:]))
        with self._archive.open_array(f"{self._name}/{name}.npy", dtype, shape) as entry:
            while block := entry.read(rows * saved_row.itemsize):
                yield self._finite(name, np.frombuffer(block, saved_row)).astype(dtype)

    def _finite(self, name: str, array: np.ndarray) -> np.ndarray:
        is_finite = np.isfinite(array).all()
        self.require(is_finite, f"{self._name}/{name}.npy holds a number that is not finite")
        return array
