"""How firmly the learners hold on to an initial policy.

Regret matching plays in proportion to its regrets, so regrets in proportion to a policy make it
play that policy. The larger they are, the smaller its steps. They are sized as if a run had reached
the policy by itself: the first updates do not erase a good policy, and a bad one is soon left.
"""

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.triggers import own_trigger_names
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.best_response import action_values, gradient_of, nash_conv
from efce_spiel.sequence_form.strategies import uniform_profile
from efce_spiel.sequence_form.treeplex import players_of, triggers_of

_LEAST_SHARE = 1e-12  # A smaller NashConv is rounding.


def warm_start(learners: Learners, tree: GameTree, profile: Floats) -> None:
    """Makes new learners play `profile`, and regret their actions in proportion to it."""
    learners.start_from(profile)
    forest = learners.batching.forest
    # Mixed with uniform play, so that the policy also holds where it never leads.
    reach = (profile + uniform_profile(forest)) / 2
    owners = players_of(forest, forest.first)
    ranges = _counterfactual_ranges(tree, reach) * learners.state.inverse_scale[owners]
    ranges *= _firmness(tree, profile)

    arrays = learners.export_arrays()
    sequence, trigger = triggers_of(forest, np.arange(len(profile)))
    arrays["regret"] = arrays["behaviour"] * reach[trigger] * ranges[forest.infoset_of[sequence]]
    # If an infoset's triggers weigh alike, the fixed point is their common continuation.
    infoset = forest.infoset_of[own_trigger_names(forest, learners.batching.concept)]
    arrays["trigger_regret"] = (reach[forest.parent] * ranges)[infoset]
    learners.import_arrays(arrays)


def _firmness(tree: GameTree, profile: Floats) -> float:
    """Regrets grow as sqrt(T), and NashConv commonly falls as 1 / T, from the payoff range."""
    share = nash_conv(tree.payoffs, tree.forest, profile) / (tree.payoff_range or 1.0)
    return max(share, _LEAST_SHARE) ** -0.5


def _counterfactual_ranges(tree: GameTree, profile: Floats) -> Floats:
    """By infoset, the best counterfactual value against `profile`, less the worst."""
    forest = tree.forest
    gradient = gradient_of(tree.payoffs, forest, profile)
    values = np.array([action_values(forest, gradient), action_values(forest, -gradient)])
    values[:, forest.sequence_bounds[:-1]] = -np.inf  # An empty sequence is no infoset's.
    return np.maximum.reduceat(values, forest.first, axis=1).sum(axis=0).clip(0.0)
