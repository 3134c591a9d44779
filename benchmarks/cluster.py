"""One process against several: the walk and the payoffs, sharded on Dask.

A game too large to compare on can be solved once, on the cluster or in one process alone:

    python -m benchmarks.cluster --games="kuhn_poker(players=7)" --only_solve
    python -m benchmarks.cluster --games="kuhn_poker(players=7)" --alone
"""

import contextlib
import functools
import logging
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numba
import psutil
from absl import app, flags

from benchmarks import harness, output
from benchmarks.costs import warm_up_ours
from benchmarks.games import make_game, title
from benchmarks.measuring import (
    in_fresh_process,
    numba_threads,
    peak_megabytes,
    timed,
)
from benchmarks.output import show_gap, show_number, show_seconds
from efce_spiel import EFCESolver, GameTree
from efce_spiel.defaults import WALKERS

if TYPE_CHECKING:
    from distributed import Client

_WORKERS = flags.DEFINE_integer("workers", 2, "Worker processes, unless --scheduler is given.", 1)
_RELATIVE_GAP = flags.DEFINE_float("relative_gap", 1e-5, "The target, over the payoff range.")
_MAX_SECONDS = flags.DEFINE_float("max_seconds", 600, "The budget of each solve.")
_WALKER = flags.DEFINE_enum("walker", "python", WALKERS, "What walks the game.")
_ONLY_SOLVE = flags.DEFINE_bool("only_solve", False, "Solve once on the cluster; compare nothing.")
_ALONE = flags.DEFINE_bool("alone", False, "Solve once in one process, with all its threads.")
flags.mark_bool_flags_as_mutual_exclusive([_ONLY_SOLVE, _ALONE])

_MAX_NODES = 10**10  # Whoever names a game here means it, whatever its size.


class Plan(NamedTuple):
    """What one fresh process is to do.

    Attributes:
        game: its name.
        walker: what walks it.
        workers: how many Dask workers to start; 0 for no cluster.
        scheduler: the address of a cluster to use in their place.
        threads: those of the process itself.
        alternations: a solve is made with each of these values of `alternating_updates`.
        relative_gap, max_seconds: the target and the budget of each solve.
    """

    game: str
    walker: str
    workers: int
    scheduler: str | None
    threads: int
    alternations: tuple[bool, ...]
    relative_gap: float
    max_seconds: float


class Solve(NamedTuple):
    """One solve. Its `seconds` include the making of the solver and all its measurements."""

    alternating: bool
    converged: bool
    iterations: int
    seconds: float
    network_bytes: int
    history: list[tuple[float, float]]  # Seconds, and the gap over the payoff range.

    @property
    def updates(self) -> str:
        """The order of the players' updates, in a word."""
        return "alternating" if self.alternating else "simultaneous"


class Run(NamedTuple):
    """What came of a plan. The driver is the process that holds the solver."""

    plan: Plan
    terminals: int
    sequences: int
    walk_seconds: float
    solves: list[Solve]
    worker_megabytes: list[float]
    driver_megabytes: float = 0.0

    @property
    def where(self) -> str:
        """What did the work, in words."""
        if self.plan.workers:
            return f"{len(self.worker_megabytes)} Dask workers"
        if self.plan.threads == 1:
            return "One process, one thread"
        return f"One process, {self.plan.threads} threads"


@contextlib.contextmanager
def _client(plan: Plan) -> Iterator["Client | None"]:
    if not plan.workers:
        yield None
        return
    from distributed import Client

    local = {
        "n_workers": plan.workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
        "silence_logs": logging.ERROR,
    }
    with Client(plan.scheduler) if plan.scheduler else Client(**local) as client:
        yield client


def _solve(tree: GameTree, alternating: bool, plan: Plan) -> Solve:
    solver, setup = timed(EFCESolver, tree, alternating_updates=alternating)
    target = plan.relative_gap * tree.payoff_range
    sent_before = psutil.net_io_counters().bytes_sent
    result = solver.solve(target_gap=target, max_seconds=plan.max_seconds, progress=False)
    sent = psutil.net_io_counters().bytes_sent - sent_before
    return Solve(
        alternating=alternating,
        converged=result.converged,
        iterations=result.iterations,
        seconds=setup + result.seconds,
        network_bytes=sent if plan.workers else 0,
        history=[
            (setup + point.seconds, point.efce_gap / tree.payoff_range) for point in result.history
        ],
    )


