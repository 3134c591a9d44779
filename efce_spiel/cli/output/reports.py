"""A subcommand's answer, and the parts that several answers share."""

from typing import Any

import numpy as np

from efce_spiel import CorrelationDevice, GameTree, Report, Target, payoff_scales
from efce_spiel.cli.output.status import Status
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


class Answer:
    """A result, which a subcommand fills in. It begins with the game, and `summary` as a headline.

    Attributes:
        document: what --json prints.
        lines: the same for people.
        status: the exit code.
    """

    def __init__(self, tree: GameTree, summary: str) -> None:
        self._tree = tree
        self.document: dict[str, Any] = {"game": tree.name, "players": tree.player_names}
        self.lines = [f"{label(tree.name, TITLE_LENGTH)}: {summary}"]
        self.status = Status.SUCCESS

    def add_paragraph(self, *lines: str) -> None:
        """Adds lines for people, after a blank one."""
        self.lines += ["", *lines]

    def add_report(self, report: Report) -> None:
        """Adds the values, the distances, and the recommendation that is most worth disobeying."""
        self.document["report"] = report.to_dict()
        names = map(label, self._tree.player_names)
        values = list(zip(names, map(figure, report.values), strict=True))
        # The values of a zero-sum game cancel, all but their rounding.
        is_zero = abs(report.welfare) <= _WELFARE_ROUNDING * abs(report.values).max()
        values.append(("welfare", figure(0 if is_zero else report.welfare)))
        distances = [
            (name, figure(getattr(report, name), 3), gloss) for name, gloss in _DISTANCES.items()
        ]
        self.add_paragraph("Values", *table(values, "<>"))
        self.add_paragraph("Distance from equilibrium", *table(distances, "<><"))
        self.add_paragraph(*_trigger_lines(self._tree, report))


def member_count(device: CorrelationDevice) -> int | None:
    """None for a flow, whose members would take long to count."""
    return None if device.holds_flow else len(device)


def target_fields(target: Target | None) -> dict[str, dict[str, Any]]:
    """The JSON keys for a target: its limits on the report's figures, and on each player's."""
    limits = {} if target is None else target.to_dict()
    return {
        "targets": {name: limits[name] for name in limits if name in _DISTANCES},
        "player_targets": {name: limits[name] for name in limits if name not in _DISTANCES},
    }


def _trigger_lines(tree: GameTree, report: Report) -> list[str]:
    trigger = report.worst_trigger
    # The payoff range is no measure of rounding: play may never meet the payoff that sets it.
    sizes = np.maximum(abs(report.values), payoff_scales(tree))
    if trigger is None or np.all(report.efce_gaps <= _GAIN_ROUNDING * sizes):
        return ["Nobody gains by disobeying any recommendation, beyond rounding."]
    rows = [
        ("player", label(trigger.player_name)),
        ("at infoset", f'"{label(trigger.infoset, _INFOSET_LENGTH)}"'),
        ("when told", label(trigger.action_name, _INFOSET_LENGTH)),
        ("can gain", figure(trigger.gain, 3)),
    ]
    return ["Worst trigger", *table(rows, "<<")]
