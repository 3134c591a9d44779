"""The opening of a Gambit file, which the two formats share."""

from typing import NamedTuple

from efce_spiel.games.gambit.tokens import Tokens

_VERSIONS = {"efg": "2", "nfg": "1"}


class Header(NamedTuple):
    """What a file says before its game. `is_tree` tells an EFG file from an NFG file."""

    is_tree: bool
    title: str
    player_names: list[str]


def read_header(tokens: Tokens) -> Header:
    """Reads `EFG 2 R "title" { "player" ... }`, or the same after `NFG 1`."""
    kind = tokens.take_word(
        tuple(_VERSIONS),
        "EFG or NFG as the first word",
        "Save the game from Gambit as an .efg, .nfg or .gbt file.",
    )
    tokens.take_word((_VERSIONS[kind],), f"the version {_VERSIONS[kind]} after {kind.upper()}")
    # R is for rational numbers and D for decimal ones, but files mix them freely.
    tokens.take_word(("r", "d"), "R or D after the version")
    title = tokens.take_string("the title")
    names = [
        name if name.strip() else f"Player {number}"
        for number, name in enumerate(tokens.take_names("a player"), start=1)
    ]
    return Header(kind == "efg", title, names)
