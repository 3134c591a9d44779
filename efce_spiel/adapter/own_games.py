"""Recognises a game of OpenSpiel's own, which another process can load from its parameters."""

from typing import Any

import pyspiel

from efce_spiel.games.keys import inner_state
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel
from efce_spiel.games.saving.pickling import is_python_game
from efce_spiel.games.sources.declarations import is_registered
from efce_spiel.games.sources.loading import names_a_file

# What shows, in a game's string, that C++ cannot rebuild it: rules from a text, payoffs that are
# drawn during play, or a wrapper around a game in Python.
_NOT_FIXED_BY_PARAMETERS = ("efg_game", "add_noise", "=python_")


def exact_parameters(game: pyspiel.Game) -> dict[str, Any] | None:
    """Returns the parameters and the "name" that load a C++ game, or None if there are none.

    The game's string would not do, because it rounds numbers and forgets types.
    """
    root = game.new_initial_state()
    inner = inner_state(root).get_game()
    # A table of payoffs may bear any name, even that of a registered game.
    is_table = isinstance(inner, pyspiel.MatrixGame | pyspiel.TensorGame)
    if is_table or is_python_game(inner) or not is_registered(game):
        return None
    string = str(game)
    if names_a_file(string) or any(sign in string for sign in _NOT_FIXED_BY_PARAMETERS):
        return None
    name = game.get_type().short_name
    # Some games list defaults that they would refuse to be given.
    accepted = _accepted_parameters(name)
    parameters = {key: value for key, value in game.get_parameters().items() if key in accepted}
    try:
        with quiet_openspiel():
            rebuilt = pyspiel.load_game(name, parameters)
            rebuilt.new_initial_state()  # A game notes a default when it first looks it up.
    except GAME_FAULTS:  # It was made by a function, from another game.
        return None
    is_same = rebuilt.get_parameters() == game.get_parameters()
    return parameters | {"name": name} if is_same else None


def _accepted_parameters(name: str) -> dict[str, Any]:
    """A wrapper's own type will not tell, since it is a copy of the wrapped game's."""
    return next(
        game_type.parameter_specification
        for game_type in pyspiel.registered_games()
        if game_type.short_name == name
    )


def is_openspiels_own(game: pyspiel.Game) -> bool:
    """Whether OpenSpiel has this game, in C++ or in Python."""
    if is_python_game(game):
        return type(game).__module__.startswith("open_spiel.")
    return exact_parameters(game) is not None
