"""The deviator, which learns where to disobey a device and what to play instead.

At each deviation it chooses between firing and obeying, and it has a continuation for the region.
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints, kernel, step
from efce_spiel.search.deviations import Deviations, Disobedience
from efce_spiel.search.learners.matching import match_regrets, widen_choices
from efce_spiel.sequence_form.treeplex import Forest

_FIRE = 0
_OBEY = 1


class _State(NamedTuple):
    regret: Floats  # By cell.
    behaviour: Floats  # By cell: the continuations.
    choice_regret: Floats  # By deviation, for firing and for obeying.
    choice: Floats
    choice_value: Floats
    given_up: Floats  # By deviation: what obedience earns where the deviation would not obey.
    left: Floats  # By deviation: the share of the penalty that it and those above it leave.
    was_active: np.ndarray  # By deviation: its behaviour may hold a prediction.
    most_regret: Floats  # By deviation.
    values: Floats  # By sequence: scratch.


class Deviator:
    """Learns to exploit a device. `most_regret` is by player.

    Attributes:
        gains: by deviation, what its continuation gained in the last step.
        left: by deviation, the share of the penalty that is not used on the way there.
    """

    def __init__(self, forest: Forest, deviations: Deviations, most_regret: Floats) -> None:
        self._forest = forest
        self._deviations = deviations
        count = len(deviations.condition)
        _, sequence = deviations.cells()
        self._state = _State(
            regret=np.zeros(len(sequence)),
            behaviour=1.0 / forest.num_actions[forest.infoset_of[sequence]],
            choice_regret=np.zeros((count, 2)),
            choice=np.full((count, 2), 0.5),
            choice_value=np.zeros((count, 2)),
            given_up=np.zeros(count),
            left=np.ones(count),
            was_active=np.zeros(count, bool),
            most_regret=most_regret[deviations.player],
            values=np.zeros(len(forest.infoset_of)),
        )
        self.gains = self._state.choice_value[:, _FIRE]
        self.left = self._state.left

    def choose(self, penalties: Floats) -> Disobedience:
        """Its present strategy. A deviation spends a share of what those above it have left."""
        deviations = self._deviations
        _share_penalty(deviations.above, self._state.choice, len(penalties), self.left)
        rates = penalties[deviations.player] * (self.left[deviations.above] - self.left)
        return Disobedience(deviations, rates, self._state.behaviour)

    def observe(self, earned: Floats, cells: Floats) -> None:
        """A step of learning, against a device with these terms, by sequence and by cell."""
        _improve_continuations(self._forest, self._deviations, self._state, cells)
        _improve_choices(self._forest, self._deviations, self._state, earned)

    def widen(self, factor: float) -> None:
        """Makes up for a penalty that is to be `factor` times greater."""
        left = self.left[self._deviations.above]
        widen_choices(
            self._state.choice, self._state.choice_regret, left / (left + factor - 1), factor
        )


@kernel
def _share_penalty(above: Ints, choice: Floats, num_players: int, left: Floats) -> None:
    for deviation in range(num_players, len(left)):
        left[deviation] = left[above[deviation]] * (1.0 - choice[deviation, _FIRE])


@kernel
def _improve_continuations(
    forest: Forest, deviations: Deviations, state: _State, cells: Floats
) -> None:
    """A step of CFR in each region, which finds what firing earns."""
    for deviation in range(len(deviations.condition)):
        position = deviations.sequence_bounds[deviations.region_start[deviation]]
        is_active = False
        for cell in range(deviations.cell_bounds[deviation], deviations.cell_bounds[deviation + 1]):
            state.values[deviations.sequences[position]] = cells[cell]
            is_active |= cells[cell] != 0.0
            position += 1
        earned = 0.0
        # One whose condition is never recommended changes only to drop its last prediction.
        if is_active or state.was_active[deviation]:
            earned = _improve_region(forest, deviations, state, deviation)
        state.was_active[deviation] = is_active
        state.choice_value[deviation, _FIRE] = earned


@step
def _improve_region(forest: Forest, deviations: Deviations, state: _State, deviation: int) -> float:
    """Bottom up: a step of regret matching at each infoset. Returns the continuation's value."""
    values = state.values
    start = deviations.region_start[deviation]
    first = deviations.sequence_bounds[start]
    values[deviations.entry[deviation]] = 0.0
    for position in range(deviations.region_stop[deviation] - 1, start - 1, -1):
        infoset = deviations.infosets[position]
        cell = deviations.cell_bounds[deviation] + deviations.sequence_bounds[position] - first
        values[forest.parent[infoset]] += match_regrets(
            values[forest.first[infoset] :],
            state.regret[cell:],
            state.behaviour[cell:],
            forest.num_actions[infoset],
            state.most_regret[deviation],
        )
    return values[deviations.entry[deviation]]


@kernel
def _improve_choices(forest: Forest, deviations: Deviations, state: _State, earned: Floats) -> None:
    """Bottom up: firing earns its gain, and obeying keeps the gains of the deviations below."""
    for deviation in range(len(state.given_up)):
        state.given_up[deviation] = 0.0
        state.choice_value[deviation, _OBEY] = 0.0
    for sequence in range(len(earned)):
        state.given_up[deviations.nearest[sequence]] += earned[sequence]

    num_players = len(forest.sequence_bounds) - 1
    for deviation in range(len(state.given_up) - 1, num_players - 1, -1):
        above = deviations.above[deviation]
        state.given_up[above] += state.given_up[deviation]
        state.choice_value[deviation, _FIRE] -= state.given_up[deviation]
        state.choice_value[above, _OBEY] += match_regrets(
            state.choice_value[deviation],
            state.choice_regret[deviation],
            state.choice[deviation],
            2,
            state.most_regret[deviation],
        )
