"""Describes a game well enough to rebuild it elsewhere: in a file, a pickle or a worker.

Pyspiel's own pickles hold only a game's string. All .efg games share one, and a custom matrix game
may bear any name, so a string is used only after the game that it loads has been compared.
"""

import dataclasses
import io
import pickle
from typing import Any

import cloudpickle
import numpy as np
import pyspiel

from efce_spiel.errors import EFCESpielError, InvalidInputError
from efce_spiel.games.comparison import behave_alike
from efce_spiel.games.explicit_game import ExplicitGame, NamedTensorGame, NodeTable
from efce_spiel.games.keys import KeyedGame, Keying, inner_state, type_fields
from efce_spiel.games.loading import load_registered_game
from efce_spiel.games.snapshot import snapshot
from efce_spiel.games.support import sequential_form

_INFO_FIELDS = (
    *("num_distinct_actions", "max_chance_outcomes", "num_players", "min_utility"),
    *("max_utility", "utility_sum", "max_game_length"),
)


@dataclasses.dataclass(frozen=True)
class GameRecipe:
    """How to rebuild a game.

    Attributes:
        form: "string", "tensor", "nodes", or "python" for a class that only its author has.
        parts: plain values and arrays, by form.
        keying: what suits the rebuilt game.
        turn_based: whether to convert the game that `parts` describe.
        python_game: for the form "python", the game itself. It is never written to a file.
    """

    form: str
    parts: dict[str, Any]
    keying: Keying
    turn_based: bool = False
    python_game: pyspiel.Game | None = None

    def build(self) -> pyspiel.Game:
        if self.form == "string":
            game = load_registered_game(self.parts["string"])
        elif self.form == "tensor":
            game = NamedTensorGame(**self.parts)
        elif self.form == "nodes":
            game = ExplicitGame(NodeTable(**self.parts))
        else:
            game = self.python_game
        return sequential_form(game) if self.turn_based else game

    def __getstate__(self) -> dict[str, Any]:
        buffer = io.BytesIO()
        try:
            _GamePickler(buffer).dump(self.python_game)
        except (TypeError, pickle.PicklingError) as error:
            raise InvalidInputError(
                f"The game {self.parts['class']} cannot be sent to another process: {error}. "
                "Keep only attributes that can be pickled, or give it a __reduce__."
            ) from error
        return vars(self) | {"python_game": buffer.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, python_game=pickle.loads(state["python_game"]))


def recipe_for(game: pyspiel.Game, keying: Keying) -> GameRecipe:
    root = game.new_initial_state()
    turn_based = isinstance(root, pyspiel.TurnBasedSimultaneousState)
    inner = inner_state(root).get_game() if turn_based else game
    if isinstance(inner, ExplicitGame):
        return GameRecipe("nodes", _node_parts(inner.nodes), keying)
    if _is_users_class(inner):
        parts = {"class": type(inner).__qualname__, "string": str(inner)}
        return GameRecipe("python", parts, keying, turn_based, inner)
    if _string_rebuilds(inner):
        return GameRecipe("string", {"string": str(inner)}, keying, turn_based)
    if isinstance(inner, pyspiel.MatrixGame | pyspiel.TensorGame):
        return GameRecipe("tensor", _tensor_parts(inner), keying, turn_based)
    return snapshot_recipe(game, keying)


def snapshot_recipe(game: pyspiel.Game, keying: Keying) -> GameRecipe:
    """Returns a recipe that lists every node, and so depends on nothing else."""
    nodes = snapshot(sequential_form(game), keying)
    return GameRecipe("nodes", _node_parts(nodes), Keying.STRINGS)


def _is_users_class(game: pyspiel.Game) -> bool:
    is_known = type(game).__module__.partition(".")[0] in ("pyspiel", "open_spiel")
    return not is_known and not isinstance(game, KeyedGame | NamedTensorGame)


def names_a_file(string: str) -> bool:
    """A file may be gone when the game is next loaded, or may never have been a game."""
    return "file" in string.partition("(")[2].replace("file=,", "").replace("file=)", "")


def _string_rebuilds(game: pyspiel.Game) -> bool:
    string = str(game)
    if isinstance(game, NamedTensorGame) or "efg_game" in string or names_a_file(string):
        return False
    try:
        return behave_alike(sequential_form(game), sequential_form(load_registered_game(string)))
    except EFCESpielError:
        return False


def _node_parts(nodes: NodeTable) -> dict[str, Any]:
    return {field.name: getattr(nodes, field.name) for field in dataclasses.fields(nodes)}


def _tensor_parts(game: pyspiel.MatrixGame | pyspiel.TensorGame) -> dict[str, Any]:
    players, root = range(game.num_players()), game.new_initial_state()
    return {
        "title": game.get_type().long_name,
        "player_names": getattr(game, "player_names", [""] * len(players)),
        "action_names": [
            [root.action_to_string(player, action) for action in root.legal_actions(player)]
            for player in players
        ],
        "payoffs": np.array([game.player_utilities(player) for player in players]),
    }


class _GamePickler(cloudpickle.Pickler):
    """Pickles a Python game by its attributes, and a class from a notebook by its code."""

    def reducer_override(self, value: Any) -> Any:
        if value is type(pyspiel.Game):  # Pybind11's metaclass cannot be imported by name.
            return type, (pyspiel.Game,)
        if isinstance(value, pyspiel.GameInfo):
            return _game_info, ({name: getattr(value, name) for name in _INFO_FIELDS},)
        is_python_game = isinstance(value, pyspiel.Game) and hasattr(value, "__dict__")
        if is_python_game and "__reduce__" not in {n for c in _own_classes(value) for n in vars(c)}:
            info = {name: getattr(pyspiel.Game, name)(value) for name in _INFO_FIELDS}
            base = (type(value), type_fields(value.get_type()), info, value.get_parameters())
            return _blank_game, base, vars(value), None, None, _set_attributes
        return super().reducer_override(value)


def _own_classes(game: pyspiel.Game) -> tuple[type, ...]:
    lineage = type(game).__mro__
    return lineage[: lineage.index(pyspiel.Game)]


def _game_info(fields: dict[str, Any]) -> pyspiel.GameInfo:
    return pyspiel.GameInfo(**fields)


def _blank_game(
    kind: Any, game_type: dict[str, Any], info: dict[str, Any], parameters: dict[str, Any]
) -> pyspiel.Game:
    game = kind.__new__(kind)
    pyspiel.Game.__init__(game, pyspiel.GameType(**game_type), _game_info(info), parameters)
    return game


def _set_attributes(game: pyspiel.Game, attributes: dict[str, Any]) -> None:
    vars(game).update(attributes)
