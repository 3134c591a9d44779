"""Finds a device of few members that is as good as a given one, and has nearly its outcomes.

Two things shrink a device. A run of adjacent members can be replaced by its average, which is a
joint policy too, but has lost the correlation within the run. And the master program can give
members new weights, most of them zero. Whatever is returned has been measured exactly.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.averaging import averaged_runs
from efce_spiel.equilibrium.master import NEGLIGIBLE, Goal, Master
from efce_spiel.equilibrium.measuring.scales import rounding_errors, stakes
from efce_spiel.equilibrium.outcome_distance import OutcomeDistance
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.storing.members import Members, MembersView
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.errors import check_number
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Incentives, find_incentives

_CANDIDATE_LEVELS = 9  # The program chooses among the averages of 1, 2, 4, ..., 256 runs.
_MAX_ROUNDS = 400
_MEMBERS_PER_ROUND = 8
_IDLE_ROUNDS = 8
_MAX_HELD_FLOATS = 2**24  # In the profiles of the members taken.
_MAX_ENTRIES = 2**20  # Members times cuts.
# The program's unit, as a share of a player's size. Members differ by far less than the payoffs
# do, and HiGHS's tolerances are absolute.
_UNIT = 1e-2
_MAX_SHARE = 1e6  # A tolerance may be infinite, and an entry of the program may not.
_FINE = 1e2  # On a value that moves too far.


class _Original:
    """The device to be compressed. Each player's figures may move by `share` of its size."""

    def __init__(self, device: Mixture, tolerance: float | None) -> None:
        forest = device.tree.forest
        sums = device.sums()
        scales = stakes(device.tree, sums)
        self.device = device
        self.incentives = find_incentives(forest, sums)
        if tolerance is None:
            self.share = defaults.COMPRESS_TOLERANCE
            sizes = np.maximum(scales, rounding_errors(forest, sums) / self.share)
            self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        else:
            size = math.ldexp(1.0, math.frexp(scales.max())[1])  # A power of two rounds nothing.
            self.share = check_number("tolerance", tolerance) / size
            self.sizes = np.full(len(scales), size)
        # Whose part of a distance is held, beside the sum. One who is content must stay so, or a
        # committed player's gain could be traded for its own.
        self.is_held = (self.incentives.efce <= self.share * self.sizes) | (tolerance is None)

    @functools.cached_property
    def _outcomes(self) -> OutcomeDistance:
        return OutcomeDistance(self.device)

    def admits(self, smaller: Mixture, incentives: Incentives) -> bool:
        """Whether a device keeps the values, the three distances and the outcomes."""
        limits = self.share * self.sizes
        if (abs(incentives.values - self.incentives.values) > limits).any():
            return False
        for concept in Concept:
            rises = concept.distances(incentives) - concept.distances(self.incentives)
            if rises.sum() > limits.max() or (rises > limits)[self.is_held].any():
                return False
        return self._outcomes.to(smaller) <= defaults.COMPRESS_OUTCOMES


def compress(
    device: Mixture, tolerance: float | None, deadline: Deadline
) -> tuple[Mixture, tuple[float, ...]]:
    """The smallest device found, which may be `device` itself; and each player's tolerance."""
    original = _Original(device, tolerance)
    counts = [2**power for power in range((len(device) - 1).bit_length())]
    coarse_counts = counts[:_CANDIDATE_LEVELS]
    fine_counts = counts[_CANDIDATE_LEVELS:]

    averages = Members(device.members.size, False, device.members.memory_budget)
    smallest = fewest_runs(device, coarse_counts, original.admits, deadline, averages)
    if len(averages) and len(smallest) > 1:
        # If no average was good enough, the finer ones may need some of the time.
        share = deadline.share(0.5) if smallest is device else deadline
        smallest = _reweighted(original, averages, len(smallest) - 1, share) or smallest
    if smallest is device:
        smallest = fewest_runs(device, fine_counts, original.admits, deadline)
    return smallest, tuple((original.share * original.sizes).tolist())


