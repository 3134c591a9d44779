"""Repeats a table of payoffs that OpenSpiel could not load by name."""

from collections.abc import Mapping
from typing import Any

import pyspiel

from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.saving.pickling import pickle_as, reduction_of
from efce_spiel.games.sources.parameters import checked_parameters
from efce_spiel.games.sources.tensor_game import (
    NamedTensorGame,
    action_values,
    exact_payoffs,
    table_parts,
)


def repeated_game(stage: pyspiel.Game, arguments: Mapping[str, object]) -> pyspiel.Game:
    """Returns OpenSpiel's "repeated_game" of a matrix or tensor game.

    Raises:
        UnsupportedGameError: One of the other parameters is wrong or missing.
    """
    others = {key: value for key, value in arguments.items() if key != "stage_game"}
    parameters = checked_parameters("repeated_game", others)
    del parameters["name"]
    if min(parameters.get("num_repetitions", 0), parameters.get("recall", 1)) < 1:
        raise UnsupportedGameError(
            f"repeated_game needs num_repetitions, and it and recall must be at least 1; got "
            f"{others}."
        )
    parts = table_parts(stage)
    values = action_values(stage) or parts["action_names"]
    parts["action_names"] = [_distinct(names) for names in parts["action_names"]]
    table = NamedTensorGame(**parts, exact=exact_payoffs(stage), values=values)
    game = pyspiel.create_repeated_game(table, parameters)
    pickle_as(game, (repeated_game, (table, parameters)))
    return game


def repetition_of(game: pyspiel.Game) -> tuple[NamedTensorGame, dict[str, Any]] | None:
    """Returns the stage and the parameters of a game that `repeated_game` made, or else None."""
    reduction = reduction_of(game)
    return reduction[1] if reduction and reduction[0] is repeated_game else None


def _distinct(names: list[str]) -> list[str]:
    """Players see earlier rounds by the actions' names, so equal names would hide a move."""
    if len(set(names)) == len(names):
        return names
    return [f"{name} #{action}".strip() for action, name in enumerate(names)]
