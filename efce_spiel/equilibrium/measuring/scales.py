"""Each player's payoff scale, of which every default target is a share.

The range of a player's payoffs would be the obvious scale. But one huge penalty for an illegal
move, or a jackpot that chance never pays, makes the range so wide that any play passes for an
equilibrium. So the scale is the range, cut down to a multiple of the player's typical *regret*:
what it loses by choosing a worse action in place of its best one. One rule keeps penalties out of
that: a size is an *outlier* if it is far above all smaller ones.

Regrets are read off the gradient, against a seeded sample of the other players' plans. A player
whose only choice is whether to pay a penalty has no other regret. So the scale is also cut down to
a multiple of its ordinary payoffs, and a device is held to what it puts at stake itself.
"""

import weakref
from typing import NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.sequence_form.best_response import best_responses
from efce_spiel.sequence_form.incentives import Sums
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.strategies import uniform_profile
from efce_spiel.sequence_form.treeplex import Forest

# The share of a sum's terms that rounding may add to it or take from it.
ROUNDING = 1e-14

_RESIDUE = 1e-15  # A payoff below this share of the scale is what rounding has left of 0.
_SAMPLES = 16
# A size this many times all smaller ones is an outlier. So is a range this many typical regrets.
_OUTLIER_RATIO = 30.0
# A low quantile, since a scale that is too small costs time, and one too large a wrong answer.
_TYPICAL = 0.25


class _Sizes(NamedTuple):
    """By player."""

    scales: Floats
    least_payoffs: Floats  # The size of a small one, other than 0.


_sizes_by_tree: "weakref.WeakKeyDictionary[GameTree, _Sizes]" = weakref.WeakKeyDictionary()


def payoff_scales(tree: GameTree) -> Floats:
    """Each player's payoff scale, of which every default target is a share.

    In most games this is the range of the player's payoffs. It is less if that range is over 30
    times what the player typically loses by a wrong choice, or is ordinarily paid. That is so when
    illegal moves are punished.

    Args:
        tree: the game.

    Returns:
        A read-only array, by player. A player whose payoff is constant has the scale 0.
    """
    return _sizes_of(tree).scales


def stakes(tree: GameTree, sums: Sums) -> Floats:
    """The `payoff_scales`, cut down to a multiple of what a device pays each player.

    A far prize widens a scale, but no device that hardly ever comes near it is excused by that.
    """
    scales, least_payoffs = _sizes_of(tree)
    return np.minimum(scales, _OUTLIER_RATIO * np.maximum(_paid(tree.forest, sums), least_payoffs))


def payoff_magnitudes(tree: GameTree) -> Floats:
    """The largest absolute value of each player's payoffs."""
    return np.maximum(tree.highest_payoffs, -tree.lowest_payoffs)


def rounding_errors(forest: Forest, sums: Sums) -> Floats:
    """How far rounding may have moved each player's value and gains, under a device."""
    return ROUNDING * _paid(forest, sums)


def _paid(forest: Forest, sums: Sums) -> Floats:
    """By player, the sum over its sequences of the size of what a device earns there."""
    return np.add.reduceat(abs(sums.earned), forest.sequence_bounds[:-1]) / sums.played[0]


def random_plans(forest: Forest, rng: np.random.Generator, count: int) -> Floats:
    """Pure joint plans, one to a row: the best responses to random utilities."""
    return _best_plans(forest, rng.standard_normal((count, len(forest.infoset_of))))


def robust_range(values: Floats, whole_range: float) -> float:
    """`whole_range`, cut down if a sample of `values` shows that outliers make up most of it."""
    ordered = np.sort(values)
    steps = np.diff(ordered)
    steps = steps[steps > ROUNDING * abs(ordered[1:])]
    return _cut_down(whole_range, steps * len(steps))


class _Responses:
    """Every player's best response to each of some profiles, which come one to a row.

    Attributes:
        values: by profile and player, what the profile itself pays.
        plans: the responses.
    """

    def __init__(self, tree: GameTree, profiles: Floats) -> None:
        forest = tree.forest
        utilities = np.ascontiguousarray(gradients_of(tree.payoffs, profiles))
        self.values = np.add.reduceat(profiles * utilities, forest.sequence_bounds[:-1], axis=1)
        self._earning = profiles * utilities != 0
        self._payoffs = abs(utilities)
        self._sequence_bounds = forest.sequence_bounds
        self.plans = _best_plans(forest, utilities)

        # Terms that cancel leave their rounding behind, and are no larger than this.
        cancelling = np.minimum(tree.highest_payoffs, -tree.lowest_payoffs).clip(0.0)
        by_infoset = cancelling.repeat(np.diff(forest.infoset_bounds))
        self._regrets = np.zeros((len(profiles), len(forest.first)))
        _find_regrets(forest, utilities, self.plans, by_infoset, self._regrets)
        self._infoset_bounds = forest.infoset_bounds

    def total_regrets(self, player: int) -> Floats:
        """For each regret, what the total would be if every infoset on the way had as much."""
        start, stop = self._infoset_bounds[player : player + 2]
        regrets = self._regrets[:, start:stop]
        counts = np.count_nonzero(regrets, axis=1, keepdims=True)
        return (regrets * counts)[regrets > 0]

    def total_payoffs(self, player: int) -> Floats:
        """Likewise for the size of each sequence's payoff, which chance may have diluted."""
        own = slice(*self._sequence_bounds[player : player + 2])
        counts = np.count_nonzero(self._earning[:, own], axis=1, keepdims=True)
        return (self._payoffs[:, own] * counts.clip(1)).ravel()


