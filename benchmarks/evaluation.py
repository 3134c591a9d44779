"""`evaluate` beside `pyspiel.cce_dist`, on the same devices and on one thread.

The devices are our solver's, after more and more iterations. Converting one for OpenSpiel is left
out of OpenSpiel's time. `evaluate` finds three other distances in its own.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial

import pyspiel
from absl import app, flags

from benchmarks import costs, harness, output, rivals
from benchmarks.games import make_game, title
from benchmarks.measuring import Spread, interleaved, numba_threads
from benchmarks.output import show_gap, show_number, show_seconds
from efce_spiel import CorrelationDevice, EFCESolver, evaluate

_MEMBERS = flags.DEFINE_integer("members", 4096, "The largest device.", lower_bound=1)
_MAX_SECONDS = flags.DEFINE_float(
    "max_seconds", 1, "Once a call of OpenSpiel's takes longer, it gets no larger device."
)
_REPEATS = flags.DEFINE_integer("repeats", 3, "Samples of each time.", lower_bound=1)

OURS = "evaluate"
THEIRS = "pyspiel.cce_dist"
_GAMES = ["biased_shapley", "sheriff_10_2", "kuhn_3p", "kuhn_4p", "leduc"]
_GROWTH = 4  # Each device has this many times the iterations of the one before.
_SAMPLE_SECONDS = 0.02
_ALLOWANCE_SECONDS = 1.0
_TOLERANCE = 1e-9  # Of the payoff range.


@dataclasses.dataclass
class Timing:
    """The time that each of the two takes to judge one device."""

    game: str
    members: int
    seconds: dict[str, Spread]
    difference: float | None  # Between the two values of `cce_dist`.


def measure(game_name: str, most_members: int, max_seconds: float, repeats: int) -> list[Timing]:
    """Times ever larger devices. OpenSpiel drops out once a call of its takes `max_seconds`."""
    timings = []
    iterations = 1
    with_theirs = True
    with numba_threads(1):
        solver = EFCESolver(make_game(game_name))
        while iterations <= most_members:
            solver.run(iterations - solver.iterations)
            device = solver.correlation_device()  # Repeated play makes no new member.
            seconds, difference = compare(device, with_theirs, repeats)
            timings.append(Timing(game_name, len(device), seconds, difference))
            with_theirs = with_theirs and seconds[THEIRS].median <= max_seconds
            iterations *= _GROWTH
    return timings


def compare(
    device: CorrelationDevice, with_theirs: bool, repeats: int
) -> tuple[dict[str, Spread], float | None]:
    """Times the two, and raises if they disagree: a fast wrong answer would prove nothing."""
    ours = evaluate(device).cce_dist
    theirs: list[float] = []
    calls: dict[str, Callable[[], object]] = {OURS: partial(evaluate, device)}
    if with_theirs:
        converted = device.to_openspiel()
        calls[THEIRS] = lambda: theirs.append(pyspiel.cce_dist(device.game, converted).dist_value)
    tasks = {
        name: partial(costs.seconds_per_call, call, _SAMPLE_SECONDS) for name, call in calls.items()
    }
    seconds = interleaved(tasks, repeats, _ALLOWANCE_SECONDS)
    if not theirs:
        return seconds, None
    difference = abs(ours - theirs[0])
    if not difference <= _TOLERANCE * device.tree.payoff_range:
        raise ArithmeticError(f"cce_dist is {ours} for us and {theirs[0]} for OpenSpiel.")
    return seconds, difference


def print_table(results: list[list[Timing]]) -> None:
    """Prints up to three of each game's timings."""
    rows = []
    for timings in results:
        shared = sum(THEIRS in timing.seconds for timing in timings)
        shown = {0, shared - 1, len(timings) - 1}
        rows += [_row(timings[index]) for index in sorted(shown)]
    output.print_table(
        "Time to judge a device: the smallest, the largest that OpenSpiel got, and the largest.",
        rows,
    )


def _row(timing: Timing) -> output.Row:
    ours = timing.seconds[OURS]
    row: output.Row = {
        "game": timing.game,
        "members": f"{timing.members:,}",
        f"`{OURS}`": ours.show(show_seconds),
    }
    if timing.difference is not None:
        theirs = timing.seconds[THEIRS]
        row[f"`{THEIRS}`"] = theirs.show(show_seconds)
        row["ratio"] = show_number(theirs.median / ours.median)
        row["difference in value"] = show_gap(timing.difference)
    return row


def plot(results: list[list[Timing]]) -> None:
    """Draws time against members, with a panel for each game."""
    figure, axes = output.new_plot(1, len(results), (2.8, 3.4), sharey=True)
    for panel, timings in zip(axes[0], results, strict=True):
        for name, colour in ((OURS, rivals.OUR_COLOUR), (THEIRS, "tab:orange")):
            points = {t.members: t.seconds[name].median for t in timings if name in t.seconds}
            panel.loglog(list(points), list(points.values()), "o-", color=colour, label=name)
        panel.set_title(title(timings[0].game), fontsize=10)
        panel.set_xlabel("members")
    axes[0, 0].set_ylabel("seconds")
    output.write_plot("evaluation", figure)


def main(_: Sequence[str]) -> int:
    members = harness.flag_or_quick(_MEMBERS, 64)
    max_seconds = harness.flag_or_quick(_MAX_SECONDS, 0.01)
    repeats = harness.flag_or_quick(_REPEATS, 2)
    games = harness.chosen_games(_GAMES, ["biased_shapley", "kuhn_3p"])
    results = harness.map_jobs(measure, [(game, members, max_seconds, repeats) for game in games])
    output.write_json("evaluation", results)
    if results:
        print_table(results)
        plot(results)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
