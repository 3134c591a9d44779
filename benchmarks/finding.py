"""How surely and how soon `find_efce` finds an equilibrium, on games that trouble the solver.

The parts are random games (`held_out`, `fresh`, and the kind on which learning has a slow `tail`),
games of `communication`, in which uniform play is the worst equilibrium, and a game on which the
dynamics are known for `stalling`. Times include the walk. `evaluate` measures every device again.
"""

import collections
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from absl import app, flags

from benchmarks import costs, harness, output
from benchmarks.games import HELD_OUT_SEEDS, make_game, random_names
from benchmarks.measuring import timed
from benchmarks.output import show_gap, show_seconds, show_value
from efce_spiel import EFCESolver, GameTree, evaluate, find_efce

_PARTS = harness.define_parts(["held_out", "fresh", "tail", "communication", "stalling"])
_SEEDS = flags.DEFINE_integer("seeds", 10, "The seeds of each random set, at 12 games each.", 1, 10)
_FIRST_FRESH_SEED = flags.DEFINE_integer("first_fresh_seed", 86_420, "Where the fresh seeds begin.")
_TARGET_DIST = flags.DEFINE_float("target_dist", 1e-9, "The target on a random game.")
_MAX_SECONDS = flags.DEFINE_float("max_seconds", 10, "The budget on a random game.")
_STARTS = flags.DEFINE_integer("starts", 8, "Seeds of `find_efce` on a game of communication.", 1)
_RELATIVE_GAP = flags.DEFINE_float(
    "relative_gap", 1e-7, "The target on a stalling game, as a share of the payoff range."
)
_STALLING_SECONDS = flags.DEFINE_float("stalling_seconds", 60, "The budget on a stalling game.")

_TAIL_GAMES = 200  # Of two players, two rounds and private types.
_COMMUNICATION_GAMES = ["lewis_signaling", "matrix_coordination", "trade_comm(num_items=3)"]


class Run(NamedTuple):
    """One call of `find_efce`. `value` is player 0's."""

    game: str
    converged: bool
    seconds: float
    method: str
    members: int
    value: float
    relative_gap: float
    efce_dist: float


class Communication(NamedTuple):
    """Player 0's value under the solver, and a run of `find_efce` for each seed from 0."""

    game: str
    solver_value: float
    runs: list[Run]


def run_finder(game_name: str, arguments: dict[str, Any]) -> Run:
    """Calls `find_efce` with `arguments`, on a game that has not been walked."""
    costs.warm_up_searches()
    found, seconds = timed(find_efce, make_game(game_name), **arguments, progress=False)
    assert found.device is not None and found.method is not None  # find_efce always has one.
    report = evaluate(found.device)
    return Run(
        game=game_name,
        converged=found.converged,
        seconds=seconds,
        method=found.method,
        members=len(found.device),
        value=float(report.values[0]),
        relative_gap=report.efce_gap / (found.device.tree.payoff_range or 1.0),
        efce_dist=report.efce_dist,
    )


def run_communication(game_name: str, starts: int) -> Communication:
    """Runs the solver and `find_efce` with their default arguments."""
    result = EFCESolver(make_game(game_name)).solve(progress=False)
    runs = [run_finder(game_name, {"seed": seed}) for seed in range(starts)]
    return Communication(game_name, float(result.report.values[0]), runs)


def run_stalling(game_name: str, relative_gap: float, max_seconds: float) -> Run:
    """Runs `find_efce` to a gap that is a share of the payoff range."""
    payoff_range = GameTree.from_game(make_game(game_name)).payoff_range
    limits = {"target_gap": relative_gap * payoff_range, "max_seconds": max_seconds}
    return run_finder(game_name, limits)


def random_row(name: str, runs: list[Run], target_dist: float) -> output.Row:
    """Sums up the runs on one set of random games."""
    slowest = max(runs, key=lambda run: run.seconds)
    methods = collections.Counter(run.method for run in runs)
    return {
        "set": name,
        "games": len(runs),
        "missed the target": sum(not run.efce_dist <= target_dist for run in runs),
        "worst `efce_dist`": show_gap(max(run.efce_dist for run in runs)),
        "median time": show_seconds(statistics.median(run.seconds for run in runs)),
        "worst time": f"{show_seconds(slowest.seconds)} ({slowest.game})",
        "most members": max(run.members for run in runs),
        "found by": ", ".join(f"{method} {count}" for method, count in methods.most_common()),
    }


def _communication_row(result: Communication) -> output.Row:
    values = [run.value for run in result.runs]
    default = result.runs[0]
    return {
        "game": f"`{result.game}`",
        "`EFCESolver`": show_value(result.solver_value),
        "`find_efce`": show_value(default.value),
        "`efce_dist`": show_gap(default.efce_dist),
        "time": show_seconds(default.seconds),
        f"over {len(values)} seeds": f"{show_value(min(values))} to {show_value(max(values))}",
    }


def _stalling_row(run: Run) -> output.Row:
    return {
        "game": run.game,
        "converged": "yes" if run.converged else "no",
        "gap / range": show_gap(run.relative_gap),
        "time": show_seconds(run.seconds),
        "found by": run.method,
        "members": run.members,
    }


def _random_part() -> dict[str, list[Run]]:
    count = harness.flag_or_quick(_SEEDS, 1)
    first_seeds = {"held_out": HELD_OUT_SEEDS.start, "fresh": _FIRST_FRESH_SEED.value}
    if harness.QUICK.value:
        first_seeds["fresh"] += 10  # A quick run does not use up the fresh games.
    target = _TARGET_DIST.value
    max_seconds = harness.flag_or_quick(_MAX_SECONDS, 0.2)
    limits = {"target_dist": target, "max_seconds": max_seconds}
    names = {name: random_names(range(first, first + count)) for name, first in first_seeds.items()}
    tail_seeds = range(1 if harness.QUICK.value else _TAIL_GAMES)
    names["tail"] = [f"random_2_2_2_{10 * first_seeds['fresh'] + seed}" for seed in tail_seeds]
    sets = {
        name: harness.map_jobs(run_finder, [(game, limits) for game in games])
        for name, games in names.items()
        if name in _PARTS.value
    }
    output.print_table(
        f"Random games, to an `efce_dist` of {show_gap(target)} within {max_seconds:g} s.",
        (random_row(name, runs, target) for name, runs in sets.items() if runs),
    )
    return sets


def _communication_part() -> list[Communication]:
    starts = harness.flag_or_quick(_STARTS, 2)
    names = _COMMUNICATION_GAMES[:2] if harness.QUICK.value else _COMMUNICATION_GAMES
    results = harness.map_jobs(run_communication, [(name, starts) for name in names])
    output.print_table(
        "Games of communication: player 0's value, with default arguments.",
        map(_communication_row, results),
    )
    return results


def _stalling_part() -> list[Run]:
    target = _RELATIVE_GAP.value
    max_seconds = harness.flag_or_quick(_STALLING_SECONDS, 1.0)
    names = harness.chosen_games(["goofspiel_4"], ["goofspiel_3p"])
    runs = harness.map_jobs(run_stalling, [(name, target, max_seconds) for name in names])
    output.print_table(
        f"To a gap of {show_gap(target)} of the payoff range, within {max_seconds:g} s.",
        map(_stalling_row, runs),
    )
    return runs


def main(_: Sequence[str]) -> int:
    results: dict[str, object] = {}
    results.update(_random_part())
    if "communication" in _PARTS.value:
        results["communication"] = _communication_part()
    if "stalling" in _PARTS.value:
        results["stalling"] = _stalling_part()
    output.write_json("finding", results)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
