"""`efce-spiel info`: the size of a game, and of solving it."""

from argparse import Namespace

from tqdm import tqdm

from efce_spiel import EFCESolver, GameTree
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.sources import load, walked
from efce_spiel.text import figure, label, table


def run(flags: Namespace) -> Answer:
    """Walks the game, and counts what it holds."""
    with walked(load(flags.game), flags) as tree:
        memory = EFCESolver.memory_needed(tree)
    totals = {"terminals": tree.num_terminals, "nodes": tree.num_nodes, "depth": tree.depth}
    answer = Answer(tree, flags)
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
    size = tqdm.format_sizeof(memory, "B", divisor=1024)
    answer.add_paragraph(f"A solve takes about {size} of memory, apart from Python and the device.")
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
