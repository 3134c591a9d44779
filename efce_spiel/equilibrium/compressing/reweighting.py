"""New weights for a few of a device's members, by a linear program that grows as it is solved.

The program minimises the *excess*: how far a distance lies above the original's, or a value from
the original's. Its columns are the members taken so far. Its rows, the *cuts*, are the deviations
that earlier weights left profitable. The original has no excess, so the tolerance can be met; the
search stops as soon as it is, and a vertex of the program uses few members.

`efce_dist` is the least sum of *charges*, one for each sequence, such that the charges at and
below every trigger cover that trigger's gain.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.allowance import Allowance
from efce_spiel.equilibrium.measuring.incentives import Incentives, best_continuation
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.storing.members import MembersView
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import descendants, parent_sequences
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.treeplex import bounds_of

_MAX_ROUNDS = 400
_MEMBERS_PER_ROUND = 8
_CUTS_PER_ROUND = 400
_IDLE_ROUNDS = 8  # After which an unused member or cut is dropped.
_MAX_HELD_FLOATS = 2**24  # In the profiles of the members taken.
_MAX_ENTRIES = 2**20  # Members times cuts.
# The program's unit, as a share of a player's size. Members differ by far less than the payoffs
# do, and HiGHS's tolerances are absolute.
_UNIT = 1e-2
_NEGLIGIBLE = 1e-9  # In that unit.


def reweighted(
    device: Mixture, averages: MembersView, allowance: Allowance, limit: int, deadline: Deadline
) -> Mixture | None:
    """At most `limit` of the device's members and of `averages`; None if the search gives up."""
    program = _Program(device.tree, allowance)
    _, first_profiles = next(averages.blocks())
    program.add_members(first_profiles[:1])
    # The members themselves cost more to read, and are seldom needed.
    sources: list[MembersView | Flow] = [averages]
    for _ in range(_MAX_ROUNDS):
        if program.is_too_large or not program.solve(deadline):
            return None
        found = Mixture.from_profiles(device.tree, program.members())
        incentives = found.incentives()
        if allowance.admits(incentives):
            return found if len(found) <= limit else None
        if len(found) > 2 * limit + 8:
            return None

        profiles, gain = program.most_promising(sources, deadline)
        if len(sources) == 1 and program.excess - gain > program.margin:
            sources.append(device.members)
            profiles, gain = program.most_promising(sources, deadline)
        triggers = program.uncovered_triggers(incentives)
        if not len(triggers) and not len(profiles):
            return None  # The tolerance is below what the program can resolve.
        program.drop_idle()
        program.add_cuts(triggers, incentives)
        program.add_members(profiles)
    return None


