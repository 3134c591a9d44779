"""Checks, before the long work, that every file asked for can be written."""

import contextlib
import importlib
import os
import tempfile
from pathlib import Path

from absl.flags import FlagValues

from efce_spiel.cli.output.status import UsageError
from efce_spiel.cli.parsing.flags import OUTPUT_FLAGS, given
from efce_spiel.defaults import GAME_SUFFIXES, PLOT_SUFFIXES


def check_destinations(inputs: list[str], flags: FlagValues) -> None:
    """Checks the paths of --checkpoint, --output, --certificate and the plots. It writes nothing.

    Raises:
        UsageError: a path cannot be written, or would overwrite an input or another output.
    """
    taken = dict.fromkeys(inputs, "the input")
    if flags.game is not None:
        taken[flags.game] = "--game"
    for path in getattr(flags, "import"):
        taken[path] = "--import"

    for name, path in given(flags, OUTPUT_FLAGS).items():
        for other, owner in taken.items():
            if _is_same_file(path, other):
                raise UsageError(f"--{name} would overwrite {owner}, {other}. Choose another path.")
        if path.lower().endswith(GAME_SUFFIXES):
            raise UsageError(
                f"--{name}={path} names a Gambit file, but is to hold no game. Choose another "
                "extension."
            )
        _check_writable(name, path)
        taken[path] = f"--{name}"
    for name, path in given(flags, ["plot", "tree_plot"]).items():
        _check_plot(name, path)


def _is_same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:  # One of them does not exist yet.
        return os.path.realpath(one) == os.path.realpath(other)


def _check_writable(name: str, path: str) -> None:
    target = Path(os.path.realpath(path))
    try:
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # It fails on a name that is too long.
        if path.endswith(os.sep) or (target.exists() and not target.is_file()):
            raise OSError(0, "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(0, "it is read-only")
        # Saving writes a new file beside the target, then renames it.
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise UsageError(
            f"Cannot write --{name}={path}: {error.strerror}. Name a file in a folder that exists "
            "and that you can write to."
        ) from error


def _check_plot(name: str, path: str) -> None:
    if Path(path).suffix.lower() not in PLOT_SUFFIXES:
        raise UsageError(f"--{name}={path} must end in one of {', '.join(PLOT_SUFFIXES)}.")
    try:
        importlib.import_module("matplotlib.figure")
    except (ImportError, ValueError) as error:  # The latter if MPLBACKEND is wrong.
        raise UsageError(
            f"--{name} needs matplotlib ({error}). Install it: pip install matplotlib."
        ) from error
