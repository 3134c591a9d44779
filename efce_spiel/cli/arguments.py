"""Reads the command line, and refuses what is wrong on its face."""

import difflib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from absl import flags as absl_flags
from absl.flags import FlagValues

from efce_spiel.cli.commands import COMMANDS
from efce_spiel.cli.status import UsageError
from efce_spiel.defaults import CONCEPTS

VARIANTS = ("default", "plus", "vanilla", "classic", "classic-mixed")


class Invocation(NamedTuple):
    """`command` and `argument` can be empty only if help or the version is wanted."""

    command: str
    argument: str
    flags: FlagValues


def parse(arguments: Sequence[str]) -> Invocation:
    flags = _define_flags()
    try:
        _, *words = flags(["efce-spiel", *arguments])
    except absl_flags.UnrecognizedFlagError as error:
        hint = _suggest(f"--{error.flagname}", (f"--{name}" for name in flags))
        raise UsageError(f"There is no flag --{error.flagname}. {hint}") from None
    except absl_flags.Error as error:
        raise UsageError(f"{str(error).rstrip('.')}. See efce-spiel --help.") from None

    if words[:1] == ["help"]:
        flags["help"].value, words = True, words[1:]
    name, *rest = words or [""]
    if words and name not in COMMANDS:
        raise UsageError(f"There is no command {name!r}. {_suggest(name, COMMANDS)}")
    if flags.help or flags.version:
        return Invocation(name, "", flags)
    if not words:
        raise UsageError(f"Give a command: {', '.join(COMMANDS)}. See efce-spiel --help.")

    command = COMMANDS[name]
    if len(rest) != 1:
        advice = "Quote one that has spaces" if rest else f"Try: efce-spiel {command.examples[0]}"
        raise UsageError(f"{name} takes one {command.argument}; got {rest or 'none'}. {advice}")
    for flag in given(flags, set(flags) - set(command.flag_names)):
        raise UsageError(f"--{flag} is not a flag of {name}. See efce-spiel {name} --help.")
    _refuse_conflicts(flags)
    return Invocation(name, rest[0], flags)


def given(flags: FlagValues, names: Iterable[str]) -> dict[str, Any]:
    """Those of `names` that are on the command line. The library has the others' defaults."""
    return {name: flags[name].value for name in sorted(names) if flags[name].present}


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
    if len(given(flags, ["workers", "scheduler"])) > 1:
        raise UsageError("Give --workers or --scheduler, not both: a cluster has its own workers.")


def _define_flags() -> FlagValues:
    """The help is in `commands`, because a flag can mean a different thing to each."""
    flags = FlagValues()

    def define(names: str, parser: absl_flags.ArgumentParser[Any], default: object = None) -> None:
        for name in names.split():
            absl_flags.DEFINE(parser, name, default, "", flags)

    number = _Parser("a finite number, at least 0", _finite, lambda value: value >= 0)
    define("target_gap target_dist max_seconds averaging_power compress", number)
    define("checkpoint_seconds", number, "300")
    count = _Parser("a whole number, at least 1", _whole, lambda value: value >= 1)
    define("max_iterations max_nodes max_depth max_cells workers", count)
    define("limit", count, "10")
    define("seed", _Parser("a whole number, at least 0", _whole, lambda value: value >= 0))
    define("weights", _Parser("finite numbers with commas between, as in 1,-0.5", _numbers, bool))
    define("output plot checkpoint game scheduler player", _Parser("a value", _name, bool))
    define("infoset", absl_flags.ArgumentParser())  # The empty string can be one.
    define("variant", absl_flags.EnumParser(VARIANTS), VARIANTS[0])
    define("concept", absl_flags.EnumParser(CONCEPTS, case_sensitive=False), CONCEPTS[0])
    for name in ("json", "remember_past", "version"):
        absl_flags.DEFINE_boolean(name, False, "", flags)
    for name in ("keep_device", "alternating_updates"):
        absl_flags.DEFINE_boolean(name, True, "", flags)
    absl_flags.DEFINE_boolean("help", False, "", flags, short_name="h")
    return flags


class _Parser(absl_flags.ArgumentParser[Any]):
    def __init__(
        self, expected: str, convert: Callable[[str], Any], is_valid: Callable[[Any], bool]
    ) -> None:
        self._expected = expected
        self._convert = convert
        self._is_valid = is_valid

    def parse(self, argument: str) -> Any:
        try:
            value = self._convert(argument)
            if self._is_valid(value):
                return value
        except ValueError:
            pass
        raise ValueError(f"expected {self._expected}")


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _whole(text: str) -> int:
    """Takes 1e6 too."""
    if not (value := _finite(text)).is_integer():
        raise ValueError(text)
    return int(text) if text.isdecimal() else int(value)  # A float would round a long seed.


def _numbers(text: str) -> list[float]:
    return list(map(_finite, text.split(",")))


def _name(text: str) -> str:
    if text.startswith("--"):  # As in `--output --json`: the value was left out.
        raise ValueError(text)
    return text


def _suggest(word: str, names: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word, list(names), n=1, cutoff=0.7)
    return f"Did you mean {nearest[0]}?" if nearest else "See efce-spiel --help."
