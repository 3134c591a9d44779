"""Finds a device of few members that is as good as a given one, to a tolerance.

Two things shrink a device. A run of adjacent members can be replaced by its average, which is a
joint policy too, but has lost the correlation within the run. And members can be given new
weights, most of them zero. Whatever is returned has been measured by `evaluate`.
"""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from efce_spiel.equilibrium.device import CorrelationDevice, evaluate
from efce_spiel.equilibrium.members import Members
from efce_spiel.equilibrium.reweighting import Allowance, reweighted
from efce_spiel.errors import check_number
from efce_spiel.tree.compiled import Floats

DEFAULT_RELATIVE_TOLERANCE = 1e-6

_MAX_CANDIDATE_RUNS = 256


def compress(
    device: CorrelationDevice, tolerance: float | None, max_seconds: float | None
) -> CorrelationDevice:
    tree = device.tree
    if tolerance is None:
        tolerance = DEFAULT_RELATIVE_TOLERANCE * tree.payoff_range
    tolerance = check_number("tolerance", tolerance)
    seconds = math.inf if max_seconds is None else check_number("max_seconds", max_seconds)
    stop = time.monotonic() + seconds
    allowance = Allowance(evaluate(device), tolerance)

    smallest, averages = device, Members(device.members.size, is_pure=False)
    for runs in itertools.takewhile(len(device).__gt__, (2**power for power in itertools.count())):
        if time.monotonic() >= stop:
            break
        merged = CorrelationDevice.from_profiles(tree, run_averages(device, runs))
        if runs <= _MAX_CANDIDATE_RUNS:
            averages.extend(merged.blocks())
        if allowance.admits(evaluate(merged)):
            smallest = merged
            break
    if (len(smallest) <= 2 and len(device) > 2) or not len(averages):
        return smallest
    return reweighted(device, averages, allowance, len(smallest) - 1, stop) or smallest


def run_averages(device: CorrelationDevice, runs: int) -> Iterator[tuple[float, Floats]]:
    """The weight and the mean profile of each of `runs` runs of members, about equally long."""
    bounds, total = device.tree.forest.sequence_bounds, np.zeros(device.members.size)
    count, position, run = len(device), 0, 1
    for weights, profiles in device.blocks():
        while len(weights):
            end = count * run // runs
            taken = min(end - position, len(weights))
            total += weights[:taken] @ profiles[:taken]
            weights, profiles, position = weights[taken:], profiles[taken:], position + taken
            if position == end:
                if total[0] > 0:  # Each player's own total, so that empty sequences weigh just 1.
                    yield float(total[0]), total / total[bounds[:-1]].repeat(np.diff(bounds))
                total, run = np.zeros_like(total), run + 1
