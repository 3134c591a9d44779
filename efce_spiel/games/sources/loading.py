"""Loads a game from an OpenSpiel name or game string, or from a Gambit file."""

import os
from collections.abc import Mapping
from typing import TypeGuard

import pyspiel

from efce_spiel.defaults import GAME_SUFFIXES, MAX_FILE_BYTES
from efce_spiel.errors import EFCESpielError, InvalidInputError, UnsupportedGameError
from efce_spiel.games.checking.comparison import behave_alike
from efce_spiel.games.checking.crashes import build_safely
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.gambit import read_game_file
from efce_spiel.games.gambit.files import is_game_text, read_game_text
from efce_spiel.games.quiet import first_line
from efce_spiel.games.sources.declarations import is_registered
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.parameters import FILE_GAMES, checked_parameters, split_game_string
from efce_spiel.games.sources.repeated import repeated_game

_Source = str | os.PathLike[str]


def load_game(
    name: _Source,
    parameters: Mapping[str, object] | None = None,
    *,
    max_bytes: float = MAX_FILE_BYTES,
) -> pyspiel.Game:
    """Loads one of OpenSpiel's games, or a Gambit file.

    It takes what `pyspiel.load_game` takes, and is more forgiving. It reads each parameter as the
    type that the game expects, allows spaces and quotes, and finds the games that OpenSpiel has in
    Python. Parameters on which OpenSpiel would crash give an error instead.

    Args:
        name: A game's name, a game string such as "kuhn_poker(players=3)", or the path or
            the text of an .efg, .nfg or .gbt file.
        parameters: The game's parameters, by name. A game within a game may be given as a string,
            as a `pyspiel.Game`, or as a dict with a "name". The `stage_game` of "repeated_game" may
            also be a game from arrays, or the path of an .nfg file. Where OpenSpiel wants a list
            written as text, such as "[1;2]", a list will do.
        max_bytes: The limit on the size of a file, and of the table of payoffs that it expands to.

    Returns:
        The game. If a file gives it no title, it goes by the file's name.

    Raises:
        UnsupportedGameError: The name or a parameter is wrong.
        FileFormatError: The file is missing or malformed.
        GameTooLargeError: The file exceeds `max_bytes`.
        InvalidInputError: An argument has the wrong type, or a file is given parameters.

    Example:
        >>> load_game("kuhn_poker(players=3)").num_players()
        3
        >>> load_game("kuhn_poker", {"players": 4}).num_players()
        4
    """
    if not isinstance(name, str | os.PathLike):
        raise InvalidInputError(
            f"load_game takes a game string or a path; got {type(name).__name__}."
        )
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InvalidInputError(
            f"parameters must be a dict, such as {{'players': 3}}; got {type(parameters).__name__}."
        )

    if isinstance(name, os.PathLike) or _is_path(name) or is_game_text(name):
        if parameters:
            raise InvalidInputError(f"A game file takes no parameters; got {dict(parameters)}.")
        if isinstance(name, str) and not _is_path(name):
            return read_game_text(name, max_bytes=max_bytes)
        return read_game_file(name, max_bytes=max_bytes)
    game_name, arguments = split_game_string(name, parameters)
    if game_name in FILE_GAMES and arguments.keys() == {"filename"}:
        return read_game_file(str(arguments["filename"]), max_bytes=max_bytes)
    if game_name == "repeated_game":
        stage = arguments.get("stage_game")
        if _names_file(stage):
            stage = load_game(stage, max_bytes=max_bytes)
        is_table = isinstance(stage, pyspiel.MatrixGame | pyspiel.TensorGame)
        if is_table and not string_rebuilds(stage):
            return repeated_game(stage, arguments)
        if isinstance(stage, ExplicitGame):
            raise UnsupportedGameError(
                "The stage_game is a tree, but repeated_game needs one in which all players move "
                "once and at the same time. Save it as an .nfg file, or use game_from_arrays."
            )
    return load_registered_game(name, parameters)


def load_registered_game(text: str, parameters: Mapping[str, object] | None = None) -> pyspiel.Game:
    """Loads a game string, which is never taken for a path, with any further `parameters`.

    Raises:
        UnsupportedGameError: The name or a parameter is wrong.
    """
    checked = checked_parameters(*split_game_string(text, parameters))
    shown = f"{text!r} with {dict(parameters)}" if parameters else repr(text)
    try:
        return build_safely(checked, shown)
    except (EFCESpielError, TimeoutError):
        raise
    except Exception as error:  # Games in Python raise whatever they like.
        raise UnsupportedGameError(
            f"OpenSpiel cannot build {shown}: {first_line(error)}. Check its parameters."
        ) from error


def names_a_file(string: str) -> bool:
    """Whether a game string refers to a file, which may be gone or different when it is loaded."""
    arguments = string.partition("(")[2]
    for left_empty in ("file=,", "file=)"):
        arguments = arguments.replace(left_empty, "")
    return "file" in arguments


def string_rebuilds(game: pyspiel.Game) -> bool:
    """Whether a game is the one that its string loads. A table of payoffs may bear any name."""
    string = str(game)
    is_from_file = names_a_file(string) or any(name in string for name in FILE_GAMES)
    if is_from_file or not is_registered(game):
        return False
    try:
        rebuilt = load_registered_game(string)
        return behave_alike(sequential_form(game), sequential_form(rebuilt))
    except EFCESpielError:
        return False


def _names_file(value: object) -> TypeGuard[_Source]:
    if isinstance(value, str):
        return _is_path(value) or value.partition("(")[0].strip() in FILE_GAMES
    return isinstance(value, os.PathLike)


def _is_path(text: str) -> bool:
    if text.lower().endswith(GAME_SUFFIXES):
        return True
    return text not in pyspiel.registered_names() and os.path.isfile(text)
