"""`efce-spiel info`: the size of a game, and of solving it."""

from absl.flags import FlagValues

from efce_spiel import EFCESolver, GameTree
from efce_spiel.cli.games import walked
from efce_spiel.cli.output.reports import game_fields, headline
from efce_spiel.cli.output.status import Answer
from efce_spiel.display.text import counted, figure, label, table


def run(game: str, flags: FlagValues) -> Answer:
    """Walks the game, and counts what it holds."""
    with walked(game, flags) as tree:
        memory = EFCESolver.memory_needed(tree)
    totals = {"terminals": tree.num_terminals, "nodes": tree.num_nodes, "depth": tree.depth}
    document = {
        **game_fields(tree),
        "infosets": [player.num_infosets for player in tree.players],
        "sequences": [player.num_sequences for player in tree.players],
        "cells": [player.num_cells for player in tree.players],
        **totals,
        "lowest_payoffs": tree.lowest_payoffs.tolist(),
        "highest_payoffs": tree.highest_payoffs.tolist(),
        "memory_bytes": memory,
    }
    lines = [
        headline(tree, counted(tree.num_players, "player")),
        "",
        *_player_table(tree),
        "",
        *table([(name, f"{total:,}") for name, total in totals.items()], "<>"),
        "",
        f"A solve takes about {_size(memory)} of memory, apart from Python itself and the device.",
    ]
    return Answer(document, lines)


def _player_table(tree: GameTree) -> list[str]:
    rows = [["", "infosets", "sequences", "cells", "payoffs"]]
    for number, player in enumerate(tree.players):
        lowest = figure(tree.lowest_payoffs[number])
        highest = figure(tree.highest_payoffs[number])
        rows.append(
            [
                label(tree.player_names[number]),
                f"{player.num_infosets:,}",
                f"{player.num_sequences:,}",
                f"{player.num_cells:,}",
                f"{lowest} to {highest}",
            ]
        )
    return table(rows, "<>>><")


def _size(num_bytes: int) -> str:
    size = num_bytes / 1024
    for unit in ("KB", "MB", "GB"):
        if size < 1024:
            return f"{size:,.1f} {unit}"
        size /= 1024
    return f"{size:,.1f} TB"
