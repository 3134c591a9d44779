"""Every flag: its value, and its help. One that is left out gets the library's default."""

import math
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

from efce_spiel import defaults


def number(text: str, minimum: float = 0) -> float:
    value = float(text)
    if not (math.isfinite(value) and value >= minimum):
        raise ArgumentTypeError(f"expected a finite number, at least {minimum}; got {text}")
    return value


def count(text: str, minimum: int = 1) -> int:
    value = int(text) if text.isdecimal() else number(text)  # A float would round a long seed.
    if value < minimum or value % 1 != 0:
        raise ArgumentTypeError(f"expected a whole number, at least {minimum}; got {text}")
    return int(value)


def seed(text: str) -> int:
    return count(text, minimum=0)


def gap(text: str) -> float | str:
    return text if text == "default" else number(text)


def numbers(text: str) -> list[float]:
    return [number(entry, -math.inf) for entry in text.split(",")]


def floors(text: str) -> list[float | None]:
    entries = [entry.strip().lower() for entry in text.split(",")]
    return [None if entry == "none" else number(entry, -math.inf) for entry in entries]


def players(text: str) -> list[int | str]:
    entries = [entry.strip() for entry in text.split(",")]
    return [int(entry) if entry.isdecimal() else entry for entry in entries]


def word(text: str) -> str:
    if not text or text.startswith("--"):  # As in `--output --json`.
        raise ArgumentTypeError("expected a value")
    return text


class Flag(NamedTuple):
    """A flag's help, the name of its value (None for a switch), and how the value is read."""

    help: str
    metavar: str | None = None
    type: Callable[[str], Any] = word
    choices: tuple[str, ...] | None = None


def _choice(meaning: str, *names: str) -> Flag:
    return Flag(f"{meaning}: {', '.join(names)}", "NAME", str.lower, names)


# Every subcommand takes these, and passes them on to `GameTree.from_game`.
WALK_FLAGS = {
    "max_nodes": Flag("refuse a game with more nodes", "N", count),
    "max_depth": Flag("refuse a game with a longer history", "N", count),
    "max_cells": Flag("refuse a game that needs more regrets", "N", count),
    "remember_past": Flag("mend imperfect recall; that is a different game"),
    "walker": _choice("what walks the game", *defaults.WALKERS),
    "workers": Flag("walk the game in N processes (default: by its size)", "N", count),
    "scheduler": Flag("walk it, and keep its payoffs, on a Dask cluster", "ADDRESS"),
}
FLAGS = WALK_FLAGS | {
    "import": Flag("first run this Python file, which registers a game", "FILE"),
    "json": Flag("print the result as JSON"),
    "target_gap": Flag("stop at this efce_gap; solve also takes `default`", "X", gap),
    "target_dist": Flag("stop at this efce_dist", "X", number),
    "max_seconds": Flag("stop after S seconds, with the best result so far", "S", number),
    "max_iterations": Flag("stop at N iterations, those of a checkpoint included", "N", count),
    "max_steps": Flag("stop after N steps, with a result that can be repeated", "N", count),
    "seed": Flag("fix the random start, and all other draws", "N", seed),
    "variant": _choice("the dynamics", "default", "plus", "vanilla", "classic", "classic-mixed"),
    "alternating_updates": Flag("players update in turn (default), or at once"),
    "averaging_power": Flag("weight iteration t by t^P", "P", number),
    "keep_device": Flag("keep the device (default), or only its report"),
    "compress": Flag("shrink the device, to within X in values and efce_dist", "X", number),
    "checkpoint": Flag("save the run as it goes, and resume from it", "FILE"),
    "checkpoint_seconds": Flag("the time between two saves", "S", number),
    "concept": _choice("the kind of equilibrium", *defaults.CONCEPTS, "ce"),
    "objective": _choice("what to maximize", "sum", "welfare", "maxmin"),
    "weights": Flag("one for each player, of any sign (default: all 1)", "W0,W1,...", numbers),
    "at_least": Flag("a floor for each player's value, or `none`", "V0,V1,...", floors),
    "committed": Flag("players who always obey (numbers or names)", "P,Q,...", players),
    "team": Flag("its players (numbers or names); required", "P,Q,...", players),
    "tolerance": Flag("how far from equilibrium, or a team from its bound", "X", number),
    "method": _choice("how to search", *defaults.SEARCH_METHODS),
    "prove": Flag("try for a proof at any size, or never (default: in a small game)"),
    "output": Flag("save the device", "FILE"),
    "certificate": Flag("state the result in exact fractions, and save that", "FILE"),
    "plot": Flag(f"draw the result ({', '.join(defaults.PLOT_SUFFIXES)})", "FILE"),
    "tree_plot": Flag("draw the game's tree, and how often each branch is played", "FILE"),
    "game": Flag("the game, if the file does not name it", "GAME"),
    "limit": Flag("list at most N outcomes or infosets", "N", count),
    "player": Flag("list what is recommended to this player (number or name)", "PLAYER"),
    "infoset": Flag("list what is recommended at this infoset", "STRING", str),
}


def given(flags: Namespace, *names: str) -> dict[str, Any]:
    """The values of those of `names` that are on the command line, by name."""
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}
