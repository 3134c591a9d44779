"""Of all the devices that a search offers, keeps the one that comes nearest to a target."""

from typing import NamedTuple

import numpy as np

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.averaging import averaged_runs
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.incentives import Incentives, find_incentives
from efce_spiel.equilibrium.measuring.report import Report, make_report
from efce_spiel.equilibrium.measuring.scales import payoff_scales, rounding_errors
from efce_spiel.equilibrium.measuring.targets import Target, dist_target, excess, own_excess
from efce_spiel.equilibrium.windows import Candidate

_FEW_MEMBERS = 16  # A device of more is worth shrinking.
_SHRINKING_STEP = 4
_LOSS_WHEN_SHORT = 2.0  # A device that misses the target may be this much further off, if smaller.


class Checked(NamedTuple):
    """A device that has been built, and measured in the game itself.

    Attributes:
        target: what it was held to.
        excess: the greatest ratio of one of its figures to the target's limit.
        is_confirmed: False if rounding forced a default target so wide that it means little.
    """

    device: CorrelationDevice
    method: str
    incentives: Incentives
    target: Target
    excess: float
    is_confirmed: bool

    @property
    def is_met(self) -> bool:
        return self.excess <= 1

    @property
    def report(self) -> Report:
        return make_report(self.device.tree, self.incentives)


class Nearest:
    """Judges candidates by their sums, and builds one only if it promises to meet the target.

    Args:
        tree: the game.
        target: the caller's, or None for each player's default limit on its `efce_dist`.

    Attributes:
        excess: that of the nearest device so far.
        incentives: those of that device, once there is one.
        is_met: whether a device has been built that meets the target.
    """

    incentives: Incentives

    def __init__(self, tree: GameTree, target: Target | None) -> None:
        self._tree = tree
        self._is_default = target is None
        self._target = target or dist_target(defaults.FIND_DIST * payoff_scales(tree))
        self.excess = np.inf
        self.is_met = False
        self._kept: Checked | tuple[Candidate, str] | None = None

    @property
    def safe_distance(self) -> float:
        """An `efce_dist` that is sure to meet the target."""
        target = self._target
        if target.efce_dists is not None:
            return min((limit for limit in target.efce_dists if limit > 0), default=0.0)
        return min(limit for limit in (target.efce_gap, target.efce_dist) if limit is not None)

    def excess_of(self, incentives: Incentives) -> float:
        """The greatest ratio of a figure to the target's limit. At most 1 meets the target."""
        return excess(self._target, self._tree.forest, incentives)

    def offer(self, candidate: Candidate, method: str) -> float:
        """Keeps the candidate if it is the nearest yet. Returns its excess."""
        incentives = find_incentives(self._tree.forest, candidate.sums)
        own = self.excess_of(incentives)
        if own <= 1:
            return self.offer_device(candidate.device(self._tree), method)
        if own < self.excess or self._kept is None:
            self._keep((candidate, method), own, incentives)
        return own

    def offer_device(self, device: CorrelationDevice, method: str) -> float:
        """The same for a device that has been built."""
        checked = self._measured(device, method)
        if checked.excess < self.excess or self._kept is None:
            self._keep(checked, checked.excess, checked.incentives)
            self.is_met = checked.is_met
        return checked.excess

    def checked(self) -> Checked:
        """The nearest device, with as few members as it can have and be about as near."""
        kept = self._kept
        if kept is None:
            raise LookupError("Nothing has been offered.")
        if not isinstance(kept, Checked):
            candidate, method = kept
            kept = self._measured(candidate.device(self._tree), method)
        if len(kept.device) <= _FEW_MEMBERS:
            return kept

        allowed = 1.0 if kept.is_met else _LOSS_WHEN_SHORT * kept.excess
        runs = 1
        while runs < len(kept.device):
            averaged = CorrelationDevice(self._tree, averaged_runs(kept.device, runs).members)
            smaller = self._measured(averaged, kept.method)
            if smaller.excess <= allowed:
                return smaller
            runs *= _SHRINKING_STEP
        return kept

    def _keep(
        self, kept: Checked | tuple[Candidate, str], own_excess: float, incentives: Incentives
    ) -> None:
        self._kept = kept
        self.excess = own_excess
        self.incentives = incentives

    def _measured(self, device: CorrelationDevice, method: str) -> Checked:
        forest = self._tree.forest
        sums = device.sums()
        incentives = find_incentives(forest, sums)
        target = self._target
        is_confirmed = True
        if self._is_default:
            # "To rounding" is all that can be asked where payoffs share a large constant.
            scales = payoff_scales(self._tree)
            rounding = rounding_errors(forest, sums) * (scales > 0)
            target = dist_target(np.maximum(defaults.FIND_DIST * scales, rounding))
            is_confirmed = own_excess(rounding, defaults.SOLVE_GAP * scales) <= 1
        own = excess(target, forest, incentives)
        return Checked(device, method, incentives, target, own, is_confirmed)
