"""The welfare that the dynamics reach, against the best of each concept; and compression.

python -m benchmarks.optima [--max_seconds 60]
"""

from collections.abc import Sequence
from typing import NamedTuple

from absl import app, flags

from benchmarks import harness, output
from benchmarks.games import make_game
from benchmarks.measuring import timed
from efce_spiel import EFCESolver, GameTree, evaluate, optimal_efce

_MAX_SECONDS = flags.DEFINE_float("max_seconds", 60, "The budget for each optimum.", lower_bound=0)
_ITERATIONS = flags.DEFINE_integer("iterations", 2000, "Of the dynamics.", lower_bound=1)
_TOLERANCE = flags.DEFINE_float("tolerance", 1e-5, "For compression.", lower_bound=0)

_CONCEPTS = ("efce", "efcce", "cce")
_GAMES = [
    *("sheriff_3_1", "sheriff_10_2", "battleship", "goofspiel_3p", "kuhn_3p", "kuhn_4p"),
    *("goofspiel_4", "leduc"),
]


class Best(NamedTuple):
    value: float | None
    upper_bound: float
    optimal: bool
    seconds: float

    def show(self) -> str:
        value = "none" if self.value is None else _show_value(self.value)
        bound = "" if self.optimal else f", at most {_show_value(self.upper_bound)}"
        return f"{value}{bound} ({output.show_seconds(self.seconds)})"


class Row(NamedTuple):
    game: str
    weights: list[float]
    dynamics_value: float
    dynamics_seconds: float
    optima: dict[str, Best]
    members: tuple[int, int]  # Before and after compression, as is the next.
    efce_dist: tuple[float, float]
    compression_seconds: float


def measure(name: str, iterations: int, tolerance: float, max_seconds: float) -> Row:
    _warm_up()
    tree = GameTree.from_game(make_game(name))
    weights = [1.0] * tree.num_players
    if tree.game.get_type().utility.name in ("ZERO_SUM", "CONSTANT_SUM"):
        weights[1:] = [0.0] * (tree.num_players - 1)  # Welfare would be the same everywhere.
    solver = EFCESolver(tree)
    _, dynamics_seconds = timed(solver.run, iterations)
    device, report = solver.correlation_device(), solver.report()
    small, compression_seconds = timed(device.compress, tolerance)
    optima = {}
    for concept in _CONCEPTS:
        best = optimal_efce(tree, weights, concept, max_seconds)
        value = None if best.device is None else best.value
        optima[concept] = Best(value, best.upper_bound, best.optimal, best.seconds)
    return Row(
        *(name, weights, float(report.values @ weights), dynamics_seconds, optima),
        members=(len(device), len(small)),
        efce_dist=(report.efce_dist, evaluate(small).efce_dist),
        compression_seconds=compression_seconds,
    )


def _warm_up() -> None:
    """Keeps imports and the loading of kernels out of the times."""
    optimal_efce(make_game("kuhn_poker"), [1, 0])


def _show_value(value: float) -> str:
    return f"{round(value, 4) + 0.0:.4f}"


def main(argv: Sequence[str]) -> int:
    if len(argv) > 1:
        raise app.UsageError(f"Unexpected arguments: {argv[1:]}. Name games with --games.")
    iterations, tolerance = harness.flag_or_quick(_ITERATIONS, 200), _TOLERANCE.value
    budget = harness.flag_or_quick(_MAX_SECONDS, 1.0)
    games = harness.chosen_games(_GAMES, ["sheriff_3_1"])
    rows = harness.map_jobs(measure, [(game, iterations, tolerance, budget) for game in games])
    output.print_table(
        f"The dynamics after {iterations:,} iterations, and the best found in {budget:g} s",
        ["game", "objective", "dynamics", *(f"best {concept.upper()}" for concept in _CONCEPTS)],
        (
            [
                row.game,
                "welfare" if all(row.weights) else "player 0",
                f"{_show_value(row.dynamics_value)} ({output.show_seconds(row.dynamics_seconds)})",
                *(row.optima[concept].show() for concept in _CONCEPTS),
            ]
            for row in rows
        ),
    )
    output.print_table(
        f"The dynamics' device, compressed with tolerance {tolerance:g}",
        ["game", "members", "after", "efce_dist", "after", "time"],
        (
            [
                row.game,
                *(f"{count:,}" for count in row.members),
                *map(output.show_gap, row.efce_dist),
                output.show_seconds(row.compression_seconds),
            ]
            for row in rows
        ),
    )
    output.write_json("optima", rows)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
