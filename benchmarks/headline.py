"""Seconds until `efce_gap` is a small share of the payoff range, against the best rival.

Set-up is included, our kernels are compiled beforehand, and everyone has one thread. race.py has
the rules.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from absl import app, flags

from benchmarks import harness, output, rivals
from benchmarks.games import ALL_GAMES, TITLES
from benchmarks.output import show_gap, show_seconds
from benchmarks.race import Attempt, Race, Rules, lead, run_race, with_setup, without_setup

_TARGET = flags.DEFINE_float("target", 1e-5, "The gap to reach, as a share of the payoff range.")
_RIVALS = flags.DEFINE_list(
    "rivals",
    ["LiteEFG PCFR+", "LiteEFG DCFR", "LiteEFG CFR+", "CFR+", "LiteEFG CFR", "CFR", "EFR"],
    "Names from rivals.py. Likely winners go first, as their times cut the others' short.",
)
_MAX_SECONDS = flags.DEFINE_float(
    "max_seconds", 15, "Each rival's budget on each game, or our own time if that is longer."
)
_REPEATS = flags.DEFINE_integer("repeats", 5, "Samples of a time under a second.", lower_bound=1)
_ANY_SIZE = flags.DEFINE_bool("any_size", False, "Run slow rivals on large games too.")

_RIVAL_COLOUR, _LOSS_COLOUR = "0.4", "tab:red"
_TICKS = {1e-4: "0.1 ms", 1e-3: "1 ms", 1e-2: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s"}
_TICKS |= {100: "100 s", 1000: "1,000 s"}


def verdict(race: Race, clock: Callable[[Attempt], float] = with_setup) -> str:
    """Our time against the rivals', claiming no more than the clocks prove."""
    best = lead(race.attempts, clock)
    ratio = best.seconds / clock(race.ours)
    if ratio >= 1 and race.ours.finished:
        return f"{_show_ratio(ratio, best.is_exact)} sooner"
    if ratio < 1 and best.is_exact:
        return f"{_show_ratio(1 / ratio, race.ours.finished)} later"
    return "undecided"


def _show_ratio(ratio: float, is_exact: bool) -> str:
    digits = 0 if ratio >= 10 else 1
    if is_exact:
        return f"{ratio:,.{digits}f}x"
    return f"over {math.floor(ratio * 10**digits) / 10**digits:,.{digits}f}x"


def _show_target(target: float) -> str:
    return show_gap(target).replace(".0e", "e")


def _show_time(seconds: float, is_exact: bool) -> str:
    return f"{'' if is_exact else '> '}{show_seconds(seconds)}"


def print_tables(races: list[Race], rules: Rules) -> None:
    def summary(race: Race) -> list[str]:
        best = lead(race.attempts, with_setup)
        rival = f"{best.attempt.solver}, {best.attempt.weighting}"
        if not best.attempt.finished:
            gap = best.attempt.relative_gap
            rival = f"none finished; {best.attempt.solver} got to {show_gap(gap)}"
            if seconds := race.our_seconds_to(gap):
                rival += f", as we had after {show_seconds(seconds)}"
        return [
            race.game,
            _show_time(race.ours.seconds, race.ours.finished),
            _show_time(best.seconds, best.is_exact),
            rival,
            verdict(race),
            verdict(race, without_setup),
        ]

    def details(race: Race) -> list[str]:
        cells = dict.fromkeys(race.not_run, "not run")
        for run in (race.ours, *race.attempts):
            gap = "" if run.finished else f", at {show_gap(run.relative_gap)}"
            cells[run.solver] = f"{_show_time(run.seconds, run.finished)} ({run.iterations:,}{gap})"
        return [race.game, *(cells[name] for name in (rivals.OURS, *rules.rivals))]

    output.print_table(
        f"Time until `efce_gap` is {_show_target(rules.relative_gap)} of the payoff range, set-up "
        'included. ">" marks a run that was stopped first.',
        ["game", rivals.OURS, "best rival", "which", "we finish", "leaving out set-up"],
        map(summary, races),
    )
    output.print_table(
        "Every run: time (iterations, and the lowest relative gap if it was stopped). "
        "A rival is stopped when its budget is spent or another is well ahead.",
        ["game", rivals.OURS, *rules.rivals],
        map(details, races),
    )


def plot(races: list[Race], target: float) -> None:
    figure, axes = output.new_plot(size=(9.6, 1.5 + 0.36 * len(races)))
    panel = axes[0, 0]
    for row, race in enumerate(races):
        _draw_race(panel, row, race)
    times = [t for r in races for t in (r.ours.seconds, lead(r.attempts, with_setup).seconds)]
    panel.set_xscale("log")
    panel.set_xticks(list(_TICKS), _TICKS.values())
    panel.set_yticks(range(len(races)), [TITLES.get(race.game, race.game) for race in races])
    panel.set(xlim=(min(times) / 8, max(times) * 8), ylim=(len(races) - 0.4, -0.6))
    panel.set_xlabel(
        f"Time until the EFCE gap is {_show_target(target)} of the payoff range"
        " (set-up included, one thread)"
    )
    panel.minorticks_off()
    panel.tick_params(length=0, pad=6)
    panel.grid(axis="y", visible=False)
    panel.spines[["left", "bottom"]].set_visible(False)
    output.write_plot("headline", figure, dpi=150)


def _draw_race(panel: Any, row: int, race: Race) -> None:
    best, words = lead(race.attempts, with_setup), verdict(race)
    ours, is_behind = race.ours.seconds, best.seconds < race.ours.seconds
    colour = {"sooner": rivals.OUR_COLOUR, "later": _LOSS_COLOUR}.get(words.split()[-1], "0.4")
    panel.plot([ours, best.seconds], [row, row], color=colour, alpha=0.25, linewidth=4)
    for seconds, is_exact, name, fill in (
        (ours, race.ours.finished, rivals.OURS, rivals.OUR_COLOUR),
        (best.seconds, best.is_exact, "best rival", _RIVAL_COLOUR),
    ):
        marker, label = ("o", name) if is_exact else (">", f"{name}, stopped unfinished")
        face = fill if is_exact else "white"
        panel.plot(seconds, row, marker, color=fill, mfc=face, markersize=8, label=label)
    if best.is_exact:
        panel.annotate(
            best.attempt.solver,
            (best.seconds, row),
            xytext=(-9 if is_behind else 9, 0),
            textcoords="offset points",
            ha="right" if is_behind else "left",
            va="center",
            color=_RIVAL_COLOUR,
            fontsize=8,
        )
    beside = panel.get_yaxis_transform()
    words = words.replace("x", "\N{MULTIPLICATION SIGN}")
    panel.text(1.01, row, words, transform=beside, va="center", color=colour, weight="bold")


def main(_: Sequence[str]) -> int:
    rules = Rules(
        _TARGET.value,
        rivals.installed(_RIVALS.value),
        harness.flag_or_quick(_MAX_SECONDS, 0.1),
        harness.flag_or_quick(_REPEATS, 1),
        _ANY_SIZE.value,
    )
    games = harness.chosen_games(ALL_GAMES, ["kuhn_3p", "sheriff_3_1"])
    races = harness.map_jobs(run_race, [(game, rules) for game in games])
    output.write_json("headline", races)
    races = [race for race in races if race.attempts]
    races.sort(key=lambda race: -lead(race.attempts, with_setup).seconds)
    if races:
        print_tables(races, rules)
        plot(races, rules.relative_gap)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
