"""A one-shot game written out as a tensor of payoffs."""

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from efce_spiel.games.histories import action_name
from efce_spiel.games.saving.move_values import from_text, to_text
from efce_spiel.games.sources.declarations import classify_utility
from efce_spiel.games.sources.exact_numbers import (
    ExactArrays,
    ExactNumbers,
    from_hex,
    migrated,
    to_hex,
)

# The payoffs take an axis for each player and one more, and NumPy 1 allows 32.
MAX_PLAYERS = 31


class NamedTensorGame(pyspiel.TensorGame):
    """A one-shot simultaneous game that keeps the names of its players and can be pickled.

    `action_names` has a list of labels for each player, which may repeat or be empty.
    `payoffs` has the shape (players, actions of player 0, actions of player 1, ...), and is
    finite. The caller checks that, since OpenSpiel reads out of bounds on any other shape.
    `values` may give each player's actions values, to stand for their labels in `moves`.
    `exact_numbers` explains `fractions` and `exact`.
    """

    def __init__(
        self,
        title: str,
        player_names: Sequence[str],
        action_names: Sequence[Sequence[str]],
        payoffs: ArrayLike,
        fractions: Sequence[Fraction] = (),
        exact: ExactArrays | None = None,
        values: Sequence[Sequence[Any]] | None = None,
    ) -> None:
        table = np.asarray(payoffs, dtype=np.float64)
        players = len(player_names)
        if exact is None:
            exact = migrated(fractions, payoffs=table)
        values = values or action_names
        spelled = json.dumps([list(map(to_text, own)) for own in values])
        by_player = table.reshape(players, -1)
        game_type = pyspiel.GameType(
            short_name="named_tensor_game",
            long_name=title,
            dynamics=pyspiel.GameType.Dynamics.SIMULTANEOUS,
            chance_mode=pyspiel.GameType.ChanceMode.DETERMINISTIC,
            information=pyspiel.GameType.Information.ONE_SHOT,
            utility=classify_utility(by_player.T)[0],
            reward_model=pyspiel.GameType.RewardModel.TERMINAL,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=True,
            provides_information_state_tensor=True,
            provides_observation_string=False,
            provides_observation_tensor=False,
            parameter_specification=_as_text(exact) | {"values": spelled},
        )
        super().__init__(game_type, {}, [list(names) for names in action_names], by_player.tolist())
        self.player_names = list(player_names)
        self.fractions = list(fractions)
        self.values = [list(own) for own in values]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        parts = table_parts(self).values()
        return type(self), (*parts, self.fractions, exact_payoffs(self), self.values)


def _as_text(exact: ExactArrays) -> dict[str, str]:
    """The exact payoffs, in a form that the C++ half of a game can hold.

    After `game = pyspiel.convert_to_turn_based(game)`, that half is all that is left of a table.
    """
    if not exact:
        return {}
    return {
        "exact_pool": " ".join(map(to_hex, exact["payoffs"].pool)),
        "exact_index": exact["payoffs"].index.tobytes().hex(),
    }


def exact_payoffs(game: pyspiel.MatrixGame | pyspiel.TensorGame) -> ExactArrays:
    """Returns what the floats of a table have lost. OpenSpiel's own were given as floats."""
    text = game.get_type().parameter_specification
    if "exact_pool" not in text:
        return {}
    pool = list(map(from_hex, text["exact_pool"].split()))
    index = np.frombuffer(bytes.fromhex(text["exact_index"]), np.int64)
    return {"payoffs": ExactNumbers(pool, index)}


def action_values(game: pyspiel.Game) -> list[list[Any]] | None:
    """Returns the values of each player's actions, or None if the game is no table of ours."""
    if isinstance(game, NamedTensorGame):
        return game.values
    if not isinstance(game, pyspiel.TensorGame):
        return None
    spelled = game.get_type().parameter_specification.get("values")  # See `_as_text`.
    return spelled and [list(map(from_text, own)) for own in json.loads(spelled)]


def table_parts(game: pyspiel.MatrixGame | pyspiel.TensorGame) -> dict[str, Any]:
    """Returns, in order, the arguments of the `NamedTensorGame` that equals this game."""
    players = range(game.num_players())
    root = game.new_initial_state()
    return {
        "title": game.get_type().long_name,
        "player_names": getattr(game, "player_names", [""] * len(players)),
        "action_names": [
            [action_name(root, player, action) for action in root.legal_actions(player)]
            for player in players
        ],
        "payoffs": np.array([game.player_utilities(player) for player in players], np.float64),
    }
