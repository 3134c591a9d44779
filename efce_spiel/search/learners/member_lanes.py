"""The mediator's members, one to a lane, and the steps by which each raises its score.

With x a player's strategy in a member, l its gradient, c the weight of its value in the objective
and d(x) the deviator's `Switches`, the member's score is its Lagrangian: the sum over players of
<c x - d(x), l>. The vector c x - d(x) holds the player's `coefficients`. All arrays here are
(groups, sequences, WIDTH).
"""

from typing import NamedTuple

import numpy as np

from efce_spiel.numerics.compiled import Floats, Indices, kernel, step
from efce_spiel.numerics.lanes import Lanes, broadcast, load, store, where_above, zero_rows
from efce_spiel.search.deviations import Switches
from efce_spiel.search.learners.matching import PREDICTION
from efce_spiel.sequence_form.treeplex import Forest

# Reach probabilities below this become 0, so that their products never go denormal.
_NEGLIGIBLE_REACH = 1e-30


class MemberLanes(NamedTuple):
    profiles: Floats
    behaviour: Floats
    regrets: Floats
    gradients: Floats  # Of the players' own values: l.
    coefficients: Floats
    slopes: Floats  # Of the score, with respect to the strategy that is being updated.

    @classmethod
    def zeros(cls, groups: int, size: int) -> "MemberLanes":
        return cls(*(zero_rows(groups, size) for _ in cls._fields))


class Score(NamedTuple):
    """What makes up the players' coefficients."""

    value_weights: Floats  # By player: c.
    switches: Switches


@kernel
def find_coefficients(
    forest: Forest, score: Score, members: MemberLanes, player: int, start: int, stop: int
) -> None:
    """Sets a player's coefficients, in groups `start:stop`."""
    for group in range(start, stop):
        _find_coefficients(forest, score, members, player, group)


@kernel
def improve_strategies(
    forest: Forest,
    score: Score,
    members: MemberLanes,
    player: int,
    most_regret: float,
    start: int,
    stop: int,
) -> None:
    """A step of predictive CFR+ for one player of each member, in groups `start:stop`.

    The player's slopes must hold its influence on the other players' terms of the score.
    """
    for group in range(start, stop):
        _add_own_slopes(forest, score, members, player, group)
        _match_regrets(forest, members, most_regret, player, group)
        _multiply_down(forest, members, player, group)
        _find_coefficients(forest, score, members, player, group)


@kernel
def find_advantages(
    forest: Forest,
    score: Score,
    members: MemberLanes,
    player: int,
    start: int,
    stop: int,
    scores: Floats,
) -> None:
    """For a score to which only `player` adds a term: finds it, and each action's advantage.

    The other players' slopes must hold their influence on that term. All slopes become what an
    action adds to the score, over the member's own behaviour at its infoset.
    """
    for group in range(start, stop):
        values = members.slopes[group]
        for sequence in range(forest.sequence_bounds[player], forest.sequence_bounds[player + 1]):
            store(values, sequence, broadcast(0.0))
        _add_own_slopes(forest, score, members, player, group)
        for infoset in range(len(forest.first) - 1, -1, -1):
            expected = _pass_up(forest, members.behaviour[group], values, infoset)
            first = forest.first[infoset]
            for sequence in range(first, first + forest.num_actions[infoset]):
                store(values, sequence, load(values, sequence) - expected)
        store(scores, group, load(values, forest.sequence_bounds[player]))


@kernel
def inner_products(some: Floats, others: Floats, start: int, stop: int, out: Floats) -> None:
    """For each member, the sum over sequences `start:stop` of `some * others`."""
    for group in range(len(out)):
        total = broadcast(0.0)
        for sequence in range(start, stop):
            total += load(some[group], sequence) * load(others[group], sequence)
        store(out, group, total)


@kernel
def add_weighted(weights: Floats, profiles: Floats, totals: Floats) -> None:
    """Adds each member's profile, times its weight, to its total."""
    for group in range(len(weights)):
        weight = load(weights, group)
        for sequence in range(profiles.shape[1]):
            more = weight * load(profiles[group], sequence)
            store(totals[group], sequence, load(totals[group], sequence) + more)


