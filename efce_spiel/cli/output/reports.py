"""The parts that the subcommands' answers share."""

from typing import Any

import numpy as np

from efce_spiel import CorrelationDevice, GameTree, Report, Target, payoff_scales
from efce_spiel.display.text import TITLE_LENGTH, figure, label, table

_INFOSET_LENGTH = 300
_GAIN_ROUNDING = 1e-14  # As a share of the player's own value or payoff scale.
_WELFARE_ROUNDING = 1e-12  # As a share of the largest value.
_DISTANCES = {
    "efce_gap": "the most that a player gains by disobeying one recommendation",
    "efce_dist": "the players' total gain from disobeying any recommendations",
    "efcce_dist": "the same, if they must decide before seeing the recommendation",
    "cce_dist": "the same, if they must decide before play begins",
}

DEFAULT_BUDGET_ADVICE = "The default budget ran out. Give --max_seconds to search for longer."
ROUNDING_ADVICE = "If the payoffs share a large constant, subtract it."


def game_fields(tree: GameTree) -> dict[str, Any]:
    """The keys with which every JSON answer begins."""
    return {"game": tree.name, "players": tree.player_names}


def member_count(device: CorrelationDevice) -> int | None:
    """None for a flow, whose members would take long to count."""
    return None if device.holds_flow else len(device)


def headline(tree: GameTree, summary: str) -> str:
    """The line with which every answer for people begins."""
    return f"{label(tree.name, TITLE_LENGTH)}: {summary}"


def target_fields(target: Target | None) -> dict[str, dict[str, Any]]:
    """The JSON keys for a target: its limits on the report's figures, and on each player's."""
    limits = {} if target is None else target.to_dict()
    return {
        "targets": {name: limits[name] for name in limits if name in _DISTANCES},
        "player_targets": {name: limits[name] for name in limits if name not in _DISTANCES},
    }


def report_lines(tree: GameTree, report: Report) -> list[str]:
    """The values, the four distances, and the recommendation that is most worth disobeying."""
    names = map(label, tree.player_names)
    values = list(zip(names, map(figure, report.values), strict=True))
    # The values of a zero-sum game cancel, all but their rounding.
    is_zero = abs(report.welfare) <= _WELFARE_ROUNDING * abs(report.values).max()
    values.append(("welfare", figure(0 if is_zero else report.welfare)))
    distances = [
        (name, figure(getattr(report, name), 3), gloss) for name, gloss in _DISTANCES.items()
    ]
    return [
        "",
        "Values",
        *table(values, "<>"),
        "",
        "Distance from equilibrium",
        *table(distances, "<><"),
        *_trigger_lines(tree, report),
    ]


def _trigger_lines(tree: GameTree, report: Report) -> list[str]:
    trigger = report.worst_trigger
    if trigger is None or _gains_are_rounding(tree, report):
        return ["", "Nobody gains by disobeying any recommendation, beyond rounding."]
    rows = [
        ("player", label(trigger.player_name)),
        ("at infoset", f'"{label(trigger.infoset, _INFOSET_LENGTH)}"'),
        ("when told", label(trigger.action_name, _INFOSET_LENGTH)),
        ("can gain", figure(trigger.gain, 3)),
    ]
    return ["", "Worst trigger", *table(rows, "<<")]


def _gains_are_rounding(tree: GameTree, report: Report) -> bool:
    """The payoff range is no measure of rounding: play may never meet the payoff that sets it."""
    sizes = np.maximum(abs(report.values), payoff_scales(tree))
    return bool(np.all(report.efce_gaps <= _GAIN_ROUNDING * sizes))
