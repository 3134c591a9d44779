"""Writes a game's recipe to a section of a saved file, and reads it back with every check."""

import itertools
import re
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from efce_spiel.games.keys import Keying
from efce_spiel.games.saving.move_values import from_text, to_text
from efce_spiel.games.saving.recipes import GameRecipe
from efce_spiel.games.sources.exact_numbers import (
    Exact,
    ExactArrays,
    ExactNumbers,
    from_hex,
    to_hex,
)
from efce_spiel.games.sources.loading import names_a_file
from efce_spiel.games.sources.node_table import INDEX_FIELDS, NodeTable
from efce_spiel.runtime.archive import Section

_FRACTION = re.compile("-?[0-9a-f]{1,65536}/[1-9a-f][0-9a-f]{0,65535}")
_ARRAYS_OF_NUMBERS = ("payoffs", "probability", "returns")
_LARGEST = int(sys.float_info.max)
_FORMS = ("string", "python", "tensor", "nodes")


def recipe_entries(recipe: GameRecipe) -> dict[str, Any]:
    """Returns the entries of the section that holds `recipe`."""
    described: dict[str, Any] = {
        "form": recipe.form,
        "keying": recipe.keying.value,
        "turn_based": recipe.turn_based,
    }
    if recipe.fractions:
        described["fractions"] = list(map(to_hex, recipe.fractions))
    for name, exact in (recipe.exact or {}).items():
        described[f"{name}_pool"] = list(map(to_hex, exact.pool))
        described[f"{name}_index"] = exact.index
    if recipe.values:
        values = itertools.chain(*recipe.values) if recipe.form == "tensor" else recipe.values
        pool: dict[str, int] = {}
        index = [pool.setdefault(to_text(value), len(pool)) for value in values]
        described |= {"values_pool": list(pool), "values_index": np.array(index, np.int64)}
    if recipe.repetition is not None:
        described["repetition"] = recipe.repetition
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
    fractions = _read_fractions(section, "fractions") if "fractions" in section else []
    return GameRecipe(
        form,
        parts,
        Keying(keying),
        section.field("turn_based", bool),
        values=_read_values(section, parts) if "values_pool" in section else None,
        fractions=list(map(Fraction, fractions)),
        exact=_read_exact(section, parts) if section.version >= 5 else None,
        repetition=section.field("repetition", dict) if "repetition" in section else None,
    )


def _read_values(section: Section, parts: dict[str, Any]) -> list[Any]:
    texts = section.strings("values_pool")
    counts = list(map(len, parts.get("action_names", [])))
    index = section.array("values_index", np.int64, (sum(counts) or len(parts.get("label", [])),))
    section.require(
        ((index >= 0) & (index < len(texts))).all(), "game.values_index is out of range"
    )
    try:
        pool = list(map(from_text, texts))
    except (ArithmeticError, RecursionError, TypeError, ValueError) as error:
        raise section.error("a move of its game has a faulty value") from error
    values = (pool[position] for position in index.tolist())
    return [list(itertools.islice(values, count)) for count in counts] or list(values)


def _read_exact(section: Section, parts: dict[str, Any]) -> ExactArrays:
    exact = {}
    for name in _ARRAYS_OF_NUMBERS:
        if name in parts and f"{name}_pool" in section:
            floats = parts[name].ravel()
            pool = _read_fractions(section, f"{name}_pool")
            index = section.array(f"{name}_index", np.int64, floats.shape)
            is_in_range = ((index >= -1) & (index < len(pool))).all()
            section.require(is_in_range, f"game.{name}_index is out of range")
            # Scaling the chances of a node to sum to 1 may have rounded them more than once.
            rounded = np.array(pool, np.float64)[index[index >= 0]]
            with np.errstate(over="ignore"):
                agree = np.allclose(rounded, floats[index >= 0], rtol=1e-14, atol=1e-320)
            section.require(agree, f"game.{name}_pool disagrees with the floats")
            exact[name] = ExactNumbers(pool, index)
    return exact


def _read_fractions(section: Section, name: str) -> list[Exact]:
    fractions = []
    for text in section.strings(name):
        section.require(_FRACTION.fullmatch(text), "its game has a faulty fraction")
        fractions.append(from_hex(text))
        section.require(-_LARGEST <= fractions[-1] <= _LARGEST, "its game has a huge fraction")
    return fractions


def _read_parts(section: Section, form: str) -> dict[str, Any]:
    if form == "python":
        return {name: section.field(name, str) for name in ("class", "string")}
    if form == "string":
        string = section.field("string", str)
        section.require(not names_a_file(string), "its game string names another file")
        return {"string": string}

    players = section.strings("player_names")
    section.require(players, "its game has no players")
    parts: dict[str, Any] = {"title": section.field("title", str), "player_names": players}
    if form == "tensor":
        names = parts["action_names"] = section.field("action_names", list)
        section.require(
            len(names) == len(players) and all(map(_is_list_of_names, names)),
            "its game's actions are not lists of names, one for each player",
        )
        parts["payoffs"] = section.array("payoffs", np.float64, (len(players), *map(len, names)))
    else:
        parts["strings"] = section.strings("strings")
        parts["returns"] = section.array("returns", np.float64, (None, len(players)))
        nodes = len(parts["returns"])
        parts["probability"] = section.array("probability", np.float64, (nodes - 1,))
        lengths = {"player": nodes, "infoset": nodes, "edge_bounds": nodes + 1}
        for name in INDEX_FIELDS:  # The others are by edge.
            parts[name] = section.array(name, np.int64, (lengths.get(name, nodes - 1),))
        NodeTable(**parts).validate()
    return parts


def _is_list_of_names(value: object) -> bool:
    return type(value) is list and len(value) > 0 and all(type(name) is str for name in value)
