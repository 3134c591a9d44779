"""Finds a device of few members that is as good as a given one, to a tolerance.

Two things shrink a device. A run of adjacent members can be replaced by its average, which is a
joint policy too, but has lost the correlation within the run. And members can be given new
weights, most of them zero. Whatever is returned has been measured exactly.
"""

from efce_spiel.equilibrium.compressing.allowance import Allowance
from efce_spiel.equilibrium.compressing.averaging import averaged_runs
from efce_spiel.equilibrium.compressing.reweighting import reweighted
from efce_spiel.equilibrium.storing.members import Members
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.runtime.deadline import Deadline

_CANDIDATE_LEVELS = 9  # The program chooses among the averages of 1, 2, 4, ..., 256 runs.


def compress(device: Mixture, allowance: Allowance, deadline: Deadline) -> Mixture:
    """The smallest device found within the allowance, which may be `device` itself."""
    counts = [2**power for power in range((len(device) - 1).bit_length())]
    coarse_counts = counts[:_CANDIDATE_LEVELS]
    fine_counts = counts[_CANDIDATE_LEVELS:]

    averages = Members(device.members.size, False, device.members.memory_budget)
    smallest = _fewest_runs(device, coarse_counts, allowance, deadline, rejected=averages)
    if len(averages) and len(smallest) > 1:
        # If no average was good enough, the finer ones may need some of the time.
        share = deadline.share(0.5) if smallest is device else deadline
        smallest = reweighted(device, averages, allowance, len(smallest) - 1, share) or smallest
    if smallest is device:
        smallest = _fewest_runs(device, fine_counts, allowance, deadline, rejected=None)
    return smallest


def _fewest_runs(
    device: Mixture,
    counts: list[int],
    allowance: Allowance,
    deadline: Deadline,
    rejected: Members | None,
) -> Mixture:
    """The first count of averaged runs that is good enough, or else `device`."""
    for runs in counts:
        if deadline.has_passed:
            break
        averaged = averaged_runs(device, runs)
        if allowance.admits(averaged.incentives()):
            return averaged
        if rejected is not None:
            rejected.extend(averaged.blocks())
    return device
