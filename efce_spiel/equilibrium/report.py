"""How far a device is from equilibrium, in figures and in the game's own words."""

import dataclasses
from typing import Any

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.incentives import Incentives, best_continuation
from efce_spiel.numerics.compiled import Floats

_TIE = 1e-14  # Of the payoff range: gains this close differ by rounding, and the first is named.


@dataclasses.dataclass(frozen=True)
class Trigger:
    """A deviation: when `action` is recommended at `infoset`, play `continuation` from there on.

    Attributes:
        player: the player's number; `player_name` is the game's word for it.
        infoset: its string in `device.game`.
        action: the recommended action's id; `action_name` is the game's word for it.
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


@dataclasses.dataclass(frozen=True, eq=False)
class Report:
    """The exact incentives of a device, in the game's units. docs/method.md defines each.

    Attributes:
        values: each player's expected payoff when all obey; `welfare` is their sum.
        efce_gap: the most that any player gains by one trigger; the paper's epsilon.
        efce_dist: the sum over players of the most that each gains by any set of triggers.
        efcce_dist: the same, for triggers that fire before the recommendation is seen.
        cce_dist: the same, for leaving before play begins.
        worst_trigger: the trigger behind `efce_gap`; None only if nobody ever moves.
    """

    values: Floats
    welfare: float
    efce_gap: float
    efce_dist: float
    efcce_dist: float
    cce_dist: float
    worst_trigger: Trigger | None

    def to_dict(self) -> dict[str, Any]:
        """The same in types that JSON can hold."""
        return dataclasses.asdict(self) | {"values": self.values.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Report) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.6g}" for value in self.values)
        names = ("efce_gap", "efce_dist", "efcce_dist", "cce_dist")
        distances = ", ".join(f"{name}={getattr(self, name):.3g}" for name in names)
        return (
            f"Report(values=[{values}], welfare={self.welfare:.6g}, {distances}, "
            f"worst_trigger={self.worst_trigger})"
        )


def efce_gap(incentives: Incentives) -> float:
    return max(0.0, float(incentives.gains.max()))


def make_report(tree: GameTree, incentives: Incentives) -> Report:
    return Report(
        values=incentives.values,
        welfare=float(incentives.values.sum()),
        efce_gap=efce_gap(incentives),
        efce_dist=float(incentives.efce.sum()),
        efcce_dist=float(incentives.efcce.sum()),
        cce_dist=float(incentives.cce.sum()),
        worst_trigger=_worst_trigger(tree, incentives) if len(tree.forest.first) else None,
    )


def _worst_trigger(tree: GameTree, incentives: Incentives) -> Trigger:
    gains, bounds = incentives.gains, tree.forest.sequence_bounds
    trigger = int(np.argmax(gains >= gains.max() - _TIE * tree.payoff_range))
    player = int(bounds.searchsorted(trigger, "right")) - 1
    treeplex, sequence = tree.players[player], trigger - bounds[player]
    infoset = int(treeplex.infoset_of[sequence])
    played = np.array(best_continuation(tree.forest, incentives, trigger)) - bounds[player]
    return Trigger(
        player=player,
        player_name=tree.player_names[player],
        infoset=treeplex.infosets[infoset],
        action=int(treeplex.actions[sequence]),
        action_name=tree.action_names(player, infoset)[sequence - treeplex.first_sequence[infoset]],
        gain=efce_gap(incentives),
        continuation={
            treeplex.infosets[treeplex.infoset_of[s]]: int(treeplex.actions[s]) for s in played
        },
    )
