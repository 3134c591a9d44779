"""A game's recipe in a saved file."""

from typing import Any

import numpy as np

from efce_spiel.games.explicit_game import NodeTable
from efce_spiel.games.keys import Keying
from efce_spiel.games.recipes import GameRecipe, names_a_file
from efce_spiel.runtime.archive import Section

_NODE_INDICES = ("player", "infoset", "edge_bounds", "child", "action", "label")


def recipe_entries(recipe: GameRecipe) -> dict[str, Any]:
    described = {
        "form": recipe.form,
        "keying": recipe.keying.value,
        "turn_based": recipe.turn_based,
    }
    return described | recipe.parts


def read_recipe(section: Section) -> GameRecipe:
    form, keying = section.field("form", str), section.field("keying", str)
    section.require(form in _READERS, f"its game has the unknown form {form!r}")
    section.require(keying in [k.value for k in Keying], f"it has the unknown keying {keying!r}")
    parts = _READERS[form](section)
    return GameRecipe(form, parts, Keying(keying), section.field("turn_based", bool))


def _read_string(section: Section) -> dict[str, Any]:
    string = section.field("string", str)
    section.require(not names_a_file(string), "its game string names another file")
    return {"string": string}


def _read_python(section: Section) -> dict[str, Any]:
    return {name: section.field(name, str) for name in ("class", "string")}


def _read_names(section: Section) -> dict[str, Any]:
    return {"title": section.field("title", str), "player_names": section.strings("player_names")}


def _read_tensor(section: Section) -> dict[str, Any]:
    parts, names = _read_names(section), section.field("action_names", list)
    section.require(
        len(names) == len(parts["player_names"]) > 0
        and all(type(own) is list and own and all(type(n) is str for n in own) for own in names),
        "its game's actions are not lists of names, one for each player",
    )
    payoffs = section.array("payoffs", np.float64, (len(names), *map(len, names)))
    return parts | {"action_names": names, "payoffs": payoffs}


def _read_nodes(section: Section) -> dict[str, Any]:
    parts: dict[str, Any] = _read_names(section) | {
        "strings": section.strings("strings"),
        "probability": section.array("probability", np.float64, (None,)),
        "returns": section.array("returns", np.float64, (None, None)),
        **{name: section.array(name, np.int64, (None,)) for name in _NODE_INDICES},
    }
    NodeTable(**parts).validate()
    return parts


_READERS = {
    "string": _read_string,
    "python": _read_python,
    "tensor": _read_tensor,
    "nodes": _read_nodes,
}
