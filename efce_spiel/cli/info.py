"""`efce-spiel info`: the size of a game, and of solving it."""

from absl.flags import FlagValues

from efce_spiel import EFCESolver
from efce_spiel.cli.games import walked
from efce_spiel.cli.reports import game_fields, headline
from efce_spiel.cli.status import Answer
from efce_spiel.display.text import counted, figure, label, table

_PER_PLAYER = ("infosets", "sequences", "cells")


def run(game: str, flags: FlagValues) -> Answer:
    with walked(game, flags) as tree:
        counts = {name: [getattr(p, f"num_{name}") for p in tree.players] for name in _PER_PLAYER}
        memory = EFCESolver.memory_needed(tree)
    lowest, highest = tree.lowest_payoffs.tolist(), tree.highest_payoffs.tolist()
    totals = {"terminals": tree.num_terminals, "nodes": tree.num_nodes, "depth": tree.depth}
    document = game_fields(tree) | counts | totals
    document |= {"lowest_payoffs": lowest, "highest_payoffs": highest, "memory_bytes": memory}

    rows = [
        (
            label(name),
            *(f"{column[player]:,}" for column in counts.values()),
            f"{figure(lowest[player])} to {figure(highest[player])}",
        )
        for player, name in enumerate(tree.player_names)
    ]
    lines = [
        headline(tree, counted(tree.num_players, "player")),
        "",
        *table([("", *_PER_PLAYER, "payoffs"), *rows], "<>>><"),
        "",
        *table(((name, f"{total:,}") for name, total in totals.items()), "<>"),
        "",
        f"A solve takes about {_size(memory)} of memory, apart from Python itself and the device.",
    ]
    return Answer(document, lines)


def _size(size: int) -> str:
    power = min(max(size.bit_length() - 1, 10) // 10, 4)
    return f"{size / 1024**power:,.1f} {'KMGT'[power - 1]}B"
