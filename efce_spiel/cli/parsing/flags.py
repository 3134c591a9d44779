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
OUTPUT_FLAGS = ("checkpoint", "output", "certificate", "plot", "tree_plot")


def define_flags() -> FlagValues:
    """A new set of all the flags, apart from Abseil's global one, which a user's game may use."""
    flags = FlagValues()

    def define(name: str, parser: absl_flags.ArgumentParser[Any], default: object = None) -> None:
        absl_flags.DEFINE(parser, name, default, "", flags)

    number = _Parser(lambda text: _finite(text, minimum=0), "a finite number, at least 0")
    for name in ("target_dist", "max_seconds", "averaging_power", "compress", "tolerance"):
        define(name, number)
    define("target_gap", _Parser(_gap, 'a finite number, at least 0, or "default"'))
    define("checkpoint_seconds", number, str(defaults.CHECKPOINT_SECONDS))

    count = _Parser(lambda text: _whole(text, minimum=1), "a whole number, at least 1")
    for name in ("max_iterations", "max_steps", "max_nodes", "max_depth", "max_cells", "workers"):
        define(name, count)
    define("limit", count, str(defaults.OUTCOMES_SHOWN))
    define("seed", _Parser(_whole, "a whole number, at least 0"))

    word = _Parser(_word, "a value")
    for name in (*OUTPUT_FLAGS, "game", "scheduler", "player"):
        define(name, word)
    define("infoset", absl_flags.ArgumentParser())  # The empty string can be an infoset.
    absl_flags.DEFINE_multi(word, absl_flags.ArgumentSerializer(), "import", [], "", flags)

    define("weights", _Parser(_weights, "finite numbers with commas between, as in 1,-0.5"))
    define("at_least", _Parser(_floors, "a finite number or none for each player, as in 2.5,none"))
    define("objective", absl_flags.EnumParser(OBJECTIVES), "sum")
    define("method", absl_flags.EnumParser(defaults.SEARCH_METHODS), "auto")
    define("walker", absl_flags.EnumParser(defaults.WALKERS))
    define("variant", absl_flags.EnumParser(VARIANTS), "default")
    concept = absl_flags.EnumParser((*defaults.CONCEPTS, "ce"), case_sensitive=False)
    define("concept", concept, defaults.CONCEPTS[0])

    for name in ("json", "prove", "remember_past", "version"):
        absl_flags.DEFINE_boolean(name, False, "", flags)
    for name in ("keep_device", "alternating_updates"):
        absl_flags.DEFINE_boolean(name, True, "", flags)
    absl_flags.DEFINE_boolean("help", False, "", flags, short_name="h")
    return flags


def given(flags: FlagValues, names: Iterable[str]) -> dict[str, Any]:
    """The values of those of `names` that are on the command line, by name."""
    return {name: flags[name].value for name in sorted(names) if flags[name].present}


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


def _finite(text: str, minimum: float = -math.inf) -> float:
    value = float(text)
    if not math.isfinite(value) or value < minimum:
        raise ValueError(text)
    return value


def _gap(text: str) -> float | str:
    return text if text == "default" else _finite(text, minimum=0)


def _whole(text: str, minimum: int = 0) -> int:
    """A float would round a long seed, but lets 1e6 be written."""
    value = int(text) if text.isdecimal() else _finite(text)
    if value < minimum or value % 1 != 0:
        raise ValueError(text)
    return int(value)


def _weights(text: str) -> list[float]:
    return [_finite(entry) for entry in text.split(",")]


def _floors(text: str) -> list[float | None]:
    entries = [entry.strip().lower() for entry in text.split(",")]
    return [None if entry == "none" else _finite(entry) for entry in entries]


def _word(text: str) -> str:
    if not text or text.startswith("--"):  # As in `--output --json`: the value was left out.
        raise ValueError(text)
    return text
