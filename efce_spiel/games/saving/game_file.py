"""Writes a game's recipe to a section of a saved file, and reads it back with every check."""

import re
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from efce_spiel.games.keys import Keying
from efce_spiel.games.saving.recipes import GameRecipe, names_a_file
from efce_spiel.games.sources.node_table import INDEX_FIELDS, NodeTable
from efce_spiel.runtime.archive import Section

_FRACTION = re.compile("-?[0-9a-f]{1,65536}/[1-9a-f][0-9a-f]{0,65535}")
_FORMS = ("string", "python", "tensor", "nodes")


def recipe_entries(recipe: GameRecipe) -> dict[str, Any]:
    """Returns the entries of the section that holds `recipe`."""
    described: dict[str, Any] = {
        "form": recipe.form,
        "keying": recipe.keying.value,
        "turn_based": recipe.turn_based,
    }
    if recipe.fractions:  # Unlike decimals, hexadecimals may have any length.
        described["fractions"] = [f"{f.numerator:x}/{f.denominator:x}" for f in recipe.fractions]
    return described | recipe.parts


def read_recipe(section: Section) -> GameRecipe:
    """Returns the recipe that a section holds.

    Raises:
        FileFormatError: The section is damaged.
    """
    form = section.field("form", str)
    keying = section.field("keying", str)
    keyings = [known.value for known in Keying]
    section.require(form in _FORMS, f"its game has the unknown form {form!r}")
    section.require(keying in keyings, f"it has the unknown keying {keying!r}")
    parts = _read_parts(section, form)
    turn_based = section.field("turn_based", bool)
    return GameRecipe(form, parts, Keying(keying), turn_based, fractions=_read_fractions(section))


def _read_fractions(section: Section) -> list[Fraction]:
    fractions = []
    for text in section.strings("fractions") if "fractions" in section else []:
        section.require(_FRACTION.fullmatch(text), "its game has a faulty fraction")
        fractions.append(Fraction(*(int(part, 16) for part in text.split("/"))))
        section.require(abs(fractions[-1]) <= sys.float_info.max, "its game has a huge fraction")
    return fractions


def _read_parts(section: Section, form: str) -> dict[str, Any]:
    if form == "python":
        return {name: section.field(name, str) for name in ("class", "string")}
    if form == "string":
        string = section.field("string", str)
        section.require(not names_a_file(string), "its game string names another file")
        return {"string": string}

    players = section.strings("player_names")
    parts: dict[str, Any] = {"title": section.field("title", str), "player_names": players}
    if form == "tensor":
        names = parts["action_names"] = section.field("action_names", list)
        section.require(
            len(names) == len(players) > 0 and all(map(_is_list_of_names, names)),
            "its game's actions are not lists of names, one for each player",
        )
        parts["payoffs"] = section.array("payoffs", np.float64, (len(players), *map(len, names)))
    else:
        parts["strings"] = section.strings("strings")
        parts["probability"] = section.array("probability", np.float64, (None,))
        parts["returns"] = section.array("returns", np.float64, (None, None))
        parts |= {name: section.array(name, np.int64, (None,)) for name in INDEX_FIELDS}
        NodeTable(**parts).validate()
    return parts


def _is_list_of_names(value: object) -> bool:
    return type(value) is list and len(value) > 0 and all(type(name) is str for name in value)
