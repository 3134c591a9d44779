"""Writes a correlation plan as a mixture of pure joint plans.

Each step builds a joint plan that uses only joint sequences with weight left, and takes as much of
it as fits, which empties at least one of them. In a triangle-free game the open infosets that are
connected form stars. Deciding a star's centre first leaves each choice answerable to one chain of
the opponent's sequences, and the flow rows then promise an action with weight left.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.optimize.programs.constraints import expand_ranges
from efce_spiel.optimize.programs.joint_sequences import JointSequences
from efce_spiel.sequence_form.matrices import matrix_of

_ROUNDING = 1e-11
_FORCED_WEIGHT = 1 / 128


def decompose(joint: JointSequences, correlation_plan: Floats) -> Iterator[tuple[float, Floats]]:
    """Yields (weight, pure profile).

    Unless `joint.is_exact` there may be no such mixture. Where nothing fits, a small weight is
    taken all the same, so that the result is only near the correlation plan.
    """
    position, player = np.nonzero(joint.forest.infoset_of[joint.sequences] >= 0)
    shape = (len(joint.alone), len(joint))
    containing = matrix_of(joint.sequences[position, player], position, shape)
    lengths = np.bincount(position, minlength=len(joint))
    left = correlation_plan.copy()
    while left[0] > _ROUNDING:
        plan, used = _heaviest_plan(joint, containing, lengths.copy(), left)
        weight = float(left[used].min())
        if weight < _ROUNDING / 100:
            weight = min(float(left[0]), _FORCED_WEIGHT)
        left[used] -= weight
        yield weight, plan


def _heaviest_plan(
    joint: JointSequences, containing: sparse.csr_array, missing: Ints, left: Floats
) -> tuple[Floats, Ints]:
    """A greedy joint plan and its joint sequences. `missing` counts their unchosen sequences."""
    forest = joint.forest
    plan = (forest.infoset_of < 0).astype(np.float64)
    is_decided = np.zeros(len(forest.first), bool)
    while (is_open := (plan[forest.parent] > 0) & ~is_decided).any():
        infosets = _centres(joint.connections, is_open)
        first = forest.first[infosets]
        infoset, options = expand_ranges(first, first + forest.num_actions[infosets])
        option, entry = expand_ranges(containing.indptr[options], containing.indptr[options + 1])
        touched = containing.indices[entry]
        room = np.full(len(options), np.inf)
        completed = missing[touched] == 1
        np.minimum.at(room, option[completed], left[touched[completed]])
        ranked = np.lexsort((-room, infoset))
        plan[options[ranked[infoset.searchsorted(np.arange(len(infosets)))]]] = 1.0
        missing[touched[plan[options[option]] > 0]] -= 1
        is_decided[infosets] = True
    return plan, np.flatnonzero(missing == 0)


def _centres(connections: Ints, is_open: np.ndarray) -> Ints:
    """The open infosets that have more open neighbours than any of those neighbours has."""
    one, other = connections[is_open[connections[:, 0]] & is_open[connections[:, 1]]].T
    degree = np.bincount(np.append(one, other), minlength=len(is_open))
    is_centre = is_open.copy()
    is_centre[np.where(degree[one] >= degree[other], other, one)] = False
    return np.flatnonzero(is_centre)
