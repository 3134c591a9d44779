"""Reads game strings and parameters as people write them, into the types that a game expects."""

import difflib
import importlib
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyspiel

from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.sources.declarations import is_registered

# OpenSpiel's own readers misread some files and crash on others, so ours stand in for these games.
FILE_GAMES = ("efg_game", "nfg_game")

# Importing these registers the games that OpenSpiel has in Python.
_PYTHON_GAMES = ("open_spiel.python.games", "open_spiel.python.mfg.games")

# OpenSpiel takes a list as text, and each game has its own way to write one. The default shows
# which, except for these parameters, whose defaults are empty.
_SEPARATORS = {"history": ";", "maxRaises": " ", "handReaches": " "}

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_TYPE_NAMES = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    dict: 'a game string, a game, or a dict with a "name"',
}


def split_game_string(
    text: str, more: Mapping[str, object] | None = None
) -> tuple[str, dict[str, object]]:
    """Returns the name in "name(key=value, ...)", and its unchecked arguments along with `more`.

    Raises:
        UnsupportedGameError: The string is malformed, or a parameter is given twice.
    """
    name, bracket, rest = text.strip().partition("(")
    malformed = UnsupportedGameError(
        f"Cannot read the game string {text!r}. Write name(key=value,...), each key once."
    )
    pieces = _split_at_commas(rest[:-1])
    if pieces is None or (bracket and not rest.endswith(")")):
        raise malformed

    arguments: dict[str, object] = {}
    for piece in pieces:
        key, equals, value = piece.partition("=")
        if not equals or key.strip() in arguments:
            raise malformed
        arguments[key.strip()] = _unquoted(value.strip())
    for key, given in (more or {}).items():
        if key in arguments:
            raise UnsupportedGameError(
                f"{key} is both in {text!r} and in the parameters. Drop one."
            )
        arguments[key] = given
    return name.strip(), arguments


def _split_at_commas(text: str) -> list[str] | None:
    """Splits outside brackets, and drops blank pieces. Returns None if a bracket is unmatched."""
    pieces = [""]
    depth = 0
    for character in text:
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        if character == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += character
    if depth != 0:
        return None
    return [piece for piece in pieces if piece.strip()]


def _unquoted(value: str) -> str:
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def checked_parameters(name: str, arguments: Mapping[str, object]) -> dict[str, Any]:
    """Returns a game's parameters as OpenSpiel takes them, its "name" among them.

    Raises:
        UnsupportedGameError: There is no such game or parameter, or a value does not suit it.
    """
    if name in FILE_GAMES and arguments:
        raise UnsupportedGameError(
            f"{name} would go through OpenSpiel's reader, which misreads many files. "
            "Pass the file's path as the game."
        )
    defaults = _game_type(name).parameter_specification
    parameters: dict[str, Any] = {"name": name}
    for key, value in arguments.items():
        if key == "name" and value == name:
            continue
        if key not in defaults:
            known = ", ".join(sorted(defaults)) or "none"
            hint = _suggest(str(key), defaults) or f"It takes: {known}."
            if name in ("kuhn_poker", "leduc_poker") and re.search("rank|card", str(key)):
                hint += " examples/papers_games.py has this game with any number of ranks."
            raise UnsupportedGameError(f"{name} has no parameter {key!r}. {hint}")
        try:
            parameters[key] = _convert(_list_as_text(value, key, defaults[key]), defaults[key])
        except (KeyError, ValueError, OverflowError):
            expected = _TYPE_NAMES[type(defaults[key])]
            if _separator(key, defaults[key]):
                expected = "a list of numbers, or text"
            raise UnsupportedGameError(
                f"The parameter {key} of {name} must be {expected}; got {value!r}."
            ) from None
        _check_size(name, key, parameters[key], defaults[key])
    return parameters


