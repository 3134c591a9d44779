"""How far a device is from equilibrium, in figures and in the game's own words."""

import dataclasses
from typing import Any

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.cuts import best_cut
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Incentives
from efce_spiel.sequence_form.treeplex import Forest
from efce_spiel.text import figure, label, table

# Two gains are tied if they differ by less than both of these shares. The first says that the
# difference may be rounding. The second keeps one huge payoff from making a tie of everything.
_TIE_OF_RANGE = 1e-14
_TIE_OF_GAP = 1e-9

_MEANINGS = {
    "efce_gap": "the most that a player gains by disobeying one recommendation",
    "efcce_gap": "the same, if it must decide before seeing the recommendation",
    "cce_gap": "the same, if it must decide before play begins",
    "efce_dist": "the players' total gain from disobeying any recommendations",
    "efcce_dist": "the same, if they must decide before seeing the recommendation",
    "cce_dist": "the same, if they must decide before play begins",
}
BY_PLAYER = ("values", *(f"{name}s" for name in _MEANINGS))  # The report's arrays.
_ROUNDING = 1e-14  # As a share of a value.
_INFOSET_LENGTH = 300


@dataclasses.dataclass(frozen=True)
class Trigger:
    """A deviation: when `action` is recommended at `infoset`, play `continuation` from there on.

    Attributes:
        player: the number of the player that deviates.
        player_name: the game's word for that player.
        infoset: the infoset's string in `device.game`.
        action: the id of the recommended action.
        action_name: the game's word for that action.
        gain: what the deviation adds to the player's expected payoff.
        continuation: the action id to play at each infoset that the deviation can reach.
    """

    player: int
    player_name: str
    infoset: str
    action: int
    action_name: str
    gain: float
    continuation: dict[str, int] = dataclasses.field(repr=False)

    def _repr_html_(self) -> str:
        row = (self.player_name, self.infoset, self.action_name, self.gain)
        return html_table([row], ("player", "at infoset", "when told", "gains by disobeying"))


@dataclasses.dataclass(frozen=True, eq=False)
class Report:
    """The exact incentives of a device, in the game's units. docs/method.md defines each.

    A *trigger* is a rule for disobeying: obey until a given action is recommended at a given
    infoset, and play as you like from there on. The report's arrays are read-only. In a report
    that an earlier release pickled, a figure that it did not measure is None or empty.

    Attributes:
        values: each player's expected payoff when all obey.
        welfare: the sum of the values.
        efce_gap: the most that any player gains by one trigger; the paper's epsilon.
        efce_dist: the sum over players of the most that each gains by any set of triggers.
        efcce_dist: the same, for triggers that fire before the recommendation is seen.
        cce_dist: the same, for leaving before play begins.
        worst_trigger: the trigger behind `efce_gap`; None only if nobody has one.
        efcce_gap: the most that any player gains by leaving at one infoset, before it is told
            anything there.
        cce_gap: the most that any player gains by leaving before play begins.
        efce_gaps, efcce_gaps, cce_gaps: each player's own gap. The overall gap is the largest.
        efce_dists, efcce_dists, cce_dists: each player's part of the distance, which is their sum.
        committed: the players who are taken to obey whatever they are told. They have no triggers,
            so their parts of each figure are 0. Only `optimal_efce` gives a report that has any.
    """

    values: Floats
    welfare: float
    efce_gap: float
    efce_dist: float
    efcce_dist: float
    cce_dist: float
    worst_trigger: Trigger | None
    efce_gaps: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    efce_dists: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    efcce_gap: float | None = None
    cce_gap: float | None = None
    efcce_gaps: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    efcce_dists: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    cce_gaps: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    cce_dists: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    committed: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in BY_PLAYER:
            array = np.array(getattr(self, name), np.float64)
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Report.__init__(self, **state)  # Unpickled arrays are writable.

    def to_dict(self) -> dict[str, Any]:
        """Returns every field, in types that JSON can hold."""
        lists = {name: getattr(self, name).tolist() for name in BY_PLAYER}
        return dataclasses.asdict(self) | lists | {"committed": list(self.committed)}

    def _figures(self) -> dict[str, float]:
        """The gaps and distances that were measured."""
        return {name: getattr(self, name) for name in _MEANINGS if getattr(self, name) is not None}

    def describe(self, player_names: list[str]) -> str:
        """Returns the values, the distances and the worst trigger, as tables of plain text."""
        values = list(zip(map(label, player_names), map(figure, self.values), strict=True))
        # The values of a zero-sum game cancel, all but their rounding.
        is_zero = abs(self.welfare) <= 100 * _ROUNDING * abs(self.values).max()
        values.append(("welfare", figure(0 if is_zero else self.welfare)))
        distances = [(name, figure(x, 3), _MEANINGS[name]) for name, x in self._figures().items()]
        names = [name for name in _MEANINGS if len(getattr(self, f"{name}s"))]
        parts = [["", *names]]
        for player, player_name in enumerate(player_names):
            own = [figure(getattr(self, f"{name}s")[player], 3) for name in names]
            parts.append([label(player_name), *own])
        lines = ["Values", *table(values, "<>"), ""]
        lines += ["Distance from equilibrium", *table(distances, "<><"), ""]
        lines += ["Each player's part", *table(parts, "<" + ">" * len(names)), ""]
        for player in self.committed:
            lines += [f"{label(player_names[player])} is committed, so its gains are left out.", ""]
        trigger = self.worst_trigger
        if trigger is None or np.all(self.efce_gaps <= _ROUNDING * abs(self.values)):
            nobody = "Nobody else" if self.committed else "Nobody"
            return "\n".join([*lines, f"{nobody} gains by disobeying, beyond rounding."])
        rows = [
            ("player", label(trigger.player_name)),
            ("at infoset", f'"{label(trigger.infoset, _INFOSET_LENGTH)}"'),
            ("when told", label(trigger.action_name, _INFOSET_LENGTH)),
            ("can gain", figure(trigger.gain, 3)),
        ]
        return "\n".join([*lines, "Worst trigger", *table(rows, "<<")])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Report) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.6g}" for value in self.values)
        distances = ", ".join(f"{name}={x:.3g}" for name, x in self._figures().items())
        committed = f"committed={list(self.committed)}, " if self.committed else ""
        return (
            f"Report(values=[{values}], welfare={self.welfare:.6g}, {committed}{distances}, "
            f"worst_trigger={self.worst_trigger})"
        )

    def _repr_html_(self) -> str:
        rows = [("value", self.welfare, *self.values)]
        rows += [(name, x, *getattr(self, f"{name}s")) for name, x in self._figures().items()]
        players = [f"player {player}" for player in range(len(self.values))]
        for player in self.committed:
            players[player] += " (committed)"
        figures = html_table(rows, ["", "overall", *players])
        if self.worst_trigger is None or self.efce_gap == 0:
            return figures
        return figures + self.worst_trigger._repr_html_()


