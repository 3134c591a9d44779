"""What a new user gets: `find_efce(game)` and `optimal_efce(game)`, with no other argument.

The games are those of the corpus (see BUILD_NOTES.md) that solve and are not too large. Some,
chosen by a checksum of the name, are `held_out`. With the `unlisted` games below they are a third
of all: tune nothing on those. Times include the walk.
"""

import collections
import csv
import os
import statistics
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from absl import app, flags

from benchmarks import costs, harness, output
from benchmarks.measuring import timed
from benchmarks.output import show_seconds
from efce_spiel import GameTooLargeError, GameTree, Optimum, find_efce, load_game, optimal_efce

_PARTS = harness.define_parts(["tuning", "held_out", "unlisted"])
_CORPUS = flags.DEFINE_string("corpus", os.environ.get("EFCE_SPIEL_CORPUS"), "The corpus's folder.")
_MAX_NODES = flags.DEFINE_integer("max_nodes", 200_000, "Larger games are left out.", 1)

_WITHOUT_CORPUS = ["kuhn_poker", "matrix_bos", "sheriff(num_rounds=1)", "tiny_hanabi"]
_UNLISTED = [
    template.format(size)
    for template, sizes in {
        "sheriff(max_items={},max_bribe=2,num_rounds=2)": (1, 2, 4, 6),
        "sheriff(item_value=3,sheriff_penalty={},num_rounds=1)": (1, 2, 5),
        "blotto(coins={},fields=3)": (3, 5, 7),
        "blotto(coins={},fields=3,players=3)": (2, 3),
        "blotto(coins={},fields=2,players=4)": (2, 3),
        "first_sealed_auction(max_value={})": (4, 5),
        "first_sealed_auction(max_value={},players=3)": (2, 3),
        "goofspiel(num_cards={},returns_type=total_points,points_order=descending)": (2, 3, 4),
        "goofspiel(num_cards=2,imp_info=True,players={},returns_type=total_points)": (3, 4, 5),
        "liars_dice(dice_sides={})": (3, 4, 5),
        "oshi_zumo(coins={},size=1,horizon=4)": (4, 5),
        "trade_comm(num_items={})": (5, 6),
        "bargaining(max_turns=2,max_num_instances={})": (1, 2, 3),
        "repeated_game(stage_game=matrix_bos(),num_repetitions={0},recall={0})": (2, 3, 4),
        "repeated_game(stage_game=matrix_cd(),num_repetitions={0},recall={0})": (2, 3, 4),
        "repeated_game(stage_game=matrix_shapleys_game(),num_repetitions={0},recall={0})": (2, 3),
        "python_iterated_prisoners_dilemma(max_game_length={})": (4, 5),
        "nim(pile_sizes=2;{})": (2, 3, 4),
        "pig(winscore=2,horizon={},diceoutcomes=2,players=3)": (4, 5, 6),
    }.items()
    for size in sizes
]
_OUTCOMES = ["proved", "converged", "found", "near miss", "nothing"]
_WORST_SHOWN = 12


class Call(NamedTuple):
    """One call. `outcome` is one of `_OUTCOMES`, and `distance` is a share of the payoff range."""

    game: str
    function: str
    outcome: str
    stopped_by: str
    seconds: float
    distance: float | None
    is_constant: bool = False  # Whether all play has the same welfare.


def make_calls(name: str, max_nodes: int) -> list[Call]:
    """Both calls on a game; or none, if it is too large."""
    costs.warm_up_searches()
    with warnings.catch_warnings(action="ignore"):
        try:
            tree, walk = timed(GameTree.from_game, load_game(name), max_nodes=max_nodes)
        except GameTooLargeError:
            return []
        found, finding = timed(find_efce, tree)
        best, optimizing = timed(optimal_efce, tree)

    label = Path(name).name if os.path.exists(name) else name
    unit = tree.payoff_range or 1.0
    outcome = "converged" if found.converged else "near miss"
    distance = found.report.efce_dist / unit
    first = Call(label, "find_efce", outcome, found.stopped_by, walk + finding, distance)
    report = best.report or (best.near_miss.report if best.near_miss else None)
    nearest = None if report is None else report.efce_dist / unit
    seconds = walk + optimizing
    second = Call(label, "optimal_efce", _outcome(best), best.stopped_by, seconds, nearest)
    return [first, second._replace(is_constant=_has_constant_welfare(tree))]


def _has_constant_welfare(tree: GameTree) -> bool:
    """By the perfect-information bounds, which come before steering."""
    searches = (
        optimal_efce(tree, [sign] * tree.num_players, method="steering", max_steps=1, prove=False)
        for sign in (1, -1)
    )
    return sum(search.upper_bound for search in searches) <= 1e-9 * (tree.payoff_range or 1.0)


def _outcome(best: Optimum) -> str:
    if best.converged:
        return "proved" if best.optimal else "converged"
    if best.device is not None:
        return "found"
    return "nothing" if best.near_miss is None else "near miss"


def _corpus_names() -> dict[str, str]:
    """What to load for each name in the corpus that solves."""
    if _CORPUS.value is None or harness.GAMES.value or harness.QUICK.value:
        return {name: name for name in harness.chosen_games(_WITHOUT_CORPUS, _WITHOUT_CORPUS)}
    folder = Path(_CORPUS.value)
    names = {}
    for listing, column in (("games.csv", "game"), ("files.csv", "file")):
        with open(folder / listing, newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                if row["outcome"] == "solves":
                    name = row[column]
                    names[name] = name if column == "game" else str(folder / name)
    return names


def _games_of(part: str) -> list[str]:
    if part == "unlisted":
        return [] if harness.QUICK.value or harness.GAMES.value else _UNLISTED
    return [
        source
        for name, source in _corpus_names().items()
        if (zlib.crc32(name.encode()) % 3 == 0) == (part == "held_out")
    ]


def _kind_of(call: Call) -> str:
    return f"`{call.function}`" + (", constant welfare" if call.is_constant else "")


def _summary_row(part: str, function: str, calls: list[Call]) -> output.Row:
    counts = collections.Counter(call.outcome for call in calls)
    return {
        "games": f"{part.replace('_', ' ')} ({len(calls)})",
        "call": function,
        **{outcome: counts[outcome] for outcome in _OUTCOMES},
        "median time": show_seconds(statistics.median(call.seconds for call in calls)),
        "worst time": show_seconds(max(call.seconds for call in calls)),
    }


def _worst_row(call: Call) -> output.Row:
    return {
        "game": f"`{call.game}`",
        "call": f"`{call.function}`",
        "outcome": call.outcome,
        "distance / range": None if call.distance is None else output.show_gap(call.distance),
        "stopped by": call.stopped_by,
        "time": show_seconds(call.seconds),
    }


def main(_: Sequence[str]) -> int:
    results: dict[str, list[Call]] = {}
    for part in _PARTS.value:
        jobs = [(source, _MAX_NODES.value) for source in _games_of(part)]
        results[part] = [call for calls in harness.map_jobs(make_calls, jobs) for call in calls]

    rows = []
    for part, calls in results.items():
        for function, own in output.grouped(calls, _kind_of).items():
            rows.append(_summary_row(part, function, own))
    output.print_table("Calls with no argument but the game.", rows)
    slowest = sorted((c for calls in results.values() for c in calls), key=lambda c: -c.seconds)
    output.print_table("The slowest of them.", map(_worst_row, slowest[:_WORST_SHOWN]))
    output.write_json("defaults", results)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
