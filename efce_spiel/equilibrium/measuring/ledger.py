"""Running sums over a device's members, from which all of its incentives follow.

Incentives are linear in the members, so a few sums stand for any number of them. We call these
sums the *ledger*. With x a member's strategy, l its gradient and w its weight, it keeps the sums
of w x[s], of w x[s] l[s], and of w x[t] l[s]. The last has an entry for each *cell*, which is a
pair of a sequence s and a trigger t at or above the infoset of s.

Members are accounted in groups of WIDTH, in the order added, each in one *lane* (one entry) of the
processor's vectors. The sums are thus the same to the bit however the members arrive.
"""

import copy
from collections.abc import Mapping

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.numerics.lanes import WIDTH, any_positive, lane_sum, load, magnitude, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.sequence_form.incentives import Sums
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Forest

_BUFFER_FLOATS = 2**18  # Enough members to hide Python's share, few enough to stay in cache.
_MAX_GROUPS = 128


class Ledger:
    """Accounts for members as they come. Up to `capacity` of them wait for `settle`."""

    def __init__(self, forest: Forest, payoffs: Payoffs) -> None:
        self._forest = forest
        self._payoffs = payoffs
        size = int(forest.sequence_bounds[-1])
        self._sums = Sums.zeros(forest)
        groups = min(max(_BUFFER_FLOATS // (size * WIDTH), 1), _MAX_GROUPS)
        self.capacity = groups * WIDTH
        self._weights = zero_rows(groups)
        self._profiles = zero_rows(groups, size)
        self._gradients = zero_rows(groups, size)
        self._waiting = 0

    @property
    def room(self) -> int:
        """How many more members can wait."""
        return self.capacity - self._waiting

    def add(self, weights: Floats, profiles: Floats) -> None:
        """Adds members, one to a row. If there is `room` for all of them, this cannot fail."""
        while len(weights):
            if not self.room:
                self.settle()
            count = min(self.room, len(weights))
            self._weights.reshape(-1)[self._waiting : self._waiting + count] = weights[:count]
            _spread_over_lanes(profiles[:count], self._waiting, self._profiles)
            self._waiting += count
            weights = weights[count:]
            profiles = profiles[count:]

    def rescale(self, exponent: int) -> None:
        """Multiplies every weight so far by 2 ** exponent, which rounds nothing."""
        for array in (*self._sums, self._weights):
            np.ldexp(array, exponent, out=array)

    def settle(self) -> None:
        """Accounts for every full group. If the payoffs fail, nothing has changed."""
        groups, remainder = divmod(self._waiting, WIDTH)
        if groups:
            self._account(groups, self._sums)
            if remainder:
                self._weights[0] = self._weights[groups]
                self._profiles[0] = self._profiles[groups]
            self._waiting = remainder

    def sums(self) -> Sums:
        """Returns the sums over all members so far. Read them before adding more."""
        self.settle()
        if not self._waiting:
            return self._sums
        # The last group is not full. It goes into a copy, so that it can still be filled.
        sums = copy.deepcopy(self._sums)
        self._weights[0, self._waiting :] = 0.0
        self._account(1, sums)
        return sums

    def played(self) -> Floats:
        """Returns `sums().played`, but for rounding, without a call on the payoffs."""
        weights, profiles = self._waiting_members()
        return self._sums.played + (weights[:, None] * profiles).sum(axis=0)

    def export_arrays(self) -> dict[str, Floats]:
        """Returns the ledger's whole state."""
        weights, profiles = self._waiting_members()
        return {**self._sums._asdict(), "waiting_weights": weights, "waiting_profiles": profiles}

    def import_arrays(self, arrays: Mapping[str, Floats]) -> None:
        """Gives a new ledger the state that `export_arrays` returned."""
        for name, array in self._sums._asdict().items():
            array[:] = arrays[name]
        self.add(arrays["waiting_weights"], arrays["waiting_profiles"])

    def _waiting_members(self) -> tuple[Floats, Floats]:
        group, lane = np.divmod(np.arange(self._waiting), WIDTH)
        return self._weights[group, lane], np.ascontiguousarray(self._profiles[group, :, lane])

    def _account(self, groups: int, sums: Sums) -> None:
        """Adds the first `groups` groups of waiting members to `sums`."""
        profiles = self._profiles[:groups]
        gradients = self._gradients[:groups]
        self._payoffs.group_gradients(profiles, gradients)
        add_groups(self._forest, self._weights[:groups], profiles, gradients, sums)


def add_groups(
    forest: Forest, weights: Floats, profiles: Floats, gradients: Floats, sums: Sums
) -> None:
    """Adds to `sums` some members that lie in lanes, and whose gradients are known."""
    arguments = (forest, weights, profiles, gradients, sums.cells)
    run_split(_add_cells, forest.cell_bounds, 0, len(forest.first), *arguments)
    _add_sequences(weights, profiles, gradients, sums.earned, sums.played)


@kernel
def _spread_over_lanes(profiles: Floats, position: int, groups: Floats) -> None:
    """Copies profiles into `groups`, one to a lane, after the first `position` lanes."""
    member = 0
    while member < len(profiles):
        group, lane = divmod(np.uint64(position + member), np.uint64(WIDTH))
        if lane == 0 and member + WIDTH <= len(profiles):  # Whole rows are written only once.
            rows = profiles[member:]
            whole = groups[group]
            for sequence in range(profiles.shape[1]):
                for column in range(WIDTH):
                    whole[sequence, column] = rows[column, sequence]
            member += WIDTH
        else:
            for sequence in range(profiles.shape[1]):
                groups[group, sequence, lane] = profiles[member, sequence]
            member += 1


@kernel
def _add_cells(
    forest: Forest,
    weights: Floats,
    profiles: Floats,
    gradients: Floats,
    cells: Floats,
    start: int,
    stop: int,
) -> None:
    """Adds w x[t] l[s] to the cells of the infosets from `start` to `stop`."""
    for group in range(len(weights)):
        base = group * profiles.shape[1]
        weight = load(weights, group)
        members = profiles[group]
        for infoset in range(np.uint64(start), np.uint64(stop)):
            cell = np.uint64(forest.cell_bounds[infoset])
            first = forest.trigger_bounds[infoset]
            end = forest.trigger_bounds[infoset + 1]
            for action in range(forest.num_actions[infoset]):
                utility = weight * load(gradients, base + forest.first[infoset] + action)
                if not any_positive(magnitude(utility)):  # The others seldom lead everywhere.
                    cell += np.uint64(end - first)
                    continue
                for trigger in range(np.uint64(first), np.uint64(end)):
                    recommended = load(members, forest.triggers[trigger])
                    cells[cell] += lane_sum(utility * recommended)
                    cell += np.uint64(1)


@kernel
def _add_sequences(
    weights: Floats, profiles: Floats, gradients: Floats, earned: Floats, played: Floats
) -> None:
    """Adds w x[s] l[s] to `earned`, and w x[s] to `played`."""
    for group in range(len(weights)):
        for sequence in range(len(played)):
            row = group * len(played) + sequence
            weighted = load(weights, group) * load(profiles, row)
            played[sequence] += lane_sum(weighted)
            earned[sequence] += lane_sum(weighted * load(gradients, row))
