"""`efce_gap` and `efce_dist` against iterations and against seconds, on one thread.

Clocks include set-up. Ours include the measuring too, and the rivals' do not. At each point, and
for each of the two figures, a rival is shown with whichever weighting of its play is best.
"""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from absl import app, flags

from benchmarks import costs, harness, output, rivals
from benchmarks.empirical_play import EmpiricalPlay, Measurement, best_weighting
from benchmarks.games import make_game, title
from benchmarks.measuring import numba_threads, timed
from benchmarks.output import show_gap, show_seconds
from benchmarks.rivals import OURS, RIVALS
from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree

_RIVALS = flags.DEFINE_list(
    "rivals", ["CFR", "CFR+", "EFR", "LiteEFG PCFR+"], "Names from rivals.py."
)
_ITERATIONS = flags.DEFINE_integer("iterations", 16_384, "For each run, at most.", lower_bound=1)
_MAX_SECONDS = flags.DEFINE_float("max_seconds", 2, "For each run, at most.", lower_bound=0)
_SEEDS = flags.DEFINE_integer("seeds", 3, "Runs of ClassicEFCESolver.", lower_bound=1)
_ANY_SIZE = flags.DEFINE_bool("any_size", False, "Run slow rivals on large games too.")

CLASSIC = "the paper's method"
_GAMES = [
    "kuhn_3p",
    "leduc",
    "sheriff_10_2",
    "goofspiel_4",
    "sheriff",
    "biased_shapley",
    "random_3_1_2_0",
]
_TABLE_ITERATIONS = (128, 1024)  # Every solver is measured at powers of two.
_FAILURE_PROBABILITY = 0.05
_LOWEST_SHOWN = 1e-10  # Of the payoff range. Logarithmic axes cannot show a gap of zero.


class Budget(NamedTuple):
    """When a run ends, and whether slow rivals are run on large games too."""

    iterations: int
    seconds: float
    any_size: bool


@dataclasses.dataclass
class Curve:
    """One run. `bound_at_one` is `papers_bound`, and a rival ends with its `final_weighting`."""

    game: str
    solver: str
    seed: int | None
    payoff_range: float
    bound_at_one: float
    history: list[Measurement]
    final_weighting: str | None = None


def papers_bound(tree: GameTree) -> float:
    """The paper's high-probability bound on the gap after T iterations is this over sqrt(T)."""
    spread = float(tree.highest_payoffs.max() - tree.lowest_payoffs.min())
    luck = math.sqrt(8 * math.log(tree.num_players / _FAILURE_PROBABILITY))
    return spread * (2 * tree.num_nodes + luck)


def best_of(measurements: dict[str, Measurement]) -> Measurement:
    """The lowest gap and the lowest distance, each under the weighting that suits it."""
    lowest_dist = min(measurement.efce_dist for measurement in measurements.values())
    return measurements[best_weighting(measurements)]._replace(efce_dist=lowest_dist)


def trace(game_name: str, name: str, seed: int | None, budget: Budget) -> Curve | None:
    """One run; None if the game is too large for that rival."""
    game = make_game(game_name)
    with numba_threads(1):
        costs.warm_up_ours()
        tree = GameTree.from_game(game)
        curve = partial(Curve, game_name, name, seed, tree.payoff_range, papers_bound(tree))
        if name in RIVALS:
            if not rivals.fit_for(tree, [name], budget.any_size):
                return None
            rivals.warm_up([name])
            points = list(EmpiricalPlay(name, tree).history(budget.iterations, budget.seconds))
            return curve([best_of(point) for point in points], best_weighting(points[-1]))
        start = EFCESolver if name == OURS else partial(ClassicEFCESolver, seed=seed)
        start(tree).solve(max_iterations=1, progress=False)  # Loads this variant's kernels.
        solver, setup = timed(start, game)
        seconds = max(budget.seconds - setup, 0)
        result = solver.solve(max_iterations=budget.iterations, max_seconds=seconds, progress=False)
        return curve(
            [
                Measurement(p.iterations, setup + p.seconds, p.efce_gap, p.efce_dist)
                for p in result.history
            ]
        )


