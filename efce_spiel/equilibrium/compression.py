"""Finds a device of few members that is as good as a given one, to a tolerance.

Two things shrink a device. A run of adjacent members can be replaced by its average, which is a
joint policy too, but has lost the correlation within the run. And members can be given new
weights, most of them zero. Whatever is returned has been measured exactly.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from efce_spiel.equilibrium.members import Members
from efce_spiel.equilibrium.mixture import Mixture
from efce_spiel.equilibrium.reweighting import Allowance, reweighted
from efce_spiel.errors import check_number
from efce_spiel.numerics.compiled import Floats

DEFAULT_RELATIVE_TOLERANCE = 1e-6

_ROUNDING = 1e-14  # Of the largest payoff, for games whose range is 0.
_CANDIDATE_LEVELS = 9  # The program chooses among the averages of 1, 2, 4, ..., 256 runs.


def compress(device: Mixture, tolerance: float | None, max_seconds: float | None) -> Mixture:
    tree = device.tree
    if tolerance is None:
        rounding = _ROUNDING * float(abs(tree.highest_payoffs).max())
        tolerance = max(DEFAULT_RELATIVE_TOLERANCE * tree.payoff_range, rounding)
    tolerance = check_number("tolerance", tolerance)
    seconds = math.inf if max_seconds is None else check_number("max_seconds", max_seconds)
    stop = time.monotonic() + seconds
    allowance = Allowance(device.report(), tolerance)

    averages = _new_members(device)
    counts = [2**power for power in range((len(device) - 1).bit_length())]
    smallest = _fewest_runs(device, counts[:_CANDIDATE_LEVELS], allowance, stop, averages)
    if len(averages) and len(smallest) > 1:
        halfway = (time.monotonic() + stop) / 2 if smallest is device else stop
        smallest = reweighted(device, averages, allowance, len(smallest) - 1, halfway) or smallest
    if smallest is device:
        smallest = _fewest_runs(device, counts[_CANDIDATE_LEVELS:], allowance, stop, None)
    return smallest


def _new_members(device: Mixture) -> Members:
    return Members(device.members.size, is_pure=False, memory_budget=device.members.memory_budget)


def _fewest_runs(
    device: Mixture,
    counts: list[int],
    allowance: Allowance,
    stop: float,
    rejected: Members | None,
) -> Mixture:
    """The first count of averaged runs that is good enough, or else `device`."""
    for runs in counts:
        if time.monotonic() >= stop:
            break
        members = _new_members(device)
        members.extend((np.array([w]), profile[None]) for w, profile in run_averages(device, runs))
        merged = Mixture(device.tree, members)
        if allowance.admits(merged.report()):
            return merged
        if rejected is not None:
            rejected.extend(merged.blocks())
    return device


def run_averages(device: Mixture, runs: int) -> Iterator[tuple[float, Floats]]:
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
