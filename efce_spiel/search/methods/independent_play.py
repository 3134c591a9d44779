"""Looks for one member that does as well as a whole device."""

from collections.abc import Iterator

import numpy as np

from efce_spiel.equilibrium.averaging import averages
from efce_spiel.equilibrium.measuring.scales import random_plans
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import Candidate, alone, measure
from efce_spiel.search.methods.local_search import STARTS, climb
from efce_spiel.search.problem import values_of
from efce_spiel.search.values import Values

_MAX_CLIMBING_WORK = 1e6  # For one gradient. In a larger game, only the device's own play is tried.


def independent_plays(best: Candidate, budget: Budget, seed: int) -> Iterator[Candidate]:
    """The device's marginals; its members; and where best responses lead from those, or any."""
    problem = best.problem
    tree = problem.tree
    device = best.device
    if not device.holds_flow and len(device) == 1:
        return
    yield marginals_of(best)

    weights, members = next(device.blocks())
    profiles = members[np.argsort(-weights, kind="stable")[:STARTS]]
    if tree.payoffs.work <= _MAX_CLIMBING_WORK:
        rng = np.random.default_rng(seed)
        starts = np.vstack([profiles, random_plans(tree.forest, rng, STARTS)])
        unit = float(problem.units.players.min())
        climbed = climb(tree.forest, tree.payoffs, unit, starts, rng, budget)
        profiles = np.vstack([profiles, climbed])

    means = problem.function_means(profiles)
    values = Values(values_of(tree.forest, tree.payoffs, profiles), means)
    objectives = (values.vector @ problem.objective.parts.T).min(axis=1)
    as_good = profiles[abs(objectives - best.value) <= best.margin]
    for profile in {profile.tobytes(): profile for profile in as_good}.values():
        budget.check()
        yield measure(problem, alone(profile))


def marginals_of(candidate: Candidate) -> Candidate:
    """Each player follows the same advice, but draws it for itself."""
    _, profiles = averages(candidate.problem.tree, candidate.sums.played[None])
    return measure(candidate.problem, alone(profiles[0]), "marginals")
