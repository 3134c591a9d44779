"""New weights for a few of a device's members, by a linear program that grows as it is solved.

The program minimises the *excess*: how far `efce_dist` lies above the original's, or a value from
the original's. Its columns are the members taken so far. Its rows, the *cuts*, are the deviations
that earlier weights left profitable. The original has no excess, so the tolerance can be met; the
search stops as soon as it is, and a vertex of the program uses few members.

`efce_dist` is the least sum of *charges*, one for each sequence, such that the charges at and
below every trigger cover that trigger's gain.
"""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from efce_spiel.equilibrium.incentives import Incentives, best_continuation
from efce_spiel.equilibrium.members import Members
from efce_spiel.equilibrium.mixture import Mixture
from efce_spiel.equilibrium.report import Report
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.sequence_form.matrices import descendants, matrix_of
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.treeplex import bounds_of

_MAX_ROUNDS = 400
_MEMBERS_PER_ROUND = 8
_CUTS_PER_ROUND = 400
_IDLE_ROUNDS = 8  # After which an unused member or cut is dropped.
_MAX_HELD_FLOATS = 2**24  # In the profiles of the members taken.
_MAX_ENTRIES = 2**20  # Members times cuts.
_NEGLIGIBLE = 1e-9  # In the program's unit.


class Allowance(NamedTuple):
    """What a smaller device must stay close to."""

    original: Report
    tolerance: float

    def excess(self, efce_dist: float, values: Floats) -> float:
        moved = float(abs(values - self.original.values).max())
        return max(efce_dist - self.original.efce_dist, moved)

    def admits(self, report: Report) -> bool:
        return self.excess(report.efce_dist, report.values) <= self.tolerance


def reweighted(
    device: Mixture, averages: Members, allowance: Allowance, limit: int, stop: float
) -> Mixture | None:
    """At most `limit` of the device's members and of `averages`; None if the search gives up."""
    tree = device.tree
    program = _Program(device, allowance)
    program.add_members(next(averages.blocks())[1][:1])
    sources = [averages]  # The members themselves cost more to read, and are seldom needed.
    for _ in range(_MAX_ROUNDS):
        if program.is_too_large or not program.solve(stop - time.monotonic()):
            return None
        found = Mixture.from_profiles(tree, program.members())
        incentives = found.incentives()
        if allowance.excess(incentives.efce.sum(), incentives.values) <= allowance.tolerance:
            return found if len(found) <= limit else None
        if len(found) > 2 * limit + 8:
            return None

        profiles, promise = program.most_promising(sources, stop)
        if len(sources) == 1 and program.excess - promise > allowance.tolerance / 2:
            sources.append(device.members)
            profiles, promise = program.most_promising(sources, stop)
        triggers = program.uncovered_triggers(incentives)
        if not len(triggers) and not len(profiles):
            return None  # The tolerance is below what the program can resolve.
        program.drop_idle()
        program.add_cuts(triggers, incentives)
        program.add_members(profiles)
    return None


