"""Time and memory against the size of the game, beside `pyspiel.CFRSolver`.

Each point is one sample, from a fresh process on one thread. Games given by `--games` are taken
as one family.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from absl import app, flags

from benchmarks import costs, harness, output, rivals
from benchmarks.games import make_game
from benchmarks.output import show_number, show_seconds
from benchmarks.rivals import OURS
from efce_spiel import GameTree

_ITERATIONS = flags.DEFINE_integer(
    "iterations", 256, "Ours, with the default options, so the device grows.", lower_bound=1
)

_FAMILIES = {
    "Kuhn poker, by players": [f"kuhn_poker(players={count})" for count in range(2, 7)],
    "Sheriff, by rounds": [f"sheriff(num_rounds={count})" for count in range(1, 6)],
    "Liar's Dice, by sides": [f"liars_dice(dice_sides={count})" for count in range(2, 7)],
}
_QUICK_FAMILIES = {"Kuhn poker, by players": ["kuhn_poker(players=2)", "kuhn_poker(players=3)"]}
_SOLVERS = (OURS, "CFR")
_LABELS = {
    "setup_seconds": "seconds to set up",
    "iteration_seconds": "seconds per iteration",
    "megabytes": "peak MB of the process",
}


@dataclasses.dataclass
class Point:
    """The size of one game of a family, and what it costs each solver."""

    family: str
    game: str
    nodes: int
    cells: int  # Pairs of a sequence and a trigger: the size of our learners.
    footprints: dict[str, costs.Footprint]


def measure(family: str, game_name: str, iterations: int) -> Point:
    """Measures one game, with a fresh process for each solver."""
    costs.warm_up_ours()  # Or the fresh process might be charged for the compiler's memory.
    tree = GameTree.from_game(make_game(game_name))
    cells = sum(player.num_cells for player in tree.players)
    footprints = {name: costs.footprint(game_name, name, iterations) for name in _SOLVERS}
    return Point(family, game_name, tree.num_nodes, cells, footprints)


def print_table(points: list[Point], iterations: int) -> None:
    """Prints a row for each game."""
    output.print_table(
        f"Costs by size. MB is a whole process's peak; ours after {iterations:,} iterations.",
        map(_row, points),
    )


def _row(point: Point) -> output.Row:
    row: output.Row = {
        "game": f"`{point.game}`",
        "nodes": f"{point.nodes:,}",
        "cells": f"{point.cells:,}",
    }
    for name, footprint in point.footprints.items():
        row[f"set-up, {name}"] = show_seconds(footprint.setup_seconds)
        row[f"iteration, {name}"] = show_seconds(footprint.iteration_seconds)
        row[f"MB, {name}"] = show_number(footprint.megabytes)
    return row


def plot(points: list[Point]) -> None:
    """Draws a column of panels for each family, with a row for each cost."""
    families = output.grouped(points, lambda point: point.family)
    figure, axes = output.new_plot(3, len(families), (3.6, 2.5), sharex="col", sharey="row")
    for family, panels in zip(families, np.transpose(axes), strict=True):
        members = sorted(families[family], key=lambda point: point.nodes)
        nodes = [point.nodes for point in members]
        for panel, cost in zip(panels, _LABELS, strict=True):
            for name in _SOLVERS:
                values = [getattr(point.footprints[name], cost) for point in members]
                panel.loglog(nodes, values, "o-", color=rivals.colour(name), label=name)
        panels[0].set_title(family)
        panels[-1].set_xlabel("nodes")
    for panel, label in zip(axes[:, 0], _LABELS.values(), strict=True):
        panel.set_ylabel(label)
    axes[-1, 0].set(yscale="linear", ylim=(0, None))
    output.write_plot("growth", figure)


def main(_: Sequence[str]) -> int:
    families = _QUICK_FAMILIES if harness.QUICK.value else _FAMILIES
    if harness.GAMES.value:
        families = {"Chosen games": harness.GAMES.value}
    jobs = [(name, game, _ITERATIONS.value) for name, games in families.items() for game in games]
    points = harness.map_jobs(measure, jobs)
    output.write_json("growth", points)
    if points:
        print_table(points, _ITERATIONS.value)
        plot(points)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
