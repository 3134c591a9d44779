"""The pure plan that earns a player the most from a utility vector, and what it gains by it."""

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Forest


def gradient_of(payoffs: Payoffs, forest: Forest, profile: Floats) -> Floats:
    """Every player's gradient at one profile."""
    gradient = np.empty_like(profile)
    payoffs.gradient(profile, range(len(forest.sequence_bounds) - 1), gradient)
    return gradient


def action_values(forest: Forest, utility: Floats) -> Floats:
    """What each sequence earns at and below it, if its player goes on at its best."""
    values = utility[None].copy()
    for player in range(len(forest.sequence_bounds) - 1):
        best_responses(forest, player, values, np.empty_like(values))
    return values[0]


def nash_conv(payoffs: Payoffs, forest: Forest, profile: Floats) -> float:
    """The sum of what the players gain by best responses to a profile."""
    gradient = gradient_of(payoffs, forest, profile)
    best = action_values(forest, gradient)[forest.sequence_bounds[:-1]]
    return float(best.sum() - (gradient * profile).sum())


@kernel
def best_responses(forest: Forest, player: int, utilities: Floats, plans: Floats) -> None:
    """Writes a player's best response to each row of `utilities` to its part of `plans`.

    Each of the player's utilities becomes the *action value* of its sequence: what is earned at
    and below it, if play goes on at its best. That of the empty sequence is the response's payoff.
    """
    start = forest.infoset_bounds[player]
    stop = forest.infoset_bounds[player + 1]
    for row in range(len(plans)):
        values = utilities[row]
        plan = plans[row]
        for infoset in range(stop - 1, start - 1, -1):
            best = forest.first[infoset]
            for sequence in range(best, best + forest.num_actions[infoset]):
                plan[sequence] = 0.0
                if values[sequence] > values[best]:
                    best = sequence
            plan[best] = 1.0
            values[forest.parent[infoset]] += values[best]

        plan[forest.sequence_bounds[player]] = 1.0
        for infoset in range(start, stop):
            for action in range(forest.num_actions[infoset]):
                plan[forest.first[infoset] + action] *= plan[forest.parent[infoset]]
