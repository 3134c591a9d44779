"""The walk: each walker beside `pyspiel.CFRSolver`'s set-up, and the largest game from end to end.

python -m benchmarks.walkers --parts=setup
python -m benchmarks.walkers --parts=largest --players=8
"""

import functools
import gc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pyspiel
from absl import app, flags

from benchmarks import harness, output
from benchmarks.costs import has_native_walker, warm_up_ours
from benchmarks.games import make_game
from benchmarks.measuring import Spread, in_fresh_process, interleaved, timed
from benchmarks.output import show_gap, show_number, show_seconds
from efce_spiel import EFCESolver, GameTree, evaluate, load_game

_PARTS = harness.define_parts(["setup", "largest"])
_REPEATS = flags.DEFINE_integer("repeats", 7, "Samples of each set-up.", lower_bound=1)
_ALLOWANCE = flags.DEFINE_float("allowance", 3.0, "Seconds after which one is not sampled again.")
_PLAYERS = flags.DEFINE_integer("players", 8, "Of the largest game, Kuhn poker.", lower_bound=2)
_RELATIVE_GAP = flags.DEFINE_float("relative_gap", 1e-5, "Its target, over the payoff range.")

_MAX_NODES = 10**10

CFR = "CFR"
PYTHON = "Python"
NATIVE = "native"

# The options of `GameTree.from_game` in each column.
_WALKS: dict[str, dict[str, object]] = {
    PYTHON: {"walker": "python", "workers": 1},
    "Python, 2 workers": {"walker": "python", "workers": 2},
    NATIVE: {"walker": "native", "workers": 1},
    "default": {},
}


class Largest(NamedTuple):
    """One game's way from its string to a certified equilibrium. Gaps are over the payoff range.

    `certified_gap` is measured anew on the device, and owes nothing to the solver's own sums.
    """

    game: str
    terminals: int
    walk_seconds: float
    solve_seconds: float
    certify_seconds: float
    iterations: int
    converged: bool
    certified_gap: float


def time_setups(name: str, repeats: int, allowance: float) -> dict[str, Spread]:
    """Times each walk of a game and CFR's set-up, in turn."""
    game = make_game(name)

    def seconds(set_up: Callable[..., object], options: dict[str, object]) -> float:
        gc.collect()
        return timed(set_up, game, **options)[1]

    walk = functools.partial(GameTree.from_game, progress=False)
    tasks = {CFR: functools.partial(seconds, pyspiel.CFRSolver, {})}
    for label, options in _WALKS.items():
        if label != NATIVE or has_native_walker():
            tasks[label] = functools.partial(seconds, walk, options)
    return interleaved(tasks, repeats, allowance)


def _setup_row(name: str, times: dict[str, Spread]) -> output.Row:
    row: output.Row = {"game": name}
    row |= {label: spread.show(show_seconds) for label, spread in times.items()}
    if NATIVE in times:
        row["Python / native"] = show_number(times[PYTHON].median / times[NATIVE].median)
        row["native / CFR"] = show_number(times[NATIVE].median / times[CFR].median)
    return row


def solve_largest(string: str, relative_gap: float) -> Largest:
    """Loads, walks and solves a game with the default options, and measures the device."""
    tree, walk_seconds = timed(lambda: GameTree.from_game(load_game(string), max_nodes=_MAX_NODES))
    solver, setup_seconds = timed(EFCESolver, tree)
    result, solve_seconds = timed(solver.solve, target_gap=relative_gap * tree.payoff_range)
    report, certify_seconds = timed(lambda: evaluate(solver.correlation_device()))
    return Largest(
        game=string,
        terminals=tree.num_terminals,
        walk_seconds=walk_seconds,
        solve_seconds=setup_seconds + solve_seconds,
        certify_seconds=certify_seconds,
        iterations=solver.iterations,
        converged=result.converged,
        certified_gap=report.efce_gap / tree.payoff_range,
    )


def _largest_row(run: Largest, seconds: float, megabytes: float) -> output.Row:
    return {
        "Game": run.game,
        "Terminals": f"{run.terminals:,}",
        "Walk": show_seconds(run.walk_seconds),
        "Solve": show_seconds(run.solve_seconds),
        "Certify": show_seconds(run.certify_seconds),
        "Whole process": show_seconds(seconds),
        "Iterations": f"{run.iterations:,}",
        "Gap": show_gap(run.certified_gap) + ("" if run.converged else " (target missed)"),
        "Peak with children (MB)": show_number(megabytes),
    }


def main(_: Sequence[str]) -> None:
    warm_up_ours()
    results: dict[str, object] = {}
    if "setup" in _PARTS.value:
        names = harness.chosen_games(["kuhn_3p", "liars_dice", "kuhn_6p", "leduc_3p"], ["kuhn_3p"])
        repeats = harness.flag_or_quick(_REPEATS, 1)
        times = {name: time_setups(name, repeats, _ALLOWANCE.value) for name in names}
        rows = [_setup_row(name, own) for name, own in times.items()]
        output.print_table("GameTree.from_game, and the set-up of pyspiel.CFRSolver", rows)
        results["setup"] = times
    if "largest" in _PARTS.value:
        string = f"kuhn_poker(players={harness.flag_or_quick(_PLAYERS, 4)})"
        (run, megabytes), seconds = timed(
            in_fresh_process, solve_largest, string, _RELATIVE_GAP.value, with_children=True
        )
        row = _largest_row(run, seconds, megabytes)
        output.print_table("From a string to a certified equilibrium", [row])
        results["largest"] = {"run": run, "seconds": seconds, "megabytes": megabytes}
    output.write_json("walkers", results)


if __name__ == "__main__":
    app.run(main)
