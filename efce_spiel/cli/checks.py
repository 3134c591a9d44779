"""Refuses flags that conflict, and paths that cannot be written, before the long work begins."""

import importlib
import os
import tempfile
from argparse import Namespace
from pathlib import Path

from efce_spiel.cli.console import UsageError
from efce_spiel.cli.flags import given
from efce_spiel.defaults import GAME_SUFFIXES, PLOT_SUFFIXES


def check_flags(flags: Namespace) -> None:
    """Raises a UsageError for the first fault that it finds. It writes nothing."""
    _refuse_conflicts(flags)
    taken = dict.fromkeys(given(flags, "game", "file").values(), "the input")
    taken |= dict.fromkeys(getattr(flags, "import"), "--import")
    outputs = given(flags, "checkpoint", "output", "certificate", "plot", "tree_plot")
    for name, path in outputs.items():
        for other, owner in taken.items():
            if _is_same_file(path, other):
                raise UsageError(f"--{name} would overwrite {owner}, {other}. Choose another path.")
        if path.lower().endswith(GAME_SUFFIXES):
            raise UsageError(f"--{name}={path} names a Gambit file. Choose another extension.")
        _check_writable(name, path)
        if name.endswith("plot"):
            _check_plot(name, path)
        taken[path] = f"--{name}"


def _refuse_conflicts(flags: Namespace) -> None:
    if flags.keep_device is False:
        for name in given(flags, "output", "compress"):
            raise UsageError(f"--{name} needs the device, which --nokeep_device drops. Give one.")
    if flags.variant in ("classic", "classic-mixed"):
        for name in given(flags, "alternating_updates", "averaging_power"):
            raise UsageError(f"--{name} does not apply to {flags.variant}. Use --variant=vanilla.")
    if flags.checkpoint_seconds is not None and flags.checkpoint is None:
        raise UsageError("--checkpoint_seconds needs a file to save to. Add --checkpoint=FILE.")
    if flags.objective == "maxmin" and flags.weights is not None:
        raise UsageError("--objective=maxmin weighs nothing. Give it or --weights, not both.")
    if flags.workers is not None and flags.scheduler is not None:
        raise UsageError("Give --workers or --scheduler, not both: a cluster has its own workers.")


def _is_same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:  # One of them does not exist yet.
        return os.path.realpath(one) == os.path.realpath(other)


def _check_writable(name: str, path: str) -> None:
    target = Path(os.path.realpath(path))
    try:
        if path.endswith(os.sep) or (target.exists() and not target.is_file()):
            raise OSError(0, "it is not a regular file")
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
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
        raise UsageError(f"--{name} needs matplotlib ({error}): pip install matplotlib.") from error