@step
def _find_coefficients(
    forest: Forest, score: Score, members: MemberLanes, player: int, group: int
) -> None:
    value_weights, switches = score
    profile = members.profiles[group]
    coefficients = members.coefficients[group]
    for sequence in range(forest.sequence_bounds[player], forest.sequence_bounds[player + 1]):
        weight = value_weights[player] + switches.fired[sequence]
        store(coefficients, sequence, weight * load(profile, sequence))
    _subtract_switches(
        switches, player, profile, switches.condition, coefficients, switches.sequence
    )


@step
def _add_own_slopes(
    forest: Forest, score: Score, members: MemberLanes, player: int, group: int
) -> None:
    """The transpose of `_find_coefficients`, applied to the player's gradient."""
    value_weights, switches = score
    gradient = members.gradients[group]
    slopes = members.slopes[group]
    for sequence in range(forest.sequence_bounds[player], forest.sequence_bounds[player + 1]):
        weight = value_weights[player] + switches.fired[sequence]
        store(slopes, sequence, load(slopes, sequence) + weight * load(gradient, sequence))
    _subtract_switches(switches, player, gradient, switches.sequence, slopes, switches.condition)


@step
def _subtract_switches(
    switches: Switches, player: int, source: Floats, read: Indices, target: Floats, write: Indices
) -> None:
    first = np.uint64(switches.player_bounds[player])
    end = np.uint64(switches.player_bounds[player + 1])
    for entry in range(first, end):
        moved = switches.weight[entry] * load(source, read[entry])
        store(target, write[entry], load(target, write[entry]) - moved)


@step
def _match_regrets(
    forest: Forest, members: MemberLanes, most_regret: float, player: int, group: int
) -> None:
    """Bottom up. The slopes become action values on the way, and are then used as scratch."""
    values = members.slopes[group]
    behaviour = members.behaviour[group]
    regrets = members.regrets[group]
    for infoset in range(
        forest.infoset_bounds[player + 1] - 1, forest.infoset_bounds[player] - 1, -1
    ):
        first = forest.first[infoset]
        end = first + forest.num_actions[infoset]
        expected = _pass_up(forest, behaviour, values, infoset)

        total = broadcast(0.0)
        for sequence in range(first, end):
            latest = load(values, sequence) - expected
            latest = where_above(latest, most_regret, most_regret, latest)
            regret = load(regrets, sequence) + latest
            regret = where_above(regret, 0.0, regret, 0.0)
            store(regrets, sequence, regret)
            share = regret + PREDICTION * latest
            share = where_above(share, 0.0, share, 0.0)
            store(values, sequence, share)
            total += share

        normaliser = 1.0 / total
        for sequence in range(first, end):
            matched = load(values, sequence) * normaliser
            store(behaviour, sequence, where_above(total, 0.0, matched, load(behaviour, sequence)))


@step
def _pass_up(forest: Forest, behaviour: Floats, values: Floats, infoset: int) -> Lanes:
    """Adds the infoset's value under `behaviour` to that of its parent sequence, and returns it."""
    first = forest.first[infoset]
    expected = broadcast(0.0)
    for sequence in range(first, first + forest.num_actions[infoset]):
        expected += load(behaviour, sequence) * load(values, sequence)
    store(values, forest.parent[infoset], load(values, forest.parent[infoset]) + expected)
    return expected


@step
def _multiply_down(forest: Forest, members: MemberLanes, player: int, group: int) -> None:
    profile = members.profiles[group]
    for infoset in range(forest.infoset_bounds[player], forest.infoset_bounds[player + 1]):
        reach = load(profile, forest.parent[infoset])
        first = forest.first[infoset]
        for sequence in range(first, first + forest.num_actions[infoset]):
            played = reach * load(members.behaviour[group], sequence)
            store(profile, sequence, where_above(played, _NEGLIGIBLE_REACH, played, 0.0))
