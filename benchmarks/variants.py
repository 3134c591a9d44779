"""The solver's variants after a fixed number of iterations, on named and on random games.

The random games of seeds 0 to 19 were used to choose the default, and the first ten are shown.
Those of seeds 20 to 29 are held out, so they are reported apart.
"""

import dataclasses
import statistics
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from absl import app, flags

from benchmarks import harness, output, rivals
from benchmarks.games import HELD_OUT_SEEDS, make_game, random_names
from benchmarks.output import show_gap
from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree

DEFAULT = "default"
VARIANTS: dict[str, Callable[..., EFCESolver]] = {
    DEFAULT: EFCESolver,
    "simultaneous": partial(EFCESolver, alternating_updates=False),
    "linear weights": partial(EFCESolver, averaging_power=1),
    "plus": partial(EFCESolver, regret_matching="plus"),
    "vanilla": partial(EFCESolver, regret_matching="vanilla"),
    "classic": partial(ClassicEFCESolver, seed=0),
}

_VARIANTS = flags.DEFINE_list("variants", list(VARIANTS), "The variants to compare.")
flags.register_validator(
    _VARIANTS, lambda names: names and set(names) <= set(VARIANTS), f"Choose from {list(VARIANTS)}."
)
_ITERATIONS = flags.DEFINE_integer("iterations", 10_000, "For each run.", lower_bound=1)
_SEEDS = flags.DEFINE_integer(
    "seeds", 10, "How many seeds of each set to use, at 12 games a seed.", 0, 10
)

NAMED = "named games"
_FIRST_SEEDS = {"random, used to choose": 0, "random, held out": HELD_OUT_SEEDS.start}
_GAMES = [
    "kuhn_3p",
    "kuhn_4p",
    "leduc",
    "sheriff_3_1",
    "sheriff_10_2",
    "goofspiel_4",
    "goofspiel_3p",
    "battleship",
    "biased_shapley",
]
GAP_FLOOR = 1e-12  # Lower gaps are rounding, and a zero would wipe out a geometric mean.
_POOR_GAP = 1e-4


@dataclasses.dataclass
class Run:
    """Where one variant ended on one game."""

    group: str
    game: str
    variant: str
    efce_gap: float
    efce_dist: float
    gave_up_alternating: bool


class Summary(NamedTuple):
    """Many gaps, as two numbers."""

    worst: float
    geometric_mean: float

    @classmethod
    def of(cls, gaps: Iterable[float]) -> "Summary":
        """Sums up `gaps`, each raised to `GAP_FLOOR`."""
        floored = [max(gap, GAP_FLOOR) for gap in gaps]
        return cls(max(floored), statistics.geometric_mean(floored))


def solve(group: str, game_name: str, variants: list[str], iterations: int) -> list[Run]:
    """Runs each variant on one game."""
    tree = GameTree.from_game(make_game(game_name))
    runs = []
    for variant in variants:
        solver = VARIANTS[variant](tree, keep_device=False)
        solver.run(iterations)
        report = solver.report()
        gave_up = solver.options.alternating_updates and not solver.is_alternating
        runs.append(Run(group, game_name, variant, report.efce_gap, report.efce_dist, gave_up))
    return runs


def _by_group_and_variant(runs: list[Run]) -> dict[str, dict[str, list[Run]]]:
    groups = output.grouped(runs, lambda run: run.group)
    return {name: output.grouped(own, lambda run: run.variant) for name, own in groups.items()}


def print_tables(runs: list[Run], iterations: int) -> None:
    """Prints each named game's gaps, and a summary of each group of games."""
    named_games = output.grouped((run for run in runs if run.group == NAMED), lambda run: run.game)
    output.print_table(
        f"`efce_gap` after {iterations:,} iterations, in each game's units.",
        map(_game_row, named_games.values()),
    )
    for group, variants in _by_group_and_variant(runs).items():
        count = len({run.game for run in runs if run.group == group})
        output.print_table(
            f"{group.capitalize()}: {count} games after {iterations:,} iterations. "
            f"Means are geometric, with values below {show_gap(GAP_FLOOR)} raised to it.",
            map(_variant_row, variants.values()),
        )


def _game_row(runs: list[Run]) -> output.Row:
    row: output.Row = {"game": runs[0].game}
    for run in runs:
        row[run.variant] = show_gap(run.efce_gap)
    return row


def _variant_row(runs: list[Run]) -> output.Row:
    gaps = Summary.of(run.efce_gap for run in runs)
    distances = Summary.of(run.efce_dist for run in runs)
    return {
        "variant": runs[0].variant,
        "worst gap": show_gap(gaps.worst),
        "mean gap": show_gap(gaps.geometric_mean),
        "worst `efce_dist`": show_gap(distances.worst),
        "mean `efce_dist`": show_gap(distances.geometric_mean),
        f"gaps above {show_gap(_POOR_GAP)}": sum(run.efce_gap > _POOR_GAP for run in runs),
        "safeguard acted": sum(run.gave_up_alternating for run in runs),
    }


def plot(runs: list[Run], iterations: int) -> None:
    """Draws every gap, with a panel for each group of games and a row for each variant."""
    groups = _by_group_and_variant(runs)
    figure, axes = output.new_plot(1, len(groups), (4.2, 3.8), sharex=True, sharey=True)
    for panel, (group, variants) in zip(axes[0], groups.items(), strict=True):
        for row, (variant, own) in enumerate(variants.items()):
            gaps = [max(run.efce_gap, GAP_FLOOR) for run in own]
            heights = row + np.linspace(-0.25, 0.25, len(gaps))
            colour = rivals.OUR_COLOUR if variant == DEFAULT else "0.5"
            panel.plot(gaps, heights, ".", color=colour, alpha=0.5, label="one game")
            worst, mean = Summary.of(gaps)
            panel.plot(mean, row, "kD", markersize=5, label="geometric mean")
            panel.plot(worst, row, "|", color="tab:red", markersize=18, mew=2, label="worst")
        panel.set(xscale="log", title=group, xlabel=f"efce_gap after {iterations:,} iterations")
        panel.set_yticks(range(len(variants)), variants)
    axes[0, 0].invert_yaxis()
    output.write_plot("variants", figure)


def main(_: Sequence[str]) -> int:
    iterations = harness.flag_or_quick(_ITERATIONS, 200)
    games = [(NAMED, game) for game in harness.chosen_games(_GAMES, ["kuhn_3p", "biased_shapley"])]
    seeds = harness.flag_or_quick(_SEEDS, 1)
    if harness.GAMES.value and not _SEEDS.present:
        seeds = 0  # Whoever names games wants only those.
    for group, first in _FIRST_SEEDS.items():
        games += [(group, game) for game in random_names(range(first, first + seeds))]
    jobs = [(group, game, _VARIANTS.value, iterations) for group, game in games]
    runs = [run for result in harness.map_jobs(solve, jobs) for run in result]
    output.write_json("variants", runs)
    if runs:
        print_tables(runs, iterations)
        plot(runs, iterations)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
