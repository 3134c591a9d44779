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
from benchmarks.empirical_play import EmpiricalPlay, best_weighting
from benchmarks.games import TITLES, make_game
from benchmarks.measuring import numba_threads, timed
from benchmarks.output import show_gap, show_seconds
from benchmarks.rivals import OURS, RIVALS
from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree, Measurement

_RIVALS = flags.DEFINE_list(
    "rivals", ["CFR", "CFR+", "EFR", "LiteEFG PCFR+"], "Names from rivals.py."
)
_ITERATIONS = flags.DEFINE_integer("iterations", 16_384, "For each run, at most.", lower_bound=1)
_MAX_SECONDS = flags.DEFINE_float("max_seconds", 4, "For each run, at most.", lower_bound=0)
_SEEDS = flags.DEFINE_integer("seeds", 3, "Runs of ClassicEFCESolver.", lower_bound=1)
_ANY_SIZE = flags.DEFINE_bool("any_size", False, "Run slow rivals on large games too.")

CLASSIC = "the paper's method"
_GAMES = [
    *("kuhn_3p", "leduc", "sheriff_10_2", "goofspiel_4"),
    *("sheriff", "biased_shapley", "random_3_1_2_0"),
]
_TABLE_ITERATIONS = (128, 1024)  # Every solver is measured at powers of two.
_FAILURE_PROBABILITY = 0.05
_LOWEST_SHOWN = 1e-10  # Of the payoff range. Logarithmic axes cannot show a gap of zero.


class Budget(NamedTuple):
    iterations: int
    seconds: float
    any_size: bool


@dataclasses.dataclass
class Curve:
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
        return curve([point._replace(seconds=setup + point.seconds) for point in result.history])


def print_table(curves: list[Curve]) -> None:
    groups: dict[tuple[str, str], list[Curve]] = {}
    for curve in curves:
        groups.setdefault((curve.game, curve.solver), []).append(curve)

    def row(runs: list[Curve]) -> list[str]:
        cells = [runs[0].game, runs[0].solver]
        for mark in _TABLE_ITERATIONS:
            gaps = [p.efce_gap for run in runs for p in run.history if p.iterations == mark]
            cells.append(show_gap(statistics.median(gaps)) if gaps else "-")
        ends = zip(*(run.history[-1] for run in runs), strict=True)
        iterations, seconds, gap, dist = map(statistics.median, ends)
        cells += [f"{iterations:,.0f}", show_seconds(seconds), show_gap(gap), show_gap(dist)]
        return [*cells, runs[0].final_weighting or ""]

    output.print_table(
        "`efce_gap` on the way, and where each run ended, in the game's units; medians over seeds.",
        [
            *("game", "solver", *(f"gap at {mark:,}" for mark in _TABLE_ITERATIONS)),
            *("iterations", "time", "last gap", "last `efce_dist`", "best weighting"),
        ],
        map(row, groups.values()),
    )


def plot(curves: list[Curve]) -> None:
    games = list(dict.fromkeys(curve.game for curve in curves))
    figure, axes = output.new_plot(len(games), 4, (3.3, 2.5), sharey="row")
    views = [(y, x) for y in ("efce_gap", "efce_dist") for x in ("iterations", "seconds")]
    for game, panels in zip(games, axes, strict=True):
        runs = [curve for curve in curves if curve.game == game]
        for panel, (y, x) in zip(panels, views, strict=True):
            for run in runs:
                _draw_curve(panel, run, x, y)
            panel.set(xlabel=x, ylabel=y)
        panels[0].set_title(TITLES.get(game, game), loc="left", weight="bold")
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
    runs = [
        (OURS, None),
        *((CLASSIC, seed) for seed in range(harness.flag_or_quick(_SEEDS, 2))),
        *((name, None) for name in rivals.installed(_RIVALS.value)),
    ]
    games = harness.chosen_games(_GAMES, ["kuhn_3p", "biased_shapley"])
    jobs = [(game, *run, budget) for game in games for run in runs]
    curves = [curve for curve in harness.map_jobs(trace, jobs) if curve]
    output.write_json("convergence", curves)
    if curves:
        print_table(curves)
        plot(curves)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
