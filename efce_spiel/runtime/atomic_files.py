"""Replaces a file all at once, so that a crash leaves either the old one or the new."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from efce_spiel.errors import StorageError, check_path


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A hidden file beside `path`, which takes its place once it is whole and on the disk.

    Raises:
        StorageError: the file cannot be written. An earlier file at `path` is intact.
    """
    target = Path(os.path.realpath(check_path(path)))
    # The name is cut to leave room for the rest. A file from `tempfile` would ignore the umask.
    partial = target.parent / f".{target.name[:50]}.{secrets.token_hex(4)}.partial"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        # A rename asks only the folder's permission, and `access` lets root write to anything.
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise OSError(0, "it is read-only")
        with open(partial, "xb") as file:
            with contextlib.suppress(OSError):  # A private file stays private.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file there is intact. "
            "Check the folder and its free space, or choose another path."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
