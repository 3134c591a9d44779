"""What a newcomer waits for: the first run, a game from a function, and their own minimizer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel
from absl import app, flags

from benchmarks import costs, harness, output
from benchmarks.games import make_game
from benchmarks.measuring import interleaved, timed
from benchmarks.output import show_number, show_seconds
from efce_spiel import EFCESolver, GameTree, game_from_function

_PEER = flags.DEFINE_string("peer", None, "Another checkout, whose first run is timed too.")

_FIRST_RUN = """
from efce_spiel import EFCESolver, find_efce, load_game, optimal_efce
sheriff = load_game("sheriff(max_items=10,item_value=5,item_penalty=1,max_bribe=2,num_rounds=2)")
find_efce(sheriff, target_dist=1e-3)
optimal_efce(sheriff)
EFCESolver(load_game("kuhn_poker(players=3)")).solve(target_gap=1e-6)
EFCESolver(load_game("trade_comm(num_items=6)")).solve()
"""


class RegretMatchingPlus:
    """A user's minimizer, in NumPy."""

    def __init__(self, count: int, actions: int) -> None:
        self.regrets = np.zeros((count, actions))

    def next_strategy(self) -> np.ndarray:
        shares = self.regrets + ~self.regrets.any(axis=1, keepdims=True)
        return shares / shares.sum(axis=1, keepdims=True)

    def observe_utility(self, utility: np.ndarray) -> None:
        earned = (utility * self.next_strategy()).sum(axis=1, keepdims=True)
        self.regrets = (self.regrets + utility - earned).clip(0.0)


def first_run_row(name: str, checkout: str | Path) -> output.Row:
    """A whole process, with no kernel in the cache, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        run = partial(subprocess.run, cwd=cache, env=variables, check=True)
        cold, warm = (timed(run, [sys.executable, "-c", _FIRST_RUN])[1] for _ in range(2))
    return {"checkout": name, "empty cache": show_seconds(cold), "again": show_seconds(warm)}


def function_row(deals: int) -> output.Row:
    """The game has a thousand terminals for each deal."""

    def rules(play: Any) -> tuple[int, int]:
        deal = play.chance(range(deals))
        offer = play.move(0, range(10), sees=deal % 10)
        answer = play.move(1, range(10), sees=offer)
        return offer * deal % 7, answer + play.move(0, range(10), sees=answer)

    game, building = timed(game_from_function, rules, 2)
    tree, walking = timed(GameTree.from_game, game)
    return {
        "terminals": f"{tree.num_terminals:,}",
        "`game_from_function`": show_seconds(building),
        "its walk": show_seconds(walking),
    }


def minimizer_row(name: str) -> output.Row:
    """The time of an iteration."""
    game = make_game(name)
    solvers = {
        "in NumPy": EFCESolver(game, minimizer=RegretMatchingPlus),
        "CFR": pyspiel.CFRSolver(game),
    }
    solvers["in NumPy"].run(10)
    tasks = {
        label: partial(costs.seconds_per_call, solver.evaluate_and_update_policy, 0.2)
        for label, solver in solvers.items()
    }
    times = interleaved(tasks, repeats=5, allowance=5.0)
    return {
        "game": name,
        **{label: spread.show(show_seconds) for label, spread in times.items()},
        "CFR / ours": show_number(times["CFR"].median / times["in NumPy"].median),
    }


def main(_: Sequence[str]) -> int:
    costs.warm_up_ours()
    if not harness.QUICK.value:
        checkouts = {"this": Path(__file__).parents[1], "peer": _PEER.value}
        rows = (first_run_row(name, path) for name, path in checkouts.items() if path)
        output.print_table("The first run.", rows)
    deals = [1] if harness.QUICK.value else [100, 1000]
    output.print_table("A game from a function.", map(function_row, deals))
    names = harness.chosen_games(["kuhn_4p", "leduc"], ["kuhn_3p"])
    output.print_table("An iteration with a user's minimizer.", map(minimizer_row, names))
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