class _Program:
    """Columns: the excess, the charges, then members. Rows: the fixed ones, then cuts."""

    def __init__(self, device: Mixture, allowance: Allowance) -> None:
        self._tree, self._original = device.tree, allowance.original
        size, players = device.members.size, device.tree.num_players
        # Members differ by far less than the payoffs do, and HiGHS's tolerances are absolute.
        self._unit = 1e-2 * device.tree.payoff_range or 1.0
        self._below = descendants(device.tree.forest)
        self._profiles, self._gradients = np.empty((0, size)), np.empty((0, size))
        self._triggers: Ints = np.empty(0, np.int64)
        self._continuations = sparse.csr_array((0, size))
        self._idle_members, self._idle_cuts = np.empty(0), np.empty(0)
        self._first_member, self._first_cut = 1 + size, 2 + 2 * players

        # The weights sum to 1; the charges; each value from above; each from below.
        self._program = program = LinearProgram()
        dist, band = self._original.efce_dist / self._unit, allowance.tolerance / self._unit / 2
        lower, upper = [1.0] + [-math.inf] * (1 + 2 * players), [1.0, dist] + [band] * 2 * players
        program.add_rows(sparse.csr_array((self._first_cut, 0)), lower, upper)
        program.add_columns(np.c_[[0.0] + [-1.0] * (1 + 2 * players)], -1.0, -math.inf, math.inf)
        charges = matrix_of(np.ones(size, np.int64), np.arange(size), (self._first_cut, size))
        program.add_columns(charges, 0.0, 0.0, math.inf)

    @property
    def is_too_large(self) -> bool:
        entries = len(self._profiles) * len(self._triggers)
        return self._profiles.size > _MAX_HELD_FLOATS or entries > _MAX_ENTRIES

    @property
    def excess(self) -> float:
        return float(self._solution[0]) * self._unit

    def solve(self, seconds: float) -> bool:
        program = self._program
        if not program.solve(seconds) or program.solution is None or program.duals is None:
            return False
        self._solution, self._duals = program.solution, program.duals
        return True

    def members(self) -> Iterable[tuple[float, Floats]]:
        return zip(self._solution[self._first_member :].tolist(), self._profiles, strict=True)

    def most_promising(self, sources: list[Members], stop: float) -> tuple[Floats, float]:
        """The profiles that would lower the excess fastest, and the most that any could."""
        cuts = np.flatnonzero(self._duals[self._first_cut :])
        duals = np.append(self._duals[: self._first_cut], self._duals[self._first_cut + cuts])
        best, promises = self._profiles[:0], np.empty(0)
        for _, profiles in (block for source in sources for block in source.blocks()):
            if time.monotonic() >= stop:
                break
            gradients = gradients_of(self._tree.payoffs, profiles)
            promise = -duals @ self._columns(profiles, gradients, cuts)
            top = np.argsort(-promise)[:_MEMBERS_PER_ROUND]
            best, promises = np.vstack([best, profiles[top]]), np.append(promises, promise[top])
            top = np.argsort(-promises)[:_MEMBERS_PER_ROUND]
            best, promises = best[top], promises[top]
        return best[promises > _NEGLIGIBLE], float(promises.max(initial=0.0)) * self._unit

    def uncovered_triggers(self, incentives: Incentives) -> Ints:
        charged = self._below @ self._solution[1 : self._first_member]
        shortfall = incentives.gains / self._unit - charged
        worst = np.argsort(-shortfall)[:_CUTS_PER_ROUND]
        return worst[shortfall[worst] > _NEGLIGIBLE]

    def add_members(self, profiles: Floats) -> None:
        if len(profiles):
            gradients = gradients_of(self._tree.payoffs, profiles)
            columns = self._columns(profiles, gradients, np.arange(len(self._triggers)))
            self._program.add_columns(columns, 0.0, 0.0, math.inf)
            self._profiles = np.vstack([self._profiles, profiles])
            self._gradients = np.vstack([self._gradients, gradients])
            self._idle_members = np.append(self._idle_members, np.zeros(len(profiles)))

    def add_cuts(self, triggers: Ints, incentives: Incentives) -> None:
        if not len(triggers):
            return
        plans = [best_continuation(self._tree.forest, incentives, t) for t in triggers.tolist()]
        played, bounds = np.concatenate(plans), bounds_of([len(plan) for plan in plans])
        shape = (len(plans), self._profiles.shape[1])
        continuations = sparse.csr_array((np.ones(len(played)), played, bounds), shape)
        cuts = len(self._triggers) + np.arange(len(triggers))
        self._triggers = np.append(self._triggers, triggers)
        self._continuations = sparse.vstack([self._continuations, continuations], format="csr")
        self._idle_cuts = np.append(self._idle_cuts, np.zeros(len(cuts)))
        gains = sparse.csr_array(self._gains(self._profiles, self._gradients, cuts))
        rows = sparse.hstack([sparse.csr_array((len(cuts), 1)), -self._below[triggers], gains])
        self._program.add_rows(rows, -math.inf, 0.0)

    def drop_idle(self) -> None:
        self._idle_members = (self._idle_members + 1) * (self._solution[self._first_member :] <= 0)
        self._idle_cuts = (self._idle_cuts + 1) * (self._duals[self._first_cut :] == 0)
        members, cuts = self._idle_members < _IDLE_ROUNDS, self._idle_cuts < _IDLE_ROUNDS
        self._program.delete_columns(self._first_member + np.flatnonzero(~members))
        self._program.delete_rows(self._first_cut + np.flatnonzero(~cuts))
        self._profiles, self._gradients = self._profiles[members], self._gradients[members]
        self._triggers, self._continuations = self._triggers[cuts], self._continuations[cuts]
        self._idle_members, self._idle_cuts = self._idle_members[members], self._idle_cuts[cuts]

    def _columns(self, profiles: Floats, gradients: Floats, cuts: Ints) -> Floats:
        """The entries of members in the fixed rows and in `cuts`."""
        values = np.add.reduceat(profiles * gradients, self._tree.forest.sequence_bounds[:-1], 1)
        moved, ones = (values - self._original.values).T / self._unit, np.ones(len(profiles))
        return np.vstack([ones, 0 * ones, moved, -moved, self._gains(profiles, gradients, cuts)])

    def _gains(self, profiles: Floats, gradients: Floats, cuts: Ints) -> Floats:
        triggers = self._triggers[cuts]
        deviating = profiles.T[triggers] * (self._continuations[cuts] @ gradients.T)
        return (deviating - self._below[triggers] @ (profiles * gradients).T) / self._unit
