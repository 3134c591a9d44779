"""Looks for one member that does as well as a whole device."""

from collections.abc import Iterator

import numpy as np

from efce_spiel.equilibrium.averaging import averages
from efce_spiel.equilibrium.measuring.scales import random_plans
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import Candidate, alone, measure
from efce_spiel.search.methods.local_search import STARTS, climb
from efce_spiel.search.problem import Problem, values_of
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.best_response import best_responses
from efce_spiel.sequence_form.payoffs import gradients_of

_MAX_CLIMBING_WORK = 1e6  # For one gradient. In a larger game, only the device's own play is tried.
_PLAIN_GAIN = 1e-6  # A share of a player's payoffs that no rounding explains.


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
    is_as_good = abs(objectives - best.value) <= best.margin
    as_good = profiles[is_as_good & _may_be_stable(problem, profiles, values.players)]
    for profile in {profile.tobytes(): profile for profile in as_good}.values():
        budget.check()
        yield measure(problem, alone(profile))


def _may_be_stable(problem: Problem, profiles: Floats, values: Floats) -> np.ndarray:
    """False for the profiles that a player would plainly leave. That is quicker than a report."""
    forest = problem.tree.forest
    utilities = np.ascontiguousarray(gradients_of(problem.tree.payoffs, profiles))
    for player in problem.rational:
        best_responses(forest, player, utilities, np.empty_like(profiles))
    gains = utilities[:, forest.sequence_bounds[:-1]] - values
    allowed = (problem.target.efce_dist or 0.0) + _PLAIN_GAIN * (
        problem.units.players + abs(values)
    )
    return (gains <= allowed)[:, problem.rational].all(axis=1)


def marginals_of(candidate: Candidate) -> Candidate:
    """Each player follows the same advice, but draws it for itself."""
    _, profiles = averages(candidate.problem.tree, candidate.sums.played[None])
    return measure(candidate.problem, alone(profiles[0]), "marginals")
