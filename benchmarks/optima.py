"""How good an equilibrium each method finds, and how soon. It has four parts.

concepts: the dynamics' value against the best EFCE, EFCCE and CCE; and compression.
proofs: `optimal_efce` with no arguments but the weights, on large games on which it converges.
curves: value and bound against time, for the dynamics, steering alone, and the whole search.
large: `optimal_efce` with a budget and a looser tolerance, on games on which it does not.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from absl import app, flags

from benchmarks import games, harness, output, searches
from benchmarks.output import show_gap, show_number, show_seconds, show_value
from benchmarks.searches import Best, Concepts, Curve, LargeRun
from efce_spiel.defaults import OPTIMIZE_TOLERANCE

_PARTS = harness.define_parts(["concepts", "proofs", "curves", "large"])
_MAX_SECONDS = flags.DEFINE_float(
    "max_seconds", None, "The budget of each search. By default each part has its own.", 0
)
_ITERATIONS = flags.DEFINE_integer("iterations", 2000, "Of the dynamics, in `concepts`.", 1)
_TOLERANCE = flags.DEFINE_float("tolerance", 1e-5, "For compression.", lower_bound=0)
_RELATIVE_TOLERANCE = flags.DEFINE_float(
    "relative_tolerance",
    1e-4,
    "The `efce_dist` allowed, as a share of the payoff range: in `curves`, and in `large` for a "
    "game that has no tolerance of its own.",
)

_BUDGETS = {"concepts": 30.0, "curves": 10.0, "large": 60.0, "proofs": None}
_QUICK_BUDGET = 1.0

_CONCEPT_GAMES = [
    "sheriff_3_1",
    "sheriff_10_2",
    "battleship",
    "goofspiel_3p",
    "kuhn_3p",
    "kuhn_4p",
    "goofspiel_4",
    "leduc",
]
_PROOF_GAMES = [
    "sheriff_10_3",
    "sheriff_10_3_bribe_2",
    "sheriff",
    "battleship_2x2_2",
    "battleship_2x2_3",
    "battleship_3x2_2",
    "battleship_3x2_2_long",
    "battleship_3x2_3",
    "battleship_3x2_4",
    "blotto_3p_5",
    "first_price_2_10",
    "first_price_3_6",
    "all_pay_6_8",
    "cournot_5_8",
    "public_good_4_5",
    "double_auction_10_10",
]
_CURVE_GAMES = ["sheriff_10_3", "goofspiel_4_first", "kuhn_3p", "kuhn_5p"]
# Each with its tolerance, as a share of the payoff range.
_LARGE_GAMES = {"goofspiel_4": 1e-6, "goofspiel_4_first": 1e-4, "kuhn_4p": 1e-6}
_QUICK_GAMES = ["sheriff_3_1"]

_PROOF_COLUMNS = ["game", "objective", "value", "upper bound", "answer", "time", "peak MB"]

_COLOURS = dict(zip(searches.METHODS, ("0.45", "tab:orange", "tab:blue"), strict=True))


def _budget(part: str) -> Any:
    if _MAX_SECONDS.value is not None:
        return _MAX_SECONDS.value
    return _QUICK_BUDGET if harness.QUICK.value else _BUDGETS[part]


def _objective(weights: list[float]) -> str:
    return "welfare" if all(weights) else "player 0's value"


def _concepts_part() -> list[Concepts]:
    iterations = harness.flag_or_quick(_ITERATIONS, 200)
    budget = _budget("concepts")
    names = harness.chosen_games(_CONCEPT_GAMES, _QUICK_GAMES)
    jobs = [(name, iterations, _TOLERANCE.value, budget) for name in names]
    results = harness.map_jobs(searches.compare_concepts, jobs)
    output.print_table(
        f"The dynamics after {iterations:,} iterations, and the best found in {budget:g} s.",
        map(_concepts_row, results),
    )
    output.print_table(
        f"The dynamics' device, compressed with tolerance {_TOLERANCE.value:g}.",
        map(_compression_row, results),
    )
    return results


def _concepts_row(result: Concepts) -> output.Row:
    seconds = show_seconds(result.dynamics_seconds)
    row: output.Row = {
        "game": result.game,
        "objective": _objective(result.weights),
        "dynamics": f"{show_value(result.dynamics_value)} ({seconds})",
    }
    for concept, best in result.optima.items():
        row[f"best {concept.upper()}"] = _show_best(best)
    return row


def _show_best(best: Best) -> str:
    bound = "" if best.converged else f", at most {show_value(best.upper_bound)}"
    return f"{show_value(best.value)}{bound} ({show_seconds(best.seconds)})"


def _compression_row(result: Concepts) -> output.Row:
    return {
        "game": result.game,
        "members": f"{result.members:,}",
        "members after": f"{result.compressed_members:,}",
        "`efce_dist`": show_gap(result.efce_dist),
        "`efce_dist` after": show_gap(result.compressed_efce_dist),
        "time": show_seconds(result.compression_seconds),
    }


def _curves_part() -> list[Curve]:
    tolerance = _RELATIVE_TOLERANCE.value
    budget = _budget("curves")
    names = harness.chosen_games(_CURVE_GAMES, _QUICK_GAMES)
    jobs = [(name, method, tolerance, budget) for name in names for method in searches.METHODS]
    curves = harness.map_jobs(searches.trace, jobs)
    by_game = output.grouped(curves, lambda curve: curve.game)
    output.print_table(
        f"Each for {budget:g} s: its best value at an `efce_dist` of at most "
        f"{show_gap(tolerance)} of the payoff range, and when it found that.",
        map(_curves_row, by_game.values()),
    )
    if curves:
        _plot_curves(by_game, budget)
    return curves


def _curves_row(curves: list[Curve]) -> output.Row:
    row: output.Row = {"game": curves[0].game, "objective": _objective(curves[0].weights)}
    for curve in curves:
        row[curve.method] = "none"
        accepted = [point for point in curve.points if point.accepted]
        if accepted:
            best = max(accepted, key=lambda point: point.value)
            row[curve.method] = f"{show_value(best.value)} ({show_seconds(best.seconds)})"
    bounds = [curve.upper_bound for curve in curves if curve.upper_bound is not None]
    row["least upper bound"] = show_value(min(bounds, default=None))
    return row


def _plot_curves(by_game: dict[str, list[Curve]], budget: float) -> None:
    figure, axes = output.new_plot(1, len(by_game), (max(3.3, 7.5 / len(by_game)), 3.6))
    for panel, (game, curves) in zip(axes[0], by_game.items(), strict=True):
        for curve in curves:
            _draw_curve(panel, curve, budget)
        _zoom_on_equilibria(panel, curves)
        panel.plot([], [], ".", color="0.7", label="not yet an equilibrium")
        panel.plot([], [], "--", color=_COLOURS["auto"], label="upper bound")
        panel.set(xscale="log", xlabel="seconds", ylabel=_objective(curves[0].weights))
        panel.set_title(games.title(game), fontsize=10)
    output.write_plot("optima", figure)


def _zoom_on_equilibria(panel: Any, curves: list[Curve]) -> None:
    """Early devices can be so far off that all the equilibria would look alike."""
    values = [point.value for curve in curves for point in curve.points if point.accepted]
    values += [point.value for point in curves[-1].points[-1:]]
    if values and max(values) > min(values):
        margin = 0.25 * (max(values) - min(values))
        panel.set_ylim(min(values) - margin, max(values) + 4 * margin)


def _draw_curve(panel: Any, curve: Curve, budget: float) -> None:
    """A line for the best equilibrium so far, and dots for devices beyond the tolerance."""
    colour = _COLOURS[curve.method]
    refused = [point for point in curve.points if not point.accepted]
    times = [point.seconds for point in refused]
    values = [point.value for point in refused]
    panel.plot(times, values, ".", color=colour, alpha=0.25, markersize=4)

    if curve.method == "auto" and curve.points:
        times = [point.seconds for point in curve.points]
        bounds = [point.upper_bound for point in curve.points]
        times.append(max(budget, times[-1]))
        panel.step(times, [*bounds, curve.upper_bound], "--", where="post", color=colour)

    accepted = [point for point in curve.points if point.accepted]
    times = [point.seconds for point in accepted]
    best_so_far = list(itertools.accumulate((point.value for point in accepted), max))
    if accepted:  # A search that ends early still has its result when the budget is spent.
        times.append(max(budget, times[-1]))
        best_so_far.append(best_so_far[-1])
    panel.step(times, best_so_far, where="post", color=colour, linewidth=2, label=curve.method)


def _proofs_part() -> list[LargeRun]:
    names = harness.chosen_games(_PROOF_GAMES, _QUICK_GAMES)
    runs = harness.map_jobs(searches.run_large, [(name, None, _budget("proofs")) for name in names])
    output.print_table(
        "`optimal_efce` at its defaults, in a fresh process. Memory includes child processes.",
        ({key: row[key] for key in _PROOF_COLUMNS} for row in map(_large_row, runs)),
    )
    return runs


def _large_part() -> list[LargeRun]:
    budget = _budget("large")
    names = harness.chosen_games(list(_LARGE_GAMES), _QUICK_GAMES)
    jobs = [(name, _LARGE_GAMES.get(name, _RELATIVE_TOLERANCE.value), budget) for name in names]
    runs = harness.map_jobs(searches.run_large, jobs)
    output.print_table(
        f"`optimal_efce` with `max_seconds={budget:g}`, in a fresh process. Tolerances and "
        'distances are shares of the payoff range. "Nearly there" is when the value came within '
        f"{show_gap(searches.NEARLY)} of that range of its last. Memory includes child processes.",
        map(_large_row, runs),
    )
    return runs


def _large_row(run: LargeRun) -> output.Row:
    best = run.best
    return {
        "game": run.game,
        "objective": _objective(run.weights),
        "tolerance": show_gap(run.relative_tolerance or OPTIMIZE_TOLERANCE),
        "value": show_value(best.value),
        "distance": None if run.relative_distance is None else show_gap(run.relative_distance),
        "upper bound": show_value(best.upper_bound),
        "answer": "proved" if best.optimal else "converged" if best.converged else "found",
        "found by": best.method,
        "time": show_seconds(best.seconds),
        "nearly there": None if run.nearly_seconds is None else show_seconds(run.nearly_seconds),
        "peak MB": show_number(run.megabytes),
    }


def main(argv: Sequence[str]) -> int:
    if len(argv) > 1:
        raise app.UsageError(f"Unexpected arguments: {argv[1:]}. Name games with --games.")
    parts = {
        "concepts": _concepts_part,
        "proofs": _proofs_part,
        "curves": _curves_part,
        "large": _large_part,
    }
    results = {name: parts[name]() for name in _PARTS.value}
    output.write_json("optima", results)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