def efce_gap(incentives: Incentives) -> float:
    """Returns the most that any player gains by one trigger, which is at least 0."""
    return max(0.0, float(incentives.gains.max()))


def find_figures(forest: Forest, incentives: Incentives) -> dict[str, Any]:
    """Returns every number and array of a report, by name."""
    figures: dict[str, Any] = {
        "values": incentives.values,
        "welfare": float(incentives.values.sum()),
    }
    for concept in Concept:
        gaps = concept.gaps(forest, incentives)
        distances = concept.distances(incentives)
        figures |= {f"{concept}_gap": float(gaps.max()), f"{concept}_gaps": gaps}
        figures |= {f"{concept}_dist": float(distances.sum()), f"{concept}_dists": distances}
    return figures


def make_report(tree: GameTree, incentives: Incentives) -> Report:
    """Puts a device's incentives in the form that users see."""
    has_triggers = np.isfinite(incentives.gains).any()
    worst_trigger = _worst_trigger(tree, incentives) if has_triggers else None
    figures = find_figures(tree.forest, incentives)
    return Report(worst_trigger=worst_trigger, committed=incentives.committed, **figures)


def _worst_trigger(tree: GameTree, incentives: Incentives) -> Trigger:
    """Of tied triggers the first is named, so that the choice does not hang on rounding."""
    gap = efce_gap(incentives)
    tie = min(_TIE_OF_RANGE * tree.payoff_range, _TIE_OF_GAP * gap)
    is_tied = incentives.gains >= incentives.gains.max() - tie
    trigger = int(np.argmax(is_tied))

    cut = best_cut(tree.forest, incentives, Concept.EFCE, trigger)
    treeplex = tree.players[cut.player]
    offset = tree.forest.sequence_bounds[cut.player]
    sequence = trigger - offset
    infoset = int(treeplex.infoset_of[sequence])
    names = tree.action_names(cut.player, infoset)
    continuation = {
        treeplex.infosets[treeplex.infoset_of[played]]: int(treeplex.actions[played])
        for played in np.array(cut.played) - offset
    }
    return Trigger(
        player=cut.player,
        player_name=tree.player_names[cut.player],
        infoset=treeplex.infosets[infoset],
        action=int(treeplex.actions[sequence]),
        action_name=names[sequence - treeplex.first_sequence[infoset]],
        gain=gap,
        continuation=continuation,
    )