def _sizes_of(tree: GameTree) -> _Sizes:
    if tree not in _sizes_by_tree:
        _sizes_by_tree[tree] = _find_sizes(tree)
        _sizes_by_tree[tree].scales.flags.writeable = False
    return _sizes_by_tree[tree]


def _find_sizes(tree: GameTree) -> _Sizes:
    forest = tree.forest
    to_random = _Responses(tree, random_plans(forest, np.random.default_rng(0), _SAMPLES))
    # Random plans may be full of illegal moves. Best responses make none.
    to_sensible = _Responses(tree, to_random.plans)

    scales = np.zeros(tree.num_players)
    least_payoffs = np.full(tree.num_players, np.inf)
    ranges = tree.highest_payoffs - tree.lowest_payoffs
    varies = ranges > 4 * np.spacing(payoff_magnitudes(tree))
    for player in np.flatnonzero(varies).tolist():
        samples = [to_random.total_regrets(player), to_sensible.total_regrets(player)]
        if not any(map(len, samples)):
            # The pure plans may never have led to this player's turn. Uniform play does.
            samples = [_Responses(tree, uniform_profile(forest)[None]).total_regrets(player)]
        if any(map(len, samples)):
            ordinary = _largest_ordinary(np.concatenate(samples), to_sensible.values[:, player])
            scales[player] = min(
                _cut_down(ranges[player], own.clip(max=ordinary)) for own in samples
            )
        else:
            # No choice of its own matters to this player, but its value may be asked for.
            values = np.append(to_random.values[:, player], to_sensible.values[:, player])
            scales[player] = robust_range(values, ranges[player])

        payoffs = np.append(to_random.total_payoffs(player), to_sensible.total_payoffs(player))
        payoffs = np.unique(payoffs[payoffs > _RESIDUE * scales[player]])
        if len(payoffs):
            small = int(_TYPICAL * (len(payoffs) - 1))
            least_payoffs[player] = min(payoffs[small], _OUTLIER_RATIO * payoffs[0])
            ordinary = _below_outliers(payoffs[small:], 0.0)
            scales[player] = min(scales[player], _OUTLIER_RATIO * ordinary)
    return _Sizes(scales, least_payoffs)


def _cut_down(whole_range: float, regrets: Floats) -> float:
    if len(regrets) == 0:
        return float(whole_range)
    rank = int(_TYPICAL * (len(regrets) - 1))
    typical = np.partition(regrets, rank)[rank]
    return float(min(whole_range, _OUTLIER_RATIO * typical))


def _largest_ordinary(regrets: Floats, sensible_values: Floats) -> float:
    """Where a player mostly has just one legal move, even its typical regret is an outlier.

    The spread of its values in sensible play, if there is any, is taken to be an ordinary size.
    """
    spread = float(np.ptp(sensible_values))
    if spread > ROUNDING * abs(sensible_values).max():
        regrets = np.append(regrets[regrets > spread], spread)
    return _below_outliers(regrets, 0.0)


def _best_plans(forest: Forest, utilities: Floats) -> Floats:
    """Every player's best response to each row of `utilities`, which become action values."""
    plans = np.empty_like(utilities)
    for player in range(len(forest.sequence_bounds) - 1):
        best_responses(forest, player, utilities, plans)
    return plans


@kernel
def _find_regrets(
    forest: Forest, action_values: Floats, plans: Floats, cancelling: Floats, regrets: Floats
) -> None:
    """Writes the greatest ordinary regret at each infoset that a row's plan leads to."""
    for row in range(len(plans)):
        for infoset in range(len(forest.first)):
            if plans[row, forest.parent[infoset]] > 0.0:
                first = forest.first[infoset]
                values = action_values[row, first : first + forest.num_actions[infoset]]
                best = -np.inf
                for value in values:
                    best = max(best, value)
                for action in range(len(values)):
                    values[action] = best - values[action]
                noise = ROUNDING * (abs(best) + cancelling[infoset])
                regrets[row, infoset] = _below_outliers(values, noise)


@kernel
def _below_outliers(sizes: Floats, noise: float) -> float:
    """The greatest size that comes before the first outlier; 0 if none is above the noise."""
    greatest = np.inf
    for size in sizes:
        if size > noise:
            greatest = min(greatest, size)
    if greatest == np.inf:
        return 0.0

    before = 0.0
    while greatest > before:
        before = greatest
        for size in sizes:
            if size <= _OUTLIER_RATIO * before:
                greatest = max(greatest, size)
    return greatest
