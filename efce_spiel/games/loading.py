"""Loads a game from an OpenSpiel game string or a Gambit file."""

import difflib
import importlib
import os
from collections.abc import Iterable

import pyspiel

from efce_spiel.errors import InvalidInputError, UnsupportedGameError
from efce_spiel.games.gambit import DEFAULT_MAX_BYTES, SUFFIXES, read_game_file
from efce_spiel.games.quiet import first_line, quiet_openspiel

# OpenSpiel's own readers misread some files and crash on others, so ours stand in.
_FILE_GAMES = ("efg_game", "nfg_game")
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_KINDS = {bool: "True or False", int: "a whole number", float: "a number"}


def load_game(
    name_or_path: str | os.PathLike[str], *, max_bytes: float = DEFAULT_MAX_BYTES
) -> pyspiel.Game:
    """Loads a game string such as "kuhn_poker(players=3)", or an .efg or .nfg file.

    Unlike `pyspiel.load_game`, it reads each parameter as the type that the game expects, allows
    spaces and quotes, and finds the games that OpenSpiel has in Python. `max_bytes` limits the
    size of a file, and of the table of payoffs that it expands to.

    Raises:
        UnsupportedGameError: the name or a parameter is wrong.
        FileFormatError: the file is missing or malformed.
        GameTooLargeError: the file exceeds `max_bytes`.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        raise InvalidInputError(
            f"load_game takes a game string or a path; got {type(name_or_path).__name__}."
        )
    if isinstance(name_or_path, os.PathLike) or _is_path(name_or_path):
        return read_game_file(name_or_path, max_bytes=max_bytes)
    name, arguments = _split(name_or_path)
    if name in _FILE_GAMES and arguments.keys() == {"filename"}:
        return read_game_file(arguments["filename"], max_bytes=max_bytes)
    return load_registered_game(name_or_path)


def load_registered_game(text: str) -> pyspiel.Game:
    """Loads a game string, which is never taken for a path."""
    parameters = _parse(text)
    try:
        with quiet_openspiel():
            return pyspiel.load_game(parameters.pop("name"), parameters)
    except Exception as error:  # Games in Python raise whatever they like.
        raise UnsupportedGameError(
            f"OpenSpiel cannot build {text!r}: {first_line(error)}. Check its parameters."
        ) from error


def _is_path(text: str) -> bool:
    if text.lower().endswith(SUFFIXES):
        return True
    return text not in pyspiel.registered_names() and os.path.isfile(text)


def _split(text: str) -> tuple[str, dict[str, str]]:
    """The name and the unparsed arguments of "name(key=value, ...)"."""
    name, opened, rest = text.strip().partition("(")
    pieces, depth = [""], 0
    for character in rest[:-1]:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += character
    pairs = [piece.partition("=") for piece in pieces if piece.strip()]
    arguments = {key.strip(): _unquoted(value.strip()) for key, equals, value in pairs if equals}
    if depth or (opened and not rest.endswith(")")) or len(arguments) != len(pairs):
        raise UnsupportedGameError(
            f"Cannot read the game string {text!r}. Write name(key=value,...), each key once."
        )
    return name.strip(), arguments


def _unquoted(value: str) -> str:
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def _parse(text: str) -> dict[str, object]:
    name, arguments = _split(text)
    if name in _FILE_GAMES and arguments:
        raise UnsupportedGameError(
            f"{text!r} would go through OpenSpiel's reader, which misreads many files. "
            "Pass the file's path as the game."
        )
    defaults = _game_type(name).parameter_specification
    parameters: dict[str, object] = {"name": name}
    for key, value in arguments.items():
        if key not in defaults:
            hint = _suggest(key, defaults) or f"It takes: {', '.join(sorted(defaults)) or 'none'}."
            raise UnsupportedGameError(f"{name} has no parameter {key!r}. {hint}")
        try:
            parameters[key] = _convert(value, defaults[key])
        except (KeyError, ValueError, OverflowError):
            raise UnsupportedGameError(
                f"The parameter {key} of {name} must be {_KINDS[type(defaults[key])]}; "
                f"got {value!r}."
            ) from None
        _check_size(name, key, parameters[key], defaults[key])
    return parameters


def _check_size(name: str, key: str, value: object, default: object) -> None:
    """Many games take a negative size, or no players, on trust and then crash the process."""
    least = 1 if key.lower().endswith("players") else 0
    is_size = type(default) is int and default > 0 and "seed" not in key
    if is_size and isinstance(value, int) and value < least:
        raise UnsupportedGameError(
            f"The parameter {key} of {name} must be at least {least}; got {value}. If the game "
            "gives that a meaning, load it with pyspiel.load_game."
        )


def _convert(value: str, default: object) -> object:
    if isinstance(default, dict):
        return _parse(value)
    if isinstance(default, bool):
        return _BOOLEANS[value.lower()]
    if isinstance(default, int):
        if not float(value).is_integer() or abs(float(value)) >= 2**31:
            raise ValueError(value)
        return int(float(value))
    return float(value) if isinstance(default, float) else value


def _game_type(name: str) -> pyspiel.GameType:
    for package in ("open_spiel.python.games", "open_spiel.python.mfg.games"):
        if name not in pyspiel.registered_names():
            importlib.import_module(package)
    game_types = {game_type.short_name: game_type for game_type in pyspiel.registered_games()}
    if name not in game_types:
        hint = _suggest(name, game_types) or (
            "Give a name from pyspiel.registered_names(), or the path of an .efg or .nfg file."
        )
        raise UnsupportedGameError(f"There is no game called {name!r}. {hint}")
    return game_types[name]


def _suggest(word: str, names: Iterable[str]) -> str:
    containing = [name for name in sorted(names, key=len) if len(word) > 2 and word in name]
    nearest = dict.fromkeys(difflib.get_close_matches(word.lower(), list(names)) + containing)
    return f"Did you mean {' or '.join(list(nearest)[:3])}?" if nearest else ""
