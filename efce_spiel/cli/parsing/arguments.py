"""Reads the command line, and refuses what is wrong with it before the long work begins."""

import contextlib
import difflib
import importlib
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from absl import flags as absl_flags
from absl.flags import FlagValues

from efce_spiel.cli.output.status import UsageError
from efce_spiel.cli.parsing.commands import COMMANDS
from efce_spiel.cli.parsing.flags import OUTPUT_FLAGS, define_flags, given
from efce_spiel.defaults import GAME_SUFFIXES, PLOT_SUFFIXES


def parse(arguments: Sequence[str]) -> tuple[str, list[str], FlagValues]:
    """Reads the arguments that follow the program's name.

    Returns:
        The subcommand, its GAME or FILE or both, and all the flags, given or not. The first two
        can be empty only if help or the version is wanted.

    Raises:
        UsageError: the subcommand or a flag is unknown, malformed or at odds with another.
    """
    flags = define_flags()
    words = _read_flags(arguments, flags)
    if words and words[0] == "help":
        flags["help"].value = True
        words = words[1:]

    name = words[0] if words else ""
    if words and name not in COMMANDS:
        raise UsageError(f"There is no command {name!r}. {_suggest(name, COMMANDS)}")
    if flags.help or flags.version:
        return name, [], flags
    if not words:
        raise UsageError(f"Give a command: {', '.join(COMMANDS)}. See efce-spiel --help.")

    _check_count(name, words[1:])
    for flag in given(flags, set(flags) - set(COMMANDS[name].flag_names)):
        raise UsageError(f"--{flag} is not a flag of {name}. See efce-spiel {name} --help.")
    _refuse_conflicts(flags)
    return name, words[1:], flags


def _read_flags(arguments: Sequence[str], flags: FlagValues) -> list[str]:
    """Fills in `flags`, and returns the arguments that are not flags."""
    try:
        return flags(["efce-spiel", *arguments])[1:]
    except absl_flags.UnrecognizedFlagError as error:
        hint = _suggest(f"--{error.flagname}", (f"--{name}" for name in flags))
        raise UsageError(f"There is no flag --{error.flagname}. {hint}") from None
    except absl_flags.Error as error:
        raise UsageError(f"{str(error).rstrip('.')}. See efce-spiel --help.") from None


def _check_count(name: str, words: list[str]) -> None:
    command = COMMANDS[name]
    wanted = command.argument.split()
    if len(words) != len(wanted):
        example = f"Try: efce-spiel {command.examples[0]}"
        advice = "Quote one that has spaces" if len(words) > len(wanted) else example
        listed = " and ".join(f"one {word}" for word in wanted)
        raise UsageError(f"{name} takes {listed}; got {words or 'none'}. {advice}")


def _refuse_conflicts(flags: FlagValues) -> None:
    if not flags.keep_device:
        for name in given(flags, ["output", "compress"]):
            raise UsageError(f"--{name} needs the device, which --nokeep_device drops. Give one.")
    if flags.variant.startswith("classic"):
        for name in given(flags, ["alternating_updates", "averaging_power"]):
            raise UsageError(
                f"--variant={flags.variant} is the paper to the letter, so --{name} does not "
                "apply. Use --variant=vanilla to vary it."
            )
    if flags["checkpoint_seconds"].present and flags.checkpoint is None:
        raise UsageError("--checkpoint_seconds needs a file to save to. Add --checkpoint=FILE.")
    if flags.objective == "maxmin" and flags.weights is not None:
        raise UsageError("--objective=maxmin weighs nothing. Give it or --weights, not both.")
    if flags.workers is not None and flags.scheduler is not None:
        raise UsageError("Give --workers or --scheduler, not both: a cluster has its own workers.")


def _suggest(word: str, names: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word, list(names), n=1, cutoff=0.7)
    return f"Did you mean {nearest[0]}?" if nearest else "See efce-spiel --help."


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
        raise UsageError(
            f"--{name} needs matplotlib ({error}). Install it: pip install matplotlib."
        ) from error
