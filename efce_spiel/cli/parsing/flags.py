"""The type and the default of every flag.

A flag's help is in `commands`, because it can mean a different thing to each subcommand. Most flags
have no default here: one that is left out is not passed on, and so the library's default applies.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from absl import flags as absl_flags
from absl.flags import FlagValues

from efce_spiel import defaults

VARIANTS = ("default", "plus", "vanilla", "classic", "classic-mixed")
OBJECTIVES = ("welfare", "sum", "maxmin")


def define_flags() -> FlagValues:
    """A new set of all the flags, apart from Abseil's global one, which a user's game may use."""
    flags = FlagValues()

    def define(name: str, parser: absl_flags.ArgumentParser[Any], default: object = None) -> None:
        absl_flags.DEFINE(parser, name, default, "", flags)

    number = _Parser(_non_negative, "a finite number, at least 0")
    for name in ("target_dist", "max_seconds", "averaging_power", "compress", "tolerance"):
        define(name, number)
    define("target_gap", _Parser(_gap, 'a finite number, at least 0, or "default"'))
    define("checkpoint_seconds", number, str(defaults.CHECKPOINT_SECONDS))

    count = _Parser(_positive_whole, "a whole number, at least 1")
    for name in ("max_iterations", "max_steps", "max_nodes", "max_depth", "max_cells", "workers"):
        define(name, count)
    define("limit", count, str(defaults.OUTCOMES_SHOWN))
    define("seed", _Parser(_whole, "a whole number, at least 0"))

    word = _Parser(_word, "a value")
    files = ("output", "certificate", "plot", "tree_plot", "checkpoint")
    for name in (*files, "game", "scheduler", "player"):
        define(name, word)
    define("infoset", absl_flags.ArgumentParser())  # The empty string can be an infoset.
    absl_flags.DEFINE_multi(word, absl_flags.ArgumentSerializer(), "import", None, "", flags)

    define("weights", _Parser(_weights, "finite numbers with commas between, as in 1,-0.5"))
    define("at_least", _Parser(_floors, "a finite number or none for each player, as in 2.5,none"))
    define("objective", absl_flags.EnumParser(OBJECTIVES), "sum")
    define("method", absl_flags.EnumParser(defaults.SEARCH_METHODS), "auto")
    define("walker", absl_flags.EnumParser(defaults.WALKERS))
    define("variant", absl_flags.EnumParser(VARIANTS), "default")
    concept = absl_flags.EnumParser((*defaults.CONCEPTS, "ce"), case_sensitive=False)
    define("concept", concept, defaults.CONCEPTS[0])

    for name in ("json", "remember_past", "version"):
        absl_flags.DEFINE_boolean(name, False, "", flags)
    for name in ("keep_device", "alternating_updates"):
        absl_flags.DEFINE_boolean(name, True, "", flags)
    absl_flags.DEFINE_boolean("help", False, "", flags, short_name="h")
    return flags


def given(flags: FlagValues, names: Iterable[str]) -> dict[str, Any]:
    """The values of those of `names` that are on the command line, by name."""
    return {name: flags[name].value for name in sorted(names) if flags[name].present}


def imported_files(flags: FlagValues) -> list[str]:
    """The paths given by --import, which as a keyword of Python cannot be an attribute."""
    return flags["import"].value or []


class _Parser(absl_flags.ArgumentParser[Any]):
    """Converts a flag's text. If `convert` raises ValueError, it says what was expected."""

    def __init__(self, convert: Callable[[str], Any], expected: str) -> None:
        self._convert = convert
        self._expected = expected

    def parse(self, argument: str) -> Any:
        try:
            return self._convert(argument)
        except ValueError:
            raise ValueError(f"expected {self._expected}") from None


def _finite(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def _non_negative(text: str) -> float:
    value = _finite(text)
    if value < 0:
        raise ValueError(text)
    return value


def _gap(text: str) -> float | str:
    return text if text == "default" else _non_negative(text)


def _whole(text: str) -> int:
    if text.isdecimal():
        return int(text)  # A float would round a long seed.
    value = _non_negative(text)  # So that 1e6 may be written.
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def _positive_whole(text: str) -> int:
    value = _whole(text)
    if value < 1:
        raise ValueError(text)
    return value


def _weights(text: str) -> list[float]:
    return [_finite(entry) for entry in text.split(",")]


def _floors(text: str) -> list[float | None]:
    entries = [entry.strip().lower() for entry in text.split(",")]
    return [None if entry == "none" else _finite(entry) for entry in entries]


def _word(text: str) -> str:
    if not text or text.startswith("--"):  # As in `--output --json`: the value was left out.
        raise ValueError(text)
    return text
