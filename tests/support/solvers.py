"""Each kind of solver, and what it means for two runs to be the same."""

from functools import partial

import numpy as np

from efce_spiel import ClassicEFCESolver, EFCESolver

VARIANTS = {
    "default": EFCESolver,
    "seeded": partial(EFCESolver, seed=3),
    "simultaneous": partial(EFCESolver, alternating_updates=False),
    "plus": partial(EFCESolver, regret_matching="plus", averaging_power=1.5),
    "vanilla": partial(EFCESolver, regret_matching="vanilla"),
    "mixed": partial(ClassicEFCESolver, sampled=False),
    "sampled": partial(ClassicEFCESolver, seed=7),
}


def members_of(device):
    """One row for each member: its weight, then its profile."""
    return np.vstack([np.column_stack(block) for block in device.blocks()])


def assert_same_run(one, other):
    """To the bit."""
    assert (type(one), one.options, one.iterations) == (
        type(other),
        other.options,
        other.iterations,
    )
    assert one.report() == other.report()
    for policy in (EFCESolver.current_policy, EFCESolver.average_policy):
        np.testing.assert_array_equal(
            policy(one).action_probability_array, policy(other).action_probability_array
        )
    if one.options.keep_device:
        np.testing.assert_array_equal(
            members_of(one.correlation_device()), members_of(other.correlation_device())
        )
