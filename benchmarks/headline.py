"""Seconds until `efce_gap` is a small share of the payoff range, against the best rival.

Set-up is included, our kernels are compiled beforehand, and everyone has one thread. race.py has
the rules. The two largest games take most of the time, so they may be run apart and joined:

    python -m benchmarks.headline --games="liars_dice leduc_3p" --output_dir=large
    python -m benchmarks.headline --earlier=large/headline.json
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import app, flags

from benchmarks import games, harness, output, rivals
from benchmarks.output import show_gap, show_seconds
from benchmarks.race import (
    FINDER,
    SOLVER,
    Attempt,
    Clock,
    Race,
    Rules,
    lead,
    run_races,
    with_setup,
    without_setup,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TARGETS = flags.DEFINE_multi_float(
    "target", [1e-5, 1e-9], "A gap to reach, as a share of the payoff range. It may be repeated."
)
_RIVALS = flags.DEFINE_list(
    "rivals",
    ["LiteEFG PCFR+", "LiteEFG DCFR", "LiteEFG CFR+", "CFR+", "LiteEFG CFR", "CFR", "EFR"],
    "Names from rivals.py. Likely winners go first, as their times cut the others' short.",
)
_OUR_SECONDS = flags.DEFINE_float("our_seconds", 20, "The budget of each of our runs.")
_MAX_SECONDS = flags.DEFINE_float(
    "max_seconds", 1, "Each rival's budget, unless it needs longer to decide the tenfold ratio."
)
_LONGEST_SECONDS = flags.DEFINE_float(
    "longest_seconds", 250, "When a rival is stopped, even if that ratio is still undecided."
)
_REPEATS = flags.DEFINE_integer("repeats", 3, "Samples of a time under a second.", lower_bound=1)
_ANY_SIZE = flags.DEFINE_bool("any_size", False, "Run slow rivals on large games too.")
_EARLIER = flags.DEFINE_list(
    "earlier", [], "JSON files of earlier runs. Their games are shown, and not run again."
)

_SOLVER_COLOUR = "tab:cyan"
_RIVAL_COLOUR = "0.4"
_LOSS_COLOUR = "tab:red"
_INCHES_PER_DECADE = 0.7  # More than any tick's label takes.
_LEAST_INCHES = 4.4  # More than a panel's title takes.
_TICKS = {1e-3: "1 ms", 1e-2: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 100: "100 s"}


def verdict(ours: Attempt, theirs: list[Attempt], clock: Clock = with_setup) -> str:
    """Our time against the rivals', claiming no more than the clocks prove."""
    best = lead(theirs, clock)
    ratio = best.seconds / clock(ours)
    if ratio >= 1 and ours.finished:
        return f"{_show_ratio(ratio, best.is_exact)} sooner"
    if ratio < 1 and best.is_exact:
        return f"{_show_ratio(1 / ratio, ours.finished)} later"
    return "undecided"


def _show_ratio(ratio: float, is_exact: bool) -> str:
    digits = 0 if ratio >= 10 else 1
    if is_exact:
        return f"{ratio:,.{digits}f}x"
    rounded_down = math.floor(ratio * 10**digits) / 10**digits
    return f"over {rounded_down:,.{digits}f}x"


def _show_target(target: float) -> str:
    return show_gap(target).replace(".0e", "e")


def _show_time(seconds: float, is_exact: bool) -> str:
    return show_seconds(seconds) if is_exact else f"> {show_seconds(seconds)}"


def _held_out_mark(game: str) -> str:
    return " (held out)" if game in games.HELD_OUT_GAMES else ""


def print_tables(target: float, races: list[Race]) -> None:
    """Prints a summary of the races to one target, and then every run."""
    output.print_table(
        f"Time until `efce_gap` is {_show_target(target)} of the payoff range, set-up included. "
        '">" marks a run that was stopped first. Held-out games played no part in choosing any '
        "default.",
        map(_summary_row, races),
    )
    output.print_table(
        "Every run: time (iterations, and the lowest relative gap if it was stopped). "
        "A rival is stopped when its budget is spent or another is well ahead.",
        map(_details_row, races),
    )


def _summary_row(race: Race) -> output.Row:
    best = lead(race.rivals)
    if best.attempt.finished:
        which = f"{best.attempt.solver}, {best.attempt.method}"
    else:
        which = f"none finished; {best.attempt.solver} got to {show_gap(best.attempt.relative_gap)}"
    return {
        "game": race.game + _held_out_mark(race.game),
        f"`{FINDER}`": _show_time(race.finder.seconds, race.finder.finished),
        "by": race.finder.method,
        f"`{SOLVER}`": _show_time(race.solver.seconds, race.solver.finished),
        "best rival": _show_time(best.seconds, best.is_exact),
        "which": which,
        f"`{FINDER}` finishes": verdict(race.finder, race.rivals),
        "leaving out set-up": verdict(race.finder, race.rivals, without_setup),
        f"`{SOLVER}` finishes": verdict(race.solver, race.rivals),
    }


def _details_row(race: Race) -> output.Row:
    row: output.Row = {"game": race.game}
    for run in (race.finder, race.solver, *race.rivals):
        gap = "" if run.finished else f", at {show_gap(run.relative_gap)}"
        row[run.solver] = f"{_show_time(run.seconds, run.finished)} ({run.iterations:,}{gap})"
    return row | dict.fromkeys(race.not_run, "not run")


