"""Replaces a file all at once, so that a crash leaves either the old one or the new."""

import contextlib
import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from efce_spiel.errors import StorageError, check_path

if sys.platform != "win32":
    import fcntl

_TOKEN_BYTES = 4  # Of the random part of a partial file's name.


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk.

    Until then it is a hidden *partial* file beside the path, locked for as long as it is written.

    Raises:
        StorageError: the file cannot be written. An earlier file at `path` is intact.
    """
    target = Path(os.path.realpath(check_path(path)))
    stem = f".{target.name[:50]}"  # Cut, so that any legal name leaves room for the rest.
    partial = target.parent / f"{stem}.{secrets.token_hex(_TOKEN_BYTES)}.partial"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        # A rename asks only the folder's permission, and `access` lets root write to anything.
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise OSError(0, "it is read-only")
        any_token = "[0-9a-f]" * (2 * _TOKEN_BYTES)
        for other in target.parent.glob(f"{glob.escape(stem)}.{any_token}.partial"):
            _remove_if_abandoned(other)

        with open(partial, "xb") as file:
            with contextlib.suppress(OSError):  # Not every file system has locks.
                _lock(file, wait=True)
            with contextlib.suppress(OSError):  # A private file stays private.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # It cannot rename an open file.
                file.close()
            os.replace(partial, target)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file there is intact. "
            "Check the folder and its free space, or choose another path."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _lock(file: IO[bytes], wait: bool) -> None:
    """Windows needs no lock, because it will not remove a file that is open."""
    if sys.platform != "win32":
        mode = fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB
        fcntl.flock(file, mode)


def _remove_if_abandoned(partial: Path) -> None:
    """A killed writer leaves its file but not its lock. An empty file may be about to be locked."""
    with contextlib.suppress(OSError):
        if partial.stat().st_size:
            with open(partial, "r+b") as file:
                _lock(file, wait=False)
            partial.unlink()