def _list_as_text(value: object, key: str, default: object) -> object:
    """Writes a list as the game reads it, if the parameter holds one. Other values pass through."""
    separator = _separator(key, default)
    if separator is None:
        return value
    has_brackets = str(default).startswith("[")
    if isinstance(value, str):
        text = value.strip()
        if separator == "\n" or not (has_brackets or text.startswith("[")):
            return value
        value = [_unquoted(item) for item in re.findall(r"[^][,;\s]+", text)]
    items = np.asarray(value, dtype=object).ravel()  # A table goes row by row.
    if not all(isinstance(item, str | numbers.Real) for item in items):
        raise ValueError(value)
    words = [str(item) for item in items]
    if "." not in str(default):  # The game wants whole numbers, which an array may hold as floats.
        words = [word.removesuffix(".0") for word in words]
    return f"[{separator.join(words)}]" if has_brackets else separator.join(words)


def _separator(key: str, default: object) -> str | None:
    """Returns what stands between the items of a parameter, or None if it is no list."""
    if not isinstance(default, str):
        return None
    if default.startswith("["):
        return ";"
    return next((mark for mark in "\n;, " if mark in default), _SEPARATORS.get(key))


def _convert(value: object, default: object) -> object:
    """Returns `value` as the type of `default`. Raises KeyError or ValueError if it is none."""
    if isinstance(default, dict):
        return _convert_game(value)
    if not isinstance(value, str | numbers.Real | np.bool_ | os.PathLike):
        raise ValueError(value)
    text = str(value)  # A float's text gives that very float back.
    if isinstance(default, bool):
        return _BOOLEANS[text.lower()]
    if isinstance(default, int):
        number = float(text)
        if not number.is_integer() or abs(number) >= 2**31:
            raise ValueError(value)
        return int(number)
    return float(text) if isinstance(default, float) else text


def _convert_game(value: object) -> dict[str, Any]:
    if isinstance(value, str):
        return checked_parameters(*split_game_string(value))
    if isinstance(value, pyspiel.Game):
        if not is_registered(value):
            raise UnsupportedGameError(
                f"OpenSpiel can put only its registered games inside this one, and "
                f"{value.get_type().long_name!r} is not among them. Only repeated_game takes a "
                "game from arrays or from an .nfg file."
            )
        return checked_parameters(value.get_type().short_name, value.get_parameters())
    if isinstance(value, Mapping):
        return checked_parameters(str(value["name"]), value)
    raise ValueError(value)


def _check_size(name: str, key: str, value: object, default: object) -> None:
    """Names a negative size, on which a game may misbehave without crashing in its trial run."""
    least = 1 if key.lower().endswith("players") else 0
    is_size = type(default) is int and default > 0 and "seed" not in key
    if is_size and isinstance(value, int) and value < least:
        raise UnsupportedGameError(
            f"The parameter {key} of {name} must be at least {least}; got {value}. If the game "
            "gives that a meaning, load it with pyspiel.load_game."
        )


def _game_type(name: str) -> pyspiel.GameType:
    for package in _PYTHON_GAMES:
        if name not in pyspiel.registered_names():
            importlib.import_module(package)
    game_types = {game_type.short_name: game_type for game_type in pyspiel.registered_games()}
    if name not in game_types:
        hint = _suggest(name, game_types) or (
            "Give a name from pyspiel.registered_names(), or the path of a Gambit file."
        )
        raise UnsupportedGameError(f"There is no game called {name!r}. {hint}")
    return game_types[name]


def _suggest(word: str, names: Iterable[str]) -> str:
    """Returns a sentence that offers the names nearest to `word`, or "" if none is near."""
    shortest_first = sorted(names, key=len)
    similar = difflib.get_close_matches(word.lower(), shortest_first)
    containing = [name for name in shortest_first if len(word) > 2 and word in name]
    nearest = list(dict.fromkeys(similar + containing))[:3]
    return f"Did you mean {' or '.join(nearest)}?" if nearest else ""
