"""Describes a game well enough to rebuild it elsewhere: in a file, a pickle or a worker.

Such a description is a *recipe*. Pyspiel's own pickles hold only a game's string, which is not
enough: all .efg games share one, and a custom matrix game may bear any name. So a recipe uses the
string only after the game that it loads has been compared with the real one.
"""

import dataclasses
import pickle
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import pyspiel

from efce_spiel.games.checking.consistency import is_users_class
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.histories import action_name, all_states, successors
from efce_spiel.games.keys import Keying, inner_state, key_function
from efce_spiel.games.quiet import quiet_openspiel
from efce_spiel.games.saving import pickling
from efce_spiel.games.sources.exact_numbers import ExactArrays
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.loading import load_registered_game, string_rebuilds
from efce_spiel.games.sources.node_table import CHANCE, NodeTable, TableWriter
from efce_spiel.games.sources.repeated import repeated_game, repetition_of
from efce_spiel.games.sources.tensor_game import (
    NamedTensorGame,
    action_values,
    exact_payoffs,
    table_parts,
)


@dataclasses.dataclass(frozen=True)
class GameRecipe:
    """How to rebuild a game.

    Attributes:
        form: "string", "tensor", "nodes", or "python" for a class that only its author has.
        parts: The plain values and arrays that this form needs.
        keying: The keying that suits the rebuilt game.
        turn_based: Whether to convert the game that `parts` describe.
        python_game: For the form "python", the game itself. It is never written to a file.
        values: Those of the moves: by edge for "nodes", and by player and action for "tensor".
        fractions, exact: For "nodes" and "tensor", see `exact_numbers`.
        repetition: For the form "tensor", the parameters with which it is repeated, if it is.
    """

    form: str
    parts: dict[str, Any]
    keying: Keying
    turn_based: bool = False
    python_game: pyspiel.Game | None = None
    values: list[Any] | None = None
    fractions: Sequence[Fraction] = ()
    exact: ExactArrays | None = None
    repetition: dict[str, Any] | None = None

    def build(self) -> pyspiel.Game:
        """Returns the game. No code is imported for it, other than OpenSpiel's own games."""
        if self.form == "string":
            game = load_registered_game(self.parts["string"])
        elif self.form == "tensor":
            game = NamedTensorGame(
                **self.parts, fractions=self.fractions, exact=self.exact, values=self.values
            )
            if self.repetition is not None:
                game = repeated_game(game, self.repetition)
        elif self.form == "nodes":
            game = ExplicitGame(NodeTable(**self.parts), self.values, self.fractions, self.exact)
        else:
            game = self.python_game
        return sequential_form(game) if self.turn_based else game

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"python_game": pickling.pickled_game(self.python_game)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, python_game=pickle.loads(state["python_game"]))


def recipe_for(game: pyspiel.Game, keying: Keying) -> GameRecipe:
    """Returns the shortest recipe that rebuilds `game`."""
    root = game.new_initial_state()
    turn_based = isinstance(root, pyspiel.TurnBasedSimultaneousState)
    inner = inner_state(root).get_game() if turn_based else game
    if isinstance(inner, ExplicitGame):
        parts = vars(inner.nodes)
        return GameRecipe(
            "nodes",
            parts,
            keying,
            values=inner.values,
            fractions=inner.fractions,
            exact=inner.exact,
        )
    if repetition := repetition_of(inner):
        stage, parameters = repetition
        recipe = _table_recipe(stage, keying, turn_based)
        return dataclasses.replace(recipe, repetition=parameters)
    if is_users_class(type(inner)):
        parts = {"class": type(inner).__qualname__, "string": str(inner)}
        return GameRecipe("python", parts, keying, turn_based, inner)
    if string_rebuilds(inner):
        return GameRecipe("string", {"string": str(inner)}, keying, turn_based)
    if isinstance(inner, pyspiel.MatrixGame | pyspiel.TensorGame):
        return _table_recipe(inner, keying, turn_based)
    return snapshot_recipe(game, keying)


def _table_recipe(game: pyspiel.Game, keying: Keying, turn_based: bool) -> GameRecipe:
    fractions = game.fractions if isinstance(game, NamedTensorGame) else ()
    parts = table_parts(game)
    kept: dict[str, Any] = {
        "fractions": fractions,
        "exact": exact_payoffs(game),
        "values": action_values(game),
    }
    return GameRecipe("tensor", parts, keying, turn_based, **kept)


def snapshot_recipe(game: pyspiel.Game, keying: Keying) -> GameRecipe:
    """Returns a recipe that lists every node, with keys as infostate strings."""
    game = sequential_form(game)
    key_of = key_function(keying, game.new_initial_state())
    writer = TableWriter([""] * game.num_players())
    with quiet_openspiel():  # Once for all the names, which is cheaper than once for each.
        for state in all_states(game):
            if state.is_terminal():
                writer.add_terminal(state.returns())
                continue
            player = int(state.current_player())
            actions = successors(state)
            labels = [action_name(state, player, action) for action in actions]
            if player == CHANCE:
                probabilities = [probability for _, probability in state.chance_outcomes()]
                writer.add(CHANCE, "", actions, labels, probabilities)
            else:
                writer.add(player, key_of(state, player), actions, labels)
    return GameRecipe("nodes", vars(writer.table(game.get_type().long_name)), Keying.STRINGS)
