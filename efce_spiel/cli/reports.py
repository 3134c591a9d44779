"""The parts that the subcommands' answers share."""

from typing import Any

from efce_spiel import GameTree, Report, Trigger
from efce_spiel.display.text import TITLE_LENGTH, figure, label, table

_INFOSET_LENGTH = 300
_ROUNDING = 1e-14
_DISTANCES = {
    "efce_gap": "the most that a player gains by disobeying one recommendation",
    "efce_dist": "the players' total gain from disobeying any recommendations",
    "efcce_dist": "the same, if they must decide before seeing the recommendation",
    "cce_dist": "the same, if they must decide before play begins",
}


def game_fields(tree: GameTree) -> dict[str, Any]:
    return {"game": tree.name, "players": tree.player_names}


def headline(tree: GameTree, summary: str) -> str:
    return f"{label(tree.name, TITLE_LENGTH)}: {summary}"


def report_lines(tree: GameTree, report: Report) -> list[str]:
    values = zip(map(label, tree.player_names), map(figure, report.values), strict=True)
    # The values of a zero-sum game cancel, all but their rounding.
    is_zero = abs(report.welfare) <= 1e-12 * abs(report.values).max()
    distances = [
        (name, figure(getattr(report, name), 3), gloss) for name, gloss in _DISTANCES.items()
    ]
    return [
        "",
        "Values",
        *table([*values, ("welfare", figure(0 if is_zero else report.welfare))], "<>"),
        "",
        "Distance from equilibrium",
        *table(distances, "<><"),
        *_trigger_lines(tree, report.worst_trigger),
    ]


def _trigger_lines(tree: GameTree, trigger: Trigger | None) -> list[str]:
    if trigger is None or trigger.gain <= _ROUNDING * tree.payoff_range:
        return ["", "Nobody gains by disobeying any recommendation, beyond rounding."]
    rows = [
        ("player", label(trigger.player_name)),
        ("at infoset", f'"{label(trigger.infoset, _INFOSET_LENGTH)}"'),
        ("when told", label(trigger.action_name, _INFOSET_LENGTH)),
        ("can gain", figure(trigger.gain, 3)),
    ]
    return ["", "Worst trigger", *table(rows, "<<")]