def run_plan(plan: Plan) -> Run:
    """Walks the game once, and makes the plan's solves."""
    with _client(plan) as client, numba_threads(plan.threads):
        warm_up_ours()
        walk = functools.partial(
            GameTree.from_game,
            max_nodes=_MAX_NODES,
            walker=plan.walker,
            workers=1,
            client=client,
            progress=False,
        )
        with walk(make_game("kuhn_4p")) as small:  # Workers import and load their kernels.
            EFCESolver(small).solve(max_iterations=1, progress=False)
        tree, walk_seconds = timed(walk, make_game(plan.game))
        with tree:
            solves = [_solve(tree, alternating, plan) for alternating in plan.alternations]
            peaks = list(client.run(peak_megabytes).values()) if client else []
    sequences = sum(player.num_sequences for player in tree.players)
    return Run(plan, tree.num_terminals, sequences, walk_seconds, solves, peaks)


def print_runs(runs: list[Run]) -> None:
    """Prints a table of the walks, and one of the solves."""
    output.print_table("The walk, and peak memory", map(_walk_row, runs))
    output.print_table(
        "Solving, with its set-up and its measurements. Gaps are over the payoff range.",
        (_solve_row(run, solve) for run in runs for solve in run.solves),
    )


def _walk_row(run: Run) -> output.Row:
    return {
        "Game": run.plan.game,
        "Terminals": f"{run.terminals:,}",
        "Where": run.where,
        "Walk": show_seconds(run.walk_seconds),
        "Driver (MB)": show_number(run.driver_megabytes),
        "Each worker (MB)": ", ".join(map(show_number, run.worker_megabytes)) or None,
    }


def _solve_row(run: Run, solve: Solve) -> output.Row:
    _, last_gap = solve.history[-1]
    kilobytes = solve.network_bytes / solve.iterations / 1e3
    return {
        "Game": run.plan.game,
        "Where": run.where,
        "Updates": solve.updates,
        "Gap": show_gap(last_gap) + ("" if solve.converged else " (target missed)"),
        "Iterations": f"{solve.iterations:,}",
        "Time": show_seconds(solve.seconds),
        "Per iteration": show_seconds(solve.seconds / solve.iterations),
        "kB moved each": show_number(kilobytes) if run.plan.workers else None,
    }


def plot_runs(runs: list[Run]) -> None:
    """Draws the gap against time, with a panel for each game."""
    by_game = output.grouped(runs, lambda run: run.plan.game)
    figure, axes = output.new_plot(1, len(by_game), size=(5.5, 3.8))
    for panel, (game, own_runs) in zip(axes[0], by_game.items(), strict=True):
        for run in own_runs:
            for solve in run.solves:
                panel.plot(
                    [run.walk_seconds + seconds for seconds, _ in solve.history],
                    [gap for _, gap in solve.history],
                    color="C1" if run.plan.workers else "C0",
                    linestyle="-" if solve.alternating else "--",
                    label=f"{run.where}, {solve.updates}",
                )
        panel.set(title=title(game), xlabel="Seconds, the walk included", xlim=(0, None))
        panel.set(ylabel="efce_gap / payoff range", yscale="log")
    output.write_plot("cluster", figure)


def _plans(game: str) -> list[Plan]:
    on_cluster = Plan(
        game=game,
        walker=_WALKER.value,
        workers=_WORKERS.value,
        scheduler=harness.SCHEDULER.value,
        threads=1,
        alternations=(True,),
        relative_gap=harness.flag_or_quick(_RELATIVE_GAP, 1e-2),
        max_seconds=_MAX_SECONDS.value,
    )
    if _ONLY_SOLVE.value:
        return [on_cluster]
    if _ALONE.value:
        return [on_cluster._replace(workers=0, threads=numba.config.NUMBA_NUM_THREADS)]
    on_cluster = on_cluster._replace(alternations=(True, False))
    return [on_cluster._replace(workers=0), on_cluster]


def main(_: Sequence[str]) -> None:
    warm_up_ours()  # Fills the cache on disk, so that no fresh process holds the compiler's memory.
    runs = []
    for game in harness.chosen_games(["kuhn_6p"], ["kuhn_3p"]):
        for plan in _plans(game):
            run, megabytes = in_fresh_process(run_plan, plan)
            runs.append(run._replace(driver_megabytes=megabytes))
    print_runs(runs)
    output.write_json("cluster", {"runs": runs})
    plot_runs(runs)


if __name__ == "__main__":
    app.run(main)