def fewest_runs(
    device: Mixture,
    counts: list[int],
    admits: Callable[[Mixture, Incentives], bool],
    deadline: Deadline,
    rejected: Members | None = None,
) -> Mixture:
    """The first count of averaged runs that is good enough, or else `device`."""
    for runs in counts:
        if deadline.has_passed:
            break
        averaged = averaged_runs(device, runs)
        if admits(averaged, averaged.incentives()):
            return averaged
        if rejected is not None:
            rejected.extend(averaged.blocks())
    return device


def _reweighted(
    original: _Original, averages: MembersView, limit: int, deadline: Deadline
) -> Mixture | None:
    """At most `limit` of the device's members and of `averages`; None if the search gives up.

    The original itself is within the tolerance, so that can be met. The search stops as soon as it
    is, and a vertex of the program uses few members.
    """
    tree = original.device.tree
    margin = min(original.share, _MAX_SHARE) / _UNIT / 2
    master = Master(
        tree, Concept.EFCE, _UNIT * original.sizes, _goal(original, margin), _IDLE_ROUNDS
    )
    master.set_fine(_FINE)
    _, first_profiles = next(averages.blocks())
    master.add(first_profiles[:1], [])
    # The members themselves cost more to read, and are seldom needed.
    sources: list[MembersView | Flow] = [averages]
    for _ in range(_MAX_ROUNDS):
        entries = len(master.profiles) * len(master.cuts)
        if master.profiles.size > _MAX_HELD_FLOATS or entries > _MAX_ENTRIES:
            return None
        if (solution := master.solve(deadline.remaining)) is None:
            return None
        found = Mixture.from_profiles(tree, zip(solution.weights, solution.profiles, strict=True))
        incentives = found.incentives()
        if original.admits(found, incentives):
            return found if len(found) <= limit else None
        if len(found) > 2 * limit + 8:
            return None

        profiles, gain = _most_promising(master, sources, deadline)
        if len(sources) == 1 and (not len(profiles) or solution.value + gain < -margin):
            sources.append(original.device.members)
            profiles, gain = _most_promising(master, sources, deadline)
        cuts = master.broken_cuts(incentives)
        if not cuts and not len(profiles):
            return None  # The tolerance is below what the program can resolve.
        master.drop_idle()
        master.add(profiles, cuts)
    return None


def _goal(original: _Original, margin: float) -> Goal:
    """How far each distance is below the original's, with each value within `margin` of its own.

    The coarse distances are at most these, and so tend to fall with them.
    """
    units = _UNIT * original.sizes
    players = len(units)
    pooling = np.vstack([original.sizes / original.sizes.max(), np.eye(players)[original.is_held]])
    distances = pooling @ (original.incentives.efce / units)

    def on_values(_: Floats, values: Floats) -> Floats:
        moves = (values - original.incentives.values / units).T
        return np.vstack(
            [distances[:, None].repeat(len(values), 1), margin - moves, margin + moves]
        )

    on_distances = np.vstack([pooling, np.zeros((2 * players, players))])
    return Goal(on_values, on_distances, floors=2 * players)


def _most_promising(
    master: Master, sources: list[MembersView | Flow], deadline: Deadline
) -> tuple[Floats, float]:
    """The profiles that would improve the solution fastest, and the most that any could."""
    best = master.profiles[:0]
    promises = np.empty(0)
    for _, profiles in (block for source in sources for block in source.blocks()):
        if deadline.has_passed:
            break
        promises = np.append(promises, master.reduced_costs(profiles))
        chosen = np.argsort(-promises)[:_MEMBERS_PER_ROUND]
        best = np.vstack([best, profiles])[chosen]
        promises = promises[chosen]
    return best[promises > NEGLIGIBLE], float(promises.max(initial=0.0))