def print_table(curves: list[Curve]) -> None:
    """Prints a row for each game and solver."""
    groups = output.grouped(curves, lambda curve: (curve.game, curve.solver))
    output.print_table(
        "`efce_gap` on the way, and where each run ended, in the game's units; medians over seeds.",
        map(_row, groups.values()),
    )


def _row(runs: list[Curve]) -> output.Row:
    row: output.Row = {"game": runs[0].game, "solver": runs[0].solver}
    points = [point for run in runs for point in run.history]
    for mark in _TABLE_ITERATIONS:
        gaps = [point.efce_gap for point in points if point.iterations == mark]
        row[f"gap at {mark:,}"] = show_gap(statistics.median(gaps)) if gaps else None
    ends = [run.history[-1] for run in runs]
    return row | {
        "iterations": f"{statistics.median(end.iterations for end in ends):,.0f}",
        "time": show_seconds(statistics.median(end.seconds for end in ends)),
        "last gap": show_gap(statistics.median(end.efce_gap for end in ends)),
        "last `efce_dist`": show_gap(statistics.median(end.efce_dist for end in ends)),
        "best weighting": runs[0].final_weighting,
    }


def plot(curves: list[Curve]) -> None:
    """Draws a row of panels for each game."""
    by_game = output.grouped(curves, lambda curve: curve.game)
    figure, axes = output.new_plot(len(by_game), 4, (3.3, 2.5), sharey="row")
    views = [(y, x) for y in ("efce_gap", "efce_dist") for x in ("iterations", "seconds")]
    for (game, runs), panels in zip(by_game.items(), axes, strict=True):
        for panel, (y, x) in zip(panels, views, strict=True):
            for run in runs:
                _draw_curve(panel, run, x, y)
            panel.set(xlabel=x, ylabel=y)
        panels[0].set_title(title(game), loc="left", weight="bold")
        last = max(run.history[-1].iterations for run in runs)
        bounds = [runs[0].bound_at_one, runs[0].bound_at_one / math.sqrt(last)]
        label = f"the paper's bound ({1 - _FAILURE_PROBABILITY:.0%})"
        panels[0].plot([1, last], bounds, "--", color="0.55", linewidth=1, label=label)
    output.write_plot("convergence", figure)


def _draw_curve(panel: Any, curve: Curve, x: str, y: str) -> None:
    floor = _LOWEST_SHOWN * (curve.payoff_range or 1.0)
    is_ours = curve.solver == OURS
    # `solve` measures nothing between iterations 1 and 16, and a line would suggest that it had.
    points = curve.history if curve.solver in RIVALS else curve.history[1:]
    panel.loglog(
        [getattr(point, x) for point in points],
        [max(getattr(point, y), floor) for point in points],
        color="0.55" if curve.solver == CLASSIC else rivals.colour(curve.solver),
        linewidth=2 if is_ours else 1,
        zorder=3 if is_ours else 2,
        label=curve.solver,
    )


def main(_: Sequence[str]) -> int:
    budget = Budget(
        harness.flag_or_quick(_ITERATIONS, 1024),
        harness.flag_or_quick(_MAX_SECONDS, 0.2),
        _ANY_SIZE.value,
    )
    runs: list[tuple[str, int | None]] = [(OURS, None)]
    runs += [(CLASSIC, seed) for seed in range(harness.flag_or_quick(_SEEDS, 2))]
    runs += [(name, None) for name in rivals.installed(_RIVALS.value)]
    games = harness.chosen_games(_GAMES, ["kuhn_3p", "biased_shapley"])
    jobs = [(game, name, seed, budget) for game in games for name, seed in runs]
    curves = [curve for curve in harness.map_jobs(trace, jobs) if curve]
    output.write_json("convergence", curves)
    if curves:
        print_table(curves)
        plot(curves)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
