"""A device of a few members, and how small changes to it move a cut's gain or a player's value.

What may change are its *shares*: the members' weights, and the probability of each action in each
member. A change of d in a share p counts as d * sqrt(r / p), where r is the chance of arriving at
that choice. So rare actions move little, and an action that is never played stays so.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.averaging import Block
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.search.methods.correction.cuts import Cut
from efce_spiel.search.methods.opponent.deviator import WeightedLanes
from efce_spiel.search.methods.steering import member_lanes
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form

_NEGLIGIBLE_CHANCE = 1e-14
_NEGLIGIBLE_SLOPE = 1e-4  # As a share of a row's largest. Leaving these out keeps rows sparse.


class Row(NamedTuple):
    """A margin that should not be negative: `level` now, and its slopes in some of the shares."""

    level: float
    columns: Ints
    slopes: Floats


class Tangent:
    """A device, and the linear approximation around it.

    Attributes:
        block: its members.
        lanes: the same, with their gradients, padded with members of no weight.
        roots: by share, the root of its chance. A move of minus that takes the share to 0.
    """

    def __init__(self, tree: GameTree, block: Block) -> None:
        self._tree = tree
        is_used = block[0] > 0
        weights = block[0][is_used]
        profiles = block[1][is_used]
        self.block = (weights / weights.sum(), profiles)
        groups = -(-len(weights) // WIDTH)
        self._members = members = member_lanes.MemberLanes.zeros(groups, profiles.shape[1])
        lane_weights = zero_rows(groups)
        lane_weights.ravel()[: len(weights)] = self.block[0]
        for member, profile in enumerate(profiles):
            group, lane = divmod(member, WIDTH)
            members.profiles[group, :, lane] = profile
            members.behaviour[group, :, lane] = to_behaviour(tree.forest, profile)
        tree.payoffs.group_gradients(members.profiles, members.gradients)
        self.lanes = WeightedLanes(lane_weights, members.profiles, members.gradients)

        chances = (lane_weights[:, None] * members.profiles).ravel()
        is_a_choice = (members.behaviour < 1) & (tree.forest.infoset_of >= 0)[:, None]
        self._free = np.flatnonzero((chances > _NEGLIGIBLE_CHANCE) & is_a_choice.ravel())
        self.roots = np.sqrt(np.append(self.block[0], chances[self._free]))

    def values(self) -> Floats:
        """Each player's value."""
        earned = np.einsum("gl,gsl,gsl->s", *self.lanes)
        return np.add.reduceat(earned, self._tree.forest.sequence_bounds[:-1])

    def row(self, cut: Cut, value_weight: float = 0.0) -> Row:
        """The row of `value_weight` times the value of the cut's player, less the cut's gain."""
        forest = self._tree.forest
        members = self._members
        groups = len(members.profiles)
        weights = np.full(self._tree.num_players, value_weight)
        shared = (forest, cut.switches(forest), members, weights, cut.player, 0, groups)

        members.coefficients[:] = 0.0
        member_lanes.find_coefficients(*shared)
        for player in range(self._tree.num_players):
            if player != cut.player:
                payoffs = self._tree.payoffs
                payoffs.group_influence(
                    members.profiles, members.coefficients, player, members.slopes
                )
        scores = zero_rows(groups)
        member_lanes.find_advantages(*shared, scores)

        member_weights = self.block[0]
        scores = scores.ravel()[: len(member_weights)]
        level = float(member_weights @ scores)
        slopes = self.roots * np.append(scores - level, members.slopes.ravel()[self._free])
        sizes = abs(slopes)
        columns = np.flatnonzero(sizes > _NEGLIGIBLE_SLOPE * sizes.max())
        return Row(level, columns, slopes[columns])

    def moved(self, move: Floats) -> Block:
        """The members after a move of the shares."""
        forest = self._tree.forest
        factors = (1.0 + move / self.roots).clip(0.0)
        count = len(self.block[0])
        weights = self.block[0] * factors[:count]
        shares = self._members.behaviour.copy()
        shares.ravel()[self._free] *= factors[count:]

        profiles = []
        for member in range(count):
            group, lane = divmod(member, WIDTH)
            behaviour = to_behaviour(forest, shares[group, :, lane])  # So that they sum to 1 again.
            profiles.append(to_sequence_form(forest, behaviour))
        return weights, np.array(profiles)
