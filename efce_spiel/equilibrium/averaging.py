"""Replaces members by their average, which is a joint policy too, but without correlation."""

import itertools
from collections.abc import Iterator

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.storing.members import Members
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats

Block = tuple[Floats, Floats]  # Some members' weights, and their profiles, one to a row.


def averages(tree: GameTree, totals: Floats) -> Block:
    """The weight and the mean profile of each row of totals, without those of weight 0."""
    bounds = tree.forest.sequence_bounds
    totals = totals[totals[:, 0] > 0]
    # Each player's own total, so that the empty sequences weigh exactly 1.
    divisors = totals[:, bounds[:-1]].repeat(np.diff(bounds), axis=1)
    return totals[:, 0].copy(), totals / divisors


def averaged_runs(device: Mixture, runs: int) -> Mixture:
    """Cuts the members into `runs` runs, about equally long, and replaces each by its average."""
    members = Members(device.members.size, False, device.members.memory_budget)
    members.extend(averages(device.tree, totals) for totals in _run_totals(device, runs))
    return Mixture(device.tree, members)


def _run_totals(device: Mixture, runs: int) -> Iterator[Floats]:
    """For each block of members, the totals of the runs that end in it, one to a row."""
    ends = len(device) * np.arange(1, runs + 1) // runs
    carried = np.zeros(device.members.size)
    for weights, profiles in device.blocks():
        cuts = [0, *ends[ends <= len(weights)].tolist(), len(weights)]
        totals = np.array([weights[a:b] @ profiles[a:b] for a, b in itertools.pairwise(cuts)])
        totals[0] += carried
        carried = totals[-1]
        ends = ends[ends > len(weights)] - len(weights)
        yield totals[:-1]