class _Program:
    """Columns: the excess, the charges, then members. Rows: the fixed ones, then cuts.

    The fixed rows are the sum of the weights, the pooled distances, each value from above, and
    each value from below.

    Attributes:
        margin: half the tolerance, in the program's unit. Values may move by this much for free.
    """

    def __init__(self, tree: GameTree, allowance: Allowance) -> None:
        self._tree = tree
        self._allowance = allowance
        self.margin = allowance.share / _UNIT / 2
        self._units = _UNIT * allowance.sizes
        self._player_of = np.arange(tree.num_players).repeat(np.diff(tree.forest.sequence_bounds))
        self._below = descendants(parent_sequences(tree.forest))

        size = len(self._player_of)
        self._first_member = 1 + size
        self._profiles = np.empty((0, size))
        self._gradients = np.empty((0, size))  # In the program's unit.
        self._idle_members = np.empty(0)

        self._first_cut = 1 + len(allowance.pooling) + 2 * tree.num_players
        self._triggers: Ints = np.empty(0, np.int64)
        self._continuations = sparse.csr_array((0, size))
        self._idle_cuts = np.empty(0)

        self._program = LinearProgram()
        self._add_fixed_part()

    @property
    def is_too_large(self) -> bool:
        entries = len(self._profiles) * len(self._triggers)
        return self._profiles.size > _MAX_HELD_FLOATS or entries > _MAX_ENTRIES

    @property
    def excess(self) -> float:
        return float(self._solution[0])

    def solve(self, deadline: Deadline) -> bool:
        program = self._program
        is_solved = program.solve(deadline.remaining)
        if not is_solved or program.solution is None or program.duals is None:
            return False
        self._solution = program.solution
        self._duals = program.duals
        return True

    def members(self) -> Iterable[tuple[float, Floats]]:
        weights = self._solution[self._first_member :].tolist()
        return zip(weights, self._profiles, strict=True)

    def most_promising(
        self, sources: list[MembersView | Flow], deadline: Deadline
    ) -> tuple[Floats, float]:
        """The profiles that would lower the excess fastest, and the most that any could."""
        cuts = np.flatnonzero(self._duals[self._first_cut :])
        duals = np.append(self._duals[: self._first_cut], self._duals[self._first_cut + cuts])
        best = self._profiles[:0]
        promises = np.empty(0)
        for _, profiles in (block for source in sources for block in source.blocks()):
            if deadline.has_passed:
                break
            own_promises = -duals @ self._columns(profiles, self._gradients_of(profiles), cuts)
            profiles, own_promises = _foremost(profiles, own_promises)
            best, promises = _foremost(
                np.vstack([best, profiles]), np.append(promises, own_promises)
            )
        return best[promises > _NEGLIGIBLE], float(promises.max(initial=0.0))

    def uncovered_triggers(self, incentives: Incentives) -> Ints:
        charged = self._below @ self._solution[1 : self._first_member]
        shortfall = incentives.gains / self._units[self._player_of] - charged
        worst = np.argsort(-shortfall)[:_CUTS_PER_ROUND]
        return worst[shortfall[worst] > _NEGLIGIBLE]

    def add_members(self, profiles: Floats) -> None:
        if not len(profiles):
            return
        gradients = self._gradients_of(profiles)
        columns = self._columns(profiles, gradients, np.arange(len(self._triggers)))
        self._program.add_columns(columns, 0.0, 0.0, math.inf)
        self._profiles = np.vstack([self._profiles, profiles])
        self._gradients = np.vstack([self._gradients, gradients])
        self._idle_members = np.append(self._idle_members, np.zeros(len(profiles)))

    def add_cuts(self, triggers: Ints, incentives: Incentives) -> None:
        if not len(triggers):
            return
        forest = self._tree.forest
        plans = [best_continuation(forest, incentives, trigger) for trigger in triggers.tolist()]
        played = np.concatenate(plans)
        bounds = bounds_of([len(plan) for plan in plans])
        shape = (len(plans), len(self._player_of))
        continuations = sparse.csr_array((np.ones(len(played)), played, bounds), shape)

        cuts = len(self._triggers) + np.arange(len(triggers))
        self._triggers = np.append(self._triggers, triggers)
        self._continuations = sparse.vstack([self._continuations, continuations], format="csr")
        self._idle_cuts = np.append(self._idle_cuts, np.zeros(len(cuts)))

        no_excess = sparse.csr_array((len(cuts), 1))
        gains = sparse.csr_array(self._gains(self._profiles, self._gradients, cuts))
        rows = sparse.hstack([no_excess, -self._below[triggers], gains])
        self._program.add_rows(rows, -math.inf, 0.0)

    def drop_idle(self) -> None:
        is_unused = self._solution[self._first_member :] <= 0
        self._idle_members = (self._idle_members + 1) * is_unused
        kept = self._idle_members < _IDLE_ROUNDS
        self._program.delete_columns(self._first_member + np.flatnonzero(~kept))
        self._profiles = self._profiles[kept]
        self._gradients = self._gradients[kept]
        self._idle_members = self._idle_members[kept]

        is_slack = self._duals[self._first_cut :] == 0
        self._idle_cuts = (self._idle_cuts + 1) * is_slack
        kept = self._idle_cuts < _IDLE_ROUNDS
        self._program.delete_rows(self._first_cut + np.flatnonzero(~kept))
        self._triggers = self._triggers[kept]
        self._continuations = self._continuations[kept]
        self._idle_cuts = self._idle_cuts[kept]

    def _add_fixed_part(self) -> None:
        pooling = self._allowance.pooling
        distances = pooling @ (self._allowance.original.efce / self._units)
        margins = np.full(2 * self._tree.num_players, self.margin)
        upper = np.concatenate([[1.0], distances, margins])
        lower = np.append(1.0, np.full(len(upper) - 1, -math.inf))
        self._program.add_rows(sparse.csr_array((len(upper), 0)), lower, upper)

        excess = np.full((len(upper), 1), -1.0)
        excess[0] = 0.0
        self._program.add_columns(excess, -1.0, -math.inf, math.inf)

        charges = np.zeros((len(upper), len(self._player_of)))
        charges[1 : 1 + len(pooling)] = pooling[:, self._player_of]
        self._program.add_columns(charges, 0.0, 0.0, math.inf)

    def _gradients_of(self, profiles: Floats) -> Floats:
        return gradients_of(self._tree.payoffs, profiles) / self._units[self._player_of]

    def _columns(self, profiles: Floats, gradients: Floats, cuts: Ints) -> Floats:
        """The entries of members in the fixed rows and in `cuts`."""
        starts = self._tree.forest.sequence_bounds[:-1]
        values = np.add.reduceat(profiles * gradients, starts, axis=1)
        moves = (values - self._allowance.original.values / self._units).T
        ones = np.ones(len(profiles))
        no_charges = np.zeros((len(self._allowance.pooling), len(profiles)))
        return np.vstack([ones, no_charges, moves, -moves, self._gains(profiles, gradients, cuts)])

    def _gains(self, profiles: Floats, gradients: Floats, cuts: Ints) -> Floats:
        triggers = self._triggers[cuts]
        deviating = profiles.T[triggers] * (self._continuations[cuts] @ gradients.T)
        obeying = self._below[triggers] @ (profiles * gradients).T
        return deviating - obeying


def _foremost(profiles: Floats, promises: Floats) -> tuple[Floats, Floats]:
    """A round's worth of the most promising."""
    chosen = np.argsort(-promises)[:_MEMBERS_PER_ROUND]
    return profiles[chosen], promises[chosen]
