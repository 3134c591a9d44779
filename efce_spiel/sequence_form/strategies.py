"""Conversions between behaviour, sequence-form strategies and pure plans.

All take and return *profiles*: vectors over the sequences of a `Forest`, so one for all players.
"""

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel, step
from efce_spiel.sequence_form.treeplex import Forest

_FLOW_TOLERANCE = 1e-9  # How far an infoset's weights may sum from that of its parent sequence.


def to_sequence_form(forest: Forest, behaviour: Floats) -> Floats:
    """Each sequence's weight, from the probability of its action at its infoset."""
    profile = np.array(behaviour, np.float64)
    profile[forest.sequence_bounds[:-1]] = 1.0
    _multiply_down(forest, profile)
    return profile


def to_behaviour(forest: Forest, profile: Floats) -> Floats:
    """The inverse of `to_sequence_form`. It is uniform where a player's own play never leads."""
    infoset = forest.infoset_of + 1  # The empty sequences' -1 would not do for `bincount`.
    reach = np.bincount(infoset, profile)[infoset]
    uniform = 1.0 / np.bincount(infoset)[infoset]
    return np.divide(profile, reach, out=uniform, where=reach > 0)


def uniform_profile(forest: Forest) -> Floats:
    """The profile that picks uniformly among the actions of every infoset."""
    never_reached = np.zeros(len(forest.infoset_of))
    return to_sequence_form(forest, to_behaviour(forest, never_reached))


def random_profile(forest: Forest, rng: np.random.Generator, concentration: float) -> Floats:
    """A profile whose behaviour at each infoset is drawn from a symmetric Dirichlet distribution.

    A `concentration` below 1 favours nearly pure behaviour, and one above 1 nearly uniform.
    """
    weights = rng.gamma(concentration, size=len(forest.infoset_of))
    return to_sequence_form(forest, to_behaviour(forest, weights))


def are_profiles(forest: Forest, profiles: Floats) -> bool:
    """Whether every row holds a sequence-form strategy for each player, up to rounding."""
    empty_sequences = forest.sequence_bounds[:-1]
    if (profiles < 0).any() or (profiles[:, empty_sequences] != 1).any():
        return False
    starts = np.union1d(forest.first, empty_sequences)
    is_infoset = forest.infoset_of[starts] >= 0
    totals = np.add.reduceat(profiles, starts, axis=1)[:, is_infoset]
    return bool((abs(totals - profiles[:, forest.parent]) <= _FLOW_TOLERANCE).all())


def sampling_key(seed: int | np.random.Generator | None) -> int:
    """A key for `sample_plans`, from anything that NumPy takes as a seed."""
    return int(np.random.default_rng(seed).integers(2**63))


@kernel
def sample_plans(forest: Forest, profile: Floats, key: int, draw: int, plans: Floats) -> None:
    """The paper's natural sampling: writes to `plans` a pure profile whose mean is `profile`.

    The random numbers are a function of (key, draw, infoset), so there is no generator to save.
    """
    for player in range(len(forest.sequence_bounds) - 1):
        plans[forest.sequence_bounds[player]] = 1.0
    stream = _scramble(np.uint64(key), draw)
    for infoset in range(len(forest.first)):
        parent = forest.parent[infoset]
        first = forest.first[infoset]
        end = first + forest.num_actions[infoset]
        for sequence in range(first, end):
            plans[sequence] = 0.0
        if plans[parent] > 0.0:
            # The top 53 bits make a float from 0 to just below 1.
            uniform = (_scramble(stream, infoset) >> np.uint64(11)) * 2.0**-53
            plans[pick(profile, first, end, uniform * profile[parent])] = 1.0


@step
def pick(weights: Floats, first: int, end: int, remaining: float) -> int:
    """The index at which the running sum passes `remaining`; failing that, the last with weight."""
    chosen = first
    for index in range(first, end):
        if weights[index] > 0.0 and remaining >= 0.0:
            chosen = index
            remaining -= weights[index]
    return chosen


@step
def _scramble(seed: np.uint64, position: int) -> np.uint64:
    """Output number `position` of the SplitMix64 generator started at `seed`."""
    bits = seed + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _multiply_down(forest: Forest, profile: Floats) -> None:
    for infoset in range(len(forest.first)):
        for action in range(forest.num_actions[infoset]):
            profile[forest.first[infoset] + action] *= profile[forest.parent[infoset]]