def plot(races_by_target: dict[float, list[Race]]) -> "Figure":
    """Draws a panel for each target, with a row for each game.

    No label can run into another: each stands beside a panel in its own row, wherever the marks
    are, and the figure is made as wide as the labels need.
    """
    every_race = [race for races in races_by_target.values() for race in races]
    names = list(dict.fromkeys(race.game for race in every_race))
    size = (_LEAST_INCHES, 1.8 + 0.4 * len(names))
    figure, axes = output.new_plot(1, len(races_by_target), size, sharey=True)
    decades = 0.0
    for panel, (target, races) in zip(axes[0], races_by_target.items(), strict=True):
        times = []
        for race in races:
            _draw_race(panel, names.index(race.game), race)
            times += [race.finder.seconds, race.solver.seconds, lead(race.rivals).seconds]
        panel.set_xscale("log")
        panel.set_xticks(list(_TICKS), _TICKS.values())
        panel.set_yticks(range(len(names)), [games.title(n) + _held_out_mark(n) for n in names])
        left = min(*times, 1e-2) / 2
        right = max(*times, 0.1) * 2
        decades = max(decades, math.log10(right / left))
        panel.set(xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
        panel.set_title(f"Until the EFCE gap is {_show_target(target)} of the payoff range")
        panel.set_xlabel("time (set-up included, one thread)")
        panel.minorticks_off()
        panel.tick_params(length=0, pad=6)
        panel.grid(axis="y", visible=False)
        panel.spines[["left", "bottom"]].set_visible(False)
    panel_inches = max(_LEAST_INCHES, _INCHES_PER_DECADE * decades)
    label_pixels = sum(panel.get_tightbbox().width - panel.bbox.width for panel in axes[0])
    figure.set_figwidth(len(axes[0]) * panel_inches + label_pixels / figure.dpi)
    return figure


def _draw_race(panel: Any, row: int, race: Race) -> None:
    best = lead(race.rivals)
    words = verdict(race.finder, race.rivals)
    colours = {"sooner": rivals.OUR_COLOUR, "later": _LOSS_COLOUR, "undecided": _RIVAL_COLOUR}
    colour = colours[words.split()[-1]]
    span = [race.finder.seconds, best.seconds]
    panel.plot(span, [row, row], color=colour, alpha=0.25, linewidth=4)

    def mark(name: str, seconds: float, is_exact: bool, colour: str, size: int) -> None:
        style = {"marker": "o", "label": name}
        if not is_exact:
            style = {"marker": ">", "label": f"{name}, stopped", "markerfacecolor": "white"}
        panel.plot(seconds, row, color=colour, markersize=size, linestyle="", **style)

    mark(FINDER, race.finder.seconds, race.finder.finished, rivals.OUR_COLOUR, 8)
    mark("best rival", best.seconds, best.is_exact, _RIVAL_COLOUR, 8)
    mark(SOLVER, race.solver.seconds, race.solver.finished, _SOLVER_COLOUR, 5)

    def write(text: str, rise: float, **style: Any) -> None:
        edge = {"xy": (1, row), "xycoords": panel.get_yaxis_transform()}
        panel.annotate(text, xytext=(8, rise), textcoords="offset points", **edge, **style)

    words = words.replace("x", "\N{MULTIPLICATION SIGN}")
    write(words, 0, color=colour, weight="bold")
    rival = f"than {best.attempt.solver}" if best.is_exact else "than any rival"
    if words != "undecided":
        write(rival, -10.5, color=_RIVAL_COLOUR, fontsize=8)


def _read_races(path: str) -> list[Race]:
    document = json.loads(Path(path).read_text(encoding="utf-8"))
    return [Race.from_json(fields) for fields in document["results"]]


def main(_: Sequence[str]) -> int:
    rules = Rules(
        targets=sorted(set(_TARGETS.value), reverse=True),
        rivals=rivals.installed(_RIVALS.value),
        our_seconds=harness.flag_or_quick(_OUR_SECONDS, 0.5),
        rival_seconds=harness.flag_or_quick(_MAX_SECONDS, 0.1),
        longest_seconds=harness.flag_or_quick(_LONGEST_SECONDS, 0.2),
        repeats=harness.flag_or_quick(_REPEATS, 1),
        any_size=_ANY_SIZE.value,
    )
    races = [race for path in _EARLIER.value for race in _read_races(path)]
    done = {race.game for race in races}
    names = harness.chosen_games(
        [*games.MAIN_GAMES, "tiny_bridge", "oshi_zumo_5", *games.HELD_OUT_GAMES],
        ["kuhn_3p", "sheriff_3_1"],
    )
    jobs = [(name, rules) for name in names if name not in done]
    for new_races in harness.map_jobs(run_races, jobs):
        races.extend(new_races)
    output.write_json("headline", races)

    contested = [race for race in races if race.rivals]
    contested.sort(key=lambda race: (-race.target, -lead(race.rivals).seconds))
    races_by_target = output.grouped(contested, lambda race: race.target)
    for target, same_target in races_by_target.items():
        print_tables(target, same_target)
    if contested:
        output.write_plot("headline", plot(races_by_target), dpi=120)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
