"""`efce-spiel info`: the size of a game, and of solving it."""

from absl.flags import FlagValues

from efce_spiel import EFCESolver, GameTree
from efce_spiel.cli.output.reports import Answer
from efce_spiel.cli.sources import walked
from efce_spiel.display.text import counted, figure, label, table


def run(game: str, flags: FlagValues) -> Answer:
    """Walks the game, and counts what it holds."""
    with walked(game, flags) as tree:
        memory = EFCESolver.memory_needed(tree)
    totals = {"terminals": tree.num_terminals, "nodes": tree.num_nodes, "depth": tree.depth}
    answer = Answer(tree, counted(tree.num_players, "player"))
    answer.document |= {
        "infosets": [player.num_infosets for player in tree.players],
        "sequences": [player.num_sequences for player in tree.players],
        "cells": [player.num_cells for player in tree.players],
        **totals,
        "lowest_payoffs": tree.lowest_payoffs.tolist(),
        "highest_payoffs": tree.highest_payoffs.tolist(),
        "memory_bytes": memory,
    }
    answer.add_paragraph(*_player_table(tree))
    answer.add_paragraph(*table([(name, f"{total:,}") for name, total in totals.items()], "<>"))
    answer.add_paragraph(
        f"A solve takes about {_size(memory)} of memory, apart from Python itself and the device."
    )
    return answer


def _player_table(tree: GameTree) -> list[str]:
    rows = [["", "infosets", "sequences", "cells", "payoffs"]]
    for number, player in enumerate(tree.players):
        name = label(tree.player_names[number])
        counts = (player.num_infosets, player.num_sequences, player.num_cells)
        lowest = figure(tree.lowest_payoffs[number])
        highest = figure(tree.highest_payoffs[number])
        rows.append([name, *(f"{count:,}" for count in counts), f"{lowest} to {highest}"])
    return table(rows, "<>>><")


def _size(num_bytes: int) -> str:
    size = num_bytes / 1024
    for unit in ("KB", "MB", "GB"):
        if size < 1024:
            return f"{size:,.1f} {unit}"
        size /= 1024
    return f"{size:,.1f} TB"
