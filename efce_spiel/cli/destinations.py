"""Checks, before the long work, that every file asked for can be written."""

import contextlib
import importlib
import os
import tempfile
from pathlib import Path

from efce_spiel.cli.arguments import Invocation, given
from efce_spiel.cli.commands import GAME_SUFFIXES
from efce_spiel.cli.status import UsageError

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def check_destinations(invocation: Invocation) -> None:
    flags = invocation.flags
    taken = {"the input": invocation.argument, "--game": flags.game}
    for name, path in given(flags, ["checkpoint", "output", "plot"]).items():
        for owner, other in taken.items():
            if other is not None and _is_same_file(path, other):
                raise UsageError(f"--{name} would overwrite {owner}, {other}. Choose another path.")
        if path.lower().endswith(GAME_SUFFIXES):
            raise UsageError(f"--{name}={path} names a Gambit file, but is to hold no game. "
                             "Choose another extension.")  # fmt: skip
        _check_writable(name, path)
        taken[f"--{name}"] = path
    if flags.plot is not None:
        _check_plot(flags.plot)


def _is_same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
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


def _check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in _PLOT_SUFFIXES:
        raise UsageError(f"--plot={path} must end in one of {', '.join(_PLOT_SUFFIXES)}.")
    try:
        importlib.import_module("matplotlib.figure")
    except (ImportError, ValueError) as error:  # The latter if MPLBACKEND is wrong.
        raise UsageError(
            f"--plot needs matplotlib ({error}). Install it: pip install matplotlib."
        ) from error
