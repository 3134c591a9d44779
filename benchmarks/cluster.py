"""One process against several: the parallel walk, and payoffs sharded on Dask.

python -m benchmarks.cluster
python -m benchmarks.cluster --games="kuhn_poker(players=7)" --only_solve
"""

import contextlib
import functools
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import psutil
from absl import app, flags

import efce_spiel
from benchmarks import harness
from benchmarks.costs import warm_up_ours
from benchmarks.games import make_game
from benchmarks.measuring import (
    Spread,
    in_fresh_process,
    interleaved,
    numba_threads,
    peak_megabytes,
    timed,
)
from benchmarks.output import (
    new_plot,
    print_table,
    show_gap,
    show_number,
    show_seconds,
    write_json,
    write_plot,
)

if TYPE_CHECKING:
    from distributed import Client

WORKERS = flags.DEFINE_integer("workers", 2, "Worker processes, unless --scheduler is given.")
RELATIVE_GAP = flags.DEFINE_float("relative_gap", 1e-5, "The target, over the payoff range.")
MAX_SECONDS = flags.DEFINE_float("max_seconds", 600, "The budget of each solve.")
WALK_GAME = flags.DEFINE_string("walk_game", "leduc_3p", "The game for the parallel walk.")
ONLY_SOLVE = flags.DEFINE_bool("only_solve", False, "Solve once on the cluster; compare nothing.")


class Plan(NamedTuple):
    game: str
    workers: int  # 0 for one process with one thread.
    scheduler: str | None
    alternations: tuple[bool, ...]
    relative_gap: float
    max_seconds: float


class Solve(NamedTuple):
    alternating: bool
    converged: bool
    iterations: int
    seconds: float
    network_bytes: int
    history: list[tuple[float, float]]  # Seconds, and the gap over the payoff range.


class Run(NamedTuple):
    plan: Plan
    terminals: int
    sequences: int
    walk_seconds: float
    solves: list[Solve]
    worker_megabytes: list[float]
    driver_megabytes: float = 0.0

    @property
    def where(self) -> str:
        return f"{len(self.worker_megabytes)} Dask workers" if self.plan.workers else "One process"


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


def _solve(tree: "efce_spiel.GameTree", alternating: bool, plan: Plan) -> Solve:
    solver = efce_spiel.EFCESolver(tree, alternating_updates=alternating)
    before = psutil.net_io_counters().bytes_sent
    target = plan.relative_gap * tree.payoff_range
    result = solver.solve(target_gap=target, max_seconds=plan.max_seconds, progress=False)
    sent = psutil.net_io_counters().bytes_sent - before if plan.workers else 0
    history = [(point.seconds, point.efce_gap / tree.payoff_range) for point in result.history]
    return Solve(alternating, result.converged, result.iterations, result.seconds, sent, history)


def run_plan(plan: Plan) -> Run:
    with _client(plan) as client, numba_threads(1):
        warm_up_ours()
        walk = functools.partial(efce_spiel.GameTree.from_game, client=client, progress=False)
        with walk(make_game("kuhn_3p")) as small:  # Workers import and load their kernels.
            efce_spiel.EFCESolver(small).solve(max_iterations=1, progress=False)
        tree, walk_seconds = timed(walk, make_game(plan.game))
        with tree:
            solves = [_solve(tree, alternating, plan) for alternating in plan.alternations]
            peaks = list(client.run(peak_megabytes).values()) if client else []
    sequences = sum(player.num_sequences for player in tree.players)
    return Run(plan, tree.num_terminals, sequences, walk_seconds, solves, peaks)


def compare_walks(name: str, workers: int, repeats: int) -> dict[str, Spread]:
    def walk(count: int) -> float:
        build = functools.partial(efce_spiel.GameTree.from_game, workers=count, progress=False)
        return timed(build, make_game(name))[1]

    warm_up_ours()
    tasks = {f"workers={count}": functools.partial(walk, count) for count in (1, workers)}
    return interleaved(tasks, repeats, allowance=120)


def print_runs(runs: list[Run]) -> None:
    print_table(
        "The walk, and peak memory",
        ["Game", "Terminals", "Where", "Walk", "Driver (MB)", "Each worker (MB)"],
        [
            [
                *(run.plan.game, f"{run.terminals:,}", run.where, show_seconds(run.walk_seconds)),
                show_number(run.driver_megabytes),
                ", ".join(map(show_number, run.worker_megabytes)),
            ]
            for run in runs
        ],
    )
    print_table(
        "Solving, with its measurements. Gaps are over the payoff range.",
        ["Game", "Where", "Updates", "Gap", "Iterations", "Time", "Per iteration", "kB moved each"],
        [
            [
                *(run.plan.game, run.where, _updates(solve), show_gap(solve.history[-1][1])),
                *(f"{solve.iterations:,}", show_seconds(solve.seconds)),
                show_seconds(solve.seconds / solve.iterations),
                show_number(solve.network_bytes / solve.iterations / 1e3) * bool(run.plan.workers),
            ]
            for run in runs
            for solve in run.solves
        ],
    )


def _updates(solve: Solve) -> str:
    return "alternating" if solve.alternating else "simultaneous"


def plot_runs(games: list[str], runs: list[Run]) -> None:
    figure, axes = new_plot(1, len(games), size=(5.5, 3.8))
    for run in runs:
        panel = axes[0, games.index(run.plan.game)]
        panel.set(title=run.plan.game, xlabel="Seconds, the walk included", yscale="log")
        panel.set(ylabel="efce_gap / payoff range")
        for solve in run.solves:
            seconds, gaps = zip(*solve.history, strict=True)
            panel.plot(
                [run.walk_seconds + elapsed for elapsed in seconds],
                gaps,
                ("C1" if run.plan.workers else "C0") + ("-" if solve.alternating else "--"),
                label=f"{run.where}, {_updates(solve)}",
            )
        panel.set_xlim(left=0, auto=True)
    write_plot("cluster", figure)


def main(_: list[str]) -> None:
    games = harness.chosen_games(["kuhn_poker(players=6)"], ["kuhn_3p"])
    target = (harness.flag_or_quick(RELATIVE_GAP, 1e-2), MAX_SECONDS.value)
    alternations = (True,) if ONLY_SOLVE.value else (True, False)
    runs, walks = [], {}
    for game in games:
        for workers in (WORKERS.value,) if ONLY_SOLVE.value else (0, WORKERS.value):
            plan = Plan(game, workers, harness.SCHEDULER.value, alternations, *target)
            run, megabytes = in_fresh_process(run_plan, plan)
            runs.append(run._replace(driver_megabytes=megabytes))
    print_runs(runs)
    if not ONLY_SOLVE.value:
        name = harness.flag_or_quick(WALK_GAME, "leduc")
        walks = compare_walks(name, WORKERS.value, repeats=1 if harness.QUICK.value else 7)
        alone = walks["workers=1"].median
        rows = [[k, s.show(show_seconds), show_number(alone / s.median)] for k, s in walks.items()]
        print_table(f"GameTree.from_game on {name}", ["", "Time", "Times sooner"], rows)
    write_json("cluster", {"runs": runs, "walks": walks})
    plot_runs(games, runs)


if __name__ == "__main__":
    app.run(main)
