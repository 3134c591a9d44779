"""Set-up time, time per iteration and peak memory, beside other people's solvers.

All solvers are timed in one process and in turn. Memory is the peak of a fresh process for each.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import pyspiel
from absl import app, flags

from benchmarks import costs, harness, output, rivals
from benchmarks.games import MAIN_GAMES, WIDE_GAMES, make_game
from benchmarks.measuring import Spread, interleaved, numba_threads, timed
from benchmarks.output import show_number, show_seconds
from benchmarks.rivals import OURS, RIVALS
from efce_spiel import EFCESolver, GameTree

_RIVALS = flags.DEFINE_list(
    "rivals", ["CFR", "CFR+", "Python CFR", "EFR", "LiteEFG CFR"], "Names from rivals.py."
)
_ANY_SIZE = flags.DEFINE_bool("any_size", False, "Run slow rivals on large games too.")
_REPEATS = flags.DEFINE_integer("repeats", 5, "Samples of each time.", lower_bound=1)
_ALLOWANCE = flags.DEFINE_float(
    "allowance", 2.5, "Seconds after which a time is not sampled again.", lower_bound=0.001
)
_MEMORY = flags.DEFINE_bool("memory", True, "Measure peak memory. --nomemory skips those runs.")
_MEMORY_ITERATIONS = flags.DEFINE_integer(
    "memory_iterations", 1000, "Our iterations before peak memory is read.", lower_bound=1
)
_MEMORY_NODES = flags.DEFINE_integer(
    "memory_nodes", 9000, "Memory is measured from this size up. Below it, imports are all of it."
)

WALK = "bare walk"
OUR_CFR = "our CFR"
TWO_THREADS = "two threads"
ONE_AT_A_TIME = "one at a time"

_SAMPLE_SECONDS = 0.1
_FEWEST_ITERATIONS = 128
_MOST_ITERATIONS = 2000  # The safeguard may act from 2,048 on.
_SLOWEST_FOR_OVERHEAD = 300e-6  # In longer iterations, noise hides the cost of a call.


class Settings(NamedTuple):
    """The values of the flags, for a job that may run in another process."""

    rivals: list[str]
    any_size: bool
    repeats: int
    allowance: float
    memory: bool
    memory_iterations: int
    memory_nodes: int


@dataclasses.dataclass
class Result:
    """The costs on one game, each by solver. Our time per iteration is over `our_iterations`."""

    game: str
    nodes: int
    our_iterations: int
    setup: dict[str, Spread]
    iteration: dict[str, Spread]
    megabytes: dict[str, float]


def measure(game_name: str, settings: Settings) -> Result:
    """Times every solver that is fit for the game, and then measures their memory."""
    game = make_game(game_name)
    with numba_threads(1):
        costs.warm_up_ours()
        tree = GameTree.from_game(game)
        names = rivals.fit_for(tree, settings.rivals, settings.any_size)
        rivals.warm_up(names)
        setup, started = _time_setups(game, names, settings)
        count, iteration = _time_iterations(tree, started, settings)
    started.clear()
    megabytes = {}
    if settings.memory and tree.num_nodes >= settings.memory_nodes:
        for name in (OURS, costs.OURS_WITHOUT_DEVICE, *names):
            megabytes[name] = costs.footprint(game_name, name, settings.memory_iterations).megabytes
    return Result(game_name, tree.num_nodes, count, setup, iteration, megabytes)


def _time_setups(
    game: pyspiel.Game, names: list[str], settings: Settings
) -> tuple[dict[str, Spread], dict[str, rivals.Rival]]:
    started: dict[str, rivals.Rival] = {}

    def start(name: str) -> float:
        started[name], seconds = timed(RIVALS[name].start, game)
        return seconds

    tasks: dict[str, Callable[[], float]] = {
        WALK: lambda: timed(costs.bare_walk, game.new_initial_state())[1],
        OURS: lambda: timed(EFCESolver, game)[1],
    }
    for name in names:
        tasks[name] = partial(start, name)
    return interleaved(tasks, settings.repeats, settings.allowance), started


def _time_iterations(
    tree: GameTree, started: dict[str, rivals.Rival], settings: Settings
) -> tuple[int, dict[str, Spread]]:
    estimate = costs.our_iteration(tree, 32)
    count = int(np.clip(_SAMPLE_SECONDS / estimate, _FEWEST_ITERATIONS, _MOST_ITERATIONS))
    ours = partial(costs.our_iteration, tree, count)
    tasks: dict[str, Callable[[], float]] = {OURS: ours}
    tasks[OUR_CFR] = partial(costs.our_cfr_iteration, tree, count)
    if numba.config.NUMBA_NUM_THREADS > 1:
        tasks[TWO_THREADS] = partial(ours, threads=2)
    if estimate < _SLOWEST_FOR_OVERHEAD:
        tasks[ONE_AT_A_TIME] = partial(ours, one_at_a_time=True)
    for name, rival in started.items():
        tasks[name] = partial(costs.seconds_per_call, rival.iterate, _SAMPLE_SECONDS)
    return count, interleaved(tasks, settings.repeats, settings.allowance)


def print_tables(results: list[Result], settings: Settings) -> None:
    """Prints the processor, and a table for each cost."""
    hardware = output.hardware()
    print(f"{hardware['processor']}, with {', '.join(hardware['vector_extensions'])}.")
    solvers = [OURS, *settings.rivals]
    output.print_table(
        "Time per iteration on one thread: median ± half the range (no ± for a single sample).",
        (_iteration_row(result, solvers) for result in results),
    )
    output.print_table(
        "Set-up time, from a loaded game to a solver that is ready.",
        (_setup_row(result, solvers) for result in results),
    )
    output.print_table(
        "Our iteration on two threads, and what a call of `evaluate_and_update_policy()` adds.",
        map(_threads_row, results),
    )
    output.print_table(
        "Peak MB of a whole process, imports included; "
        f"ours after {settings.memory_iterations:,} iterations.",
        (_memory_row(result) for result in results if result.megabytes),
    )


def _iteration_row(result: Result, solvers: list[str]) -> output.Row:
    return {
        "game": result.game,
        "nodes": f"{result.nodes:,}",
        **{name: _show_time(result.iteration, name) for name in (OUR_CFR, *solvers)},
        "CFR / ours": _show_ratio(result.iteration, "CFR", OURS),
        "CFR / our CFR": _show_ratio(result.iteration, "CFR", OUR_CFR),
    }


def _setup_row(result: Result, solvers: list[str]) -> output.Row:
    return {
        "game": result.game,
        **{name: _show_time(result.setup, name) for name in (WALK, *solvers)},
        "ours / walk": _show_ratio(result.setup, OURS, WALK),
    }


def _threads_row(result: Result) -> output.Row:
    times = result.iteration
    overhead = None
    if ONE_AT_A_TIME in times:
        overhead = show_seconds(times[ONE_AT_A_TIME].median - times[OURS].median)
    return {
        "game": result.game,
        "one thread": _show_time(times, OURS),
        TWO_THREADS: _show_time(times, TWO_THREADS),
        "speed-up": _show_ratio(times, OURS, TWO_THREADS),
        "added by a call": overhead,
    }


def _memory_row(result: Result) -> output.Row:
    sizes = {name: show_number(megabytes) for name, megabytes in result.megabytes.items()}
    return {"game": result.game, **sizes}


def _show_time(times: dict[str, Spread], name: str) -> str | None:
    return times[name].show(show_seconds) if name in times else None


def _show_ratio(times: dict[str, Spread], above: str, below: str) -> str | None:
    if above not in times or below not in times:
        return None
    return show_number(times[above].median / times[below].median)


def plot(results: list[Result], names: list[str]) -> None:
    """Draws the three costs side by side, with a row for each game."""
    results = sorted(results, key=lambda result: result.nodes)
    figure, axes = output.new_plot(1, 3, (4.0, 1.6 + 0.3 * len(results)), sharey=True)
    iteration, setup, memory = axes[0]
    for row, result in enumerate(results):
        for name in [OURS, *names]:
            style = {"marker": "o", "color": rivals.colour(name), "label": name, "ls": ""}
            for panel, spreads in ((iteration, result.iteration), (setup, result.setup)):
                if name in spreads:
                    median, low, high, _ = spreads[name]
                    panel.errorbar(median, row, xerr=[[median - low], [high - median]], **style)
            if name in result.megabytes:
                memory.plot(result.megabytes[name], row, **style)
        setup.plot(result.setup[WALK].median, row, "k|", markersize=12, label=WALK)
        if lean := result.megabytes.get(costs.OURS_WITHOUT_DEVICE):
            label = costs.OURS_WITHOUT_DEVICE
            memory.plot(lean, row, "o", color=rivals.OUR_COLOUR, fillstyle="none", label=label)
    iteration.set(xscale="log", xlabel="seconds per iteration", ylim=(len(results) - 0.5, -0.5))
    iteration.set_yticks(range(len(results)), [result.game for result in results])
    setup.set(xscale="log", xlabel="seconds to set up")
    memory.set(xlabel="peak MB of the process", xlim=(0, None))
    output.write_plot("speed", figure)


def main(_: Sequence[str]) -> int:
    settings = Settings(
        rivals=rivals.installed(harness.flag_or_quick(_RIVALS, ["CFR", "LiteEFG CFR"])),
        any_size=_ANY_SIZE.value,
        repeats=harness.flag_or_quick(_REPEATS, 2),
        allowance=_ALLOWANCE.value,
        memory=_MEMORY.value,
        memory_iterations=_MEMORY_ITERATIONS.value,
        memory_nodes=harness.flag_or_quick(_MEMORY_NODES, 0),
    )
    games = harness.chosen_games([*MAIN_GAMES, *WIDE_GAMES], ["kuhn_3p"])
    results = harness.map_jobs(measure, [(game, settings) for game in games])
    output.write_json("speed", results)
    if results:
        print_tables(results, settings)
        plot(results, settings.rivals)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
