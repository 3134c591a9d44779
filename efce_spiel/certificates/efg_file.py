"""`save_game`: a game as a Gambit tree, with the numbers and the order of the checker's reading."""

import json
import os
import re
from collections.abc import Iterator

import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.checker import spell
from efce_spiel.errors import InvalidInputError, check_path
from efce_spiel.games.gambit.tokens import JSON_NAMES_MARK
from efce_spiel.games.histories import action_name, all_states, successors
from efce_spiel.runtime.atomic_files import replacing

# What Gambit refuses or misreads even in a JSON string: a backslash, a space at either end or
# after another, and the name that it keeps for itself.
_UNFIT_FOR_GAMBIT = re.compile(r"\\\\|\A | \Z|(?<= ) |\AC(?=hance\Z)")


def save_game(game: pyspiel.Game | GameTree, path: str | os.PathLike[str]) -> None:
    """Writes a game as an .efg file, for `load_game`, `checker.py` and Gambit.

    Every number is written as the integer or ratio that a proof reads it as. So the file has the
    same equilibria, and a certificate of the game holds for the file too.

    Args:
        game: A `pyspiel.Game`, or a `GameTree` built before. Simultaneous moves are written as
            moves in turn that the later players do not see.
        path: The file to write.

    Raises:
        InvalidInputError: The path ends in the suffix of another of Gambit's formats.
        UnsupportedGameError: The game cannot be walked; see `GameTree.from_game`.
        StorageError: The file cannot be written. An earlier one is then left as it was.
    """
    if str(check_path(path)).lower().endswith((".nfg", ".gbt")):
        raise InvalidInputError(
            f"save_game writes a tree in Gambit's .efg format, but {path} is named as another "
            "format. Let the path end in .efg."
        )
    exact = ExactGame(GameTree.from_game(game))
    with replacing(path) as file:
        file.writelines(f"{line}\n".encode() for line in _lines(exact))


def _lines(exact: ExactGame) -> Iterator[str]:
    """The header, and then a line for each node, depth first."""
    tree = exact.tree
    yield f"EFG 2 R {_quoted(tree.name)} {{ {' '.join(map(_quoted, tree.player_names))} }}"
    yield f'"Names are escaped as in JSON ({JSON_NAMES_MARK})."'
    terminals = enumerate(zip(*exact.game.returns, strict=True), start=1)
    lotteries = enumerate(exact.game.lotteries, start=1)
    line_of: dict[str, str] = {}  # Gambit wants the same labels at every node of an infoset.
    for state in all_states(tree.sequential_game):
        if state.is_terminal():
            number, payoffs = next(terminals)
            yield f't "" {number} "Outcome {number}" {{ {", ".join(map(spell, payoffs))} }}'
            continue
        player = state.current_player()
        labels = (_quoted(action_name(state, player, action)) for action in successors(state))
        if state.is_chance_node():
            number, chances = next(lotteries)
            moves = map("{} {}".format, labels, map(spell, chances))
            yield f'c "" {number} "" {{ {" ".join(moves)} }} 0'
        else:
            key = tree.key(state, player)
            if key not in line_of:
                infoset = f"{player + 1} {tree.players[player].index[key] + 1} {_quoted(key)}"
                line_of[key] = f'p "" {infoset} {{ {" ".join(labels)} }} 0'
            yield line_of[key]


def _quoted(name: str) -> str:
    """A JSON string in printable ASCII, which is all that some releases of Gambit take."""
    escaped = _UNFIT_FOR_GAMBIT.sub(lambda m: f"\\u{ord(m[0][0]):04x}", json.dumps(name)[1:-1])
    return f'"{escaped}"'
