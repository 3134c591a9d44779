"""Finishes the last digits: moves a device that is near an equilibrium onto one.

Learning comes near quickly, and then slowly. So each step here takes the cuts that gain something,
replaces their gains by linear approximations, and makes the least move after which none gains.
That is the method of Levenberg and Marquardt, with inequalities. It ignores the objective, which
moves little because the device does.

What may move are the device's *shares*: the members' weights, and the probability of each action in
each member. A change of d in a share p counts as d * sqrt(r / p), where r is the chance of arriving
at that choice. So rare actions move little, and an action that is never played stays so.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.averaging import Block
from efce_spiel.equilibrium.measuring.cuts import Cut, worst_cuts
from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import Candidate, measure
from efce_spiel.search.deviations import Switches
from efce_spiel.search.learners import member_lanes
from efce_spiel.search.problem import Problem
from efce_spiel.search.trend import CLEAR_FALL
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import bounds_of, players_of

_CUTS_PER_STEP = 300
_NEGLIGIBLE_GAIN = 1e-4  # As a share of the sum of the faults.
_NEGLIGIBLE_CHANCE = 1e-14
_NEGLIGIBLE_SLOPE = 1e-4  # As a share of a row's largest. Leaving these out keeps rows sparse.
_IDLE_STEPS = 4  # After so many in which a cut has not held the move back, it is dropped.
_OVERSHOOT = 0.2  # Aiming a little beyond each fault saves steps.
_FIRST_DAMPING = 3e-3  # How reluctant a move is, for each unit of the faults,
_AFTER_SUCCESS = 0.6  # and how that follows the outcome of a step.
_AFTER_FAILURE = 2.0
_PATIENCE = 12  # Steps within which the faults must clearly fall.
_SWEEPS = 200  # Over the rows, to find one move.
_MAX_SWEPT_ENTRIES = 2**28  # In one step, which then takes about half a second.
_MAX_ENTRIES = 2**23  # More would leave too few sweeps.


class Row(NamedTuple):
    """A margin that should not be negative: `level` now, and its slopes in some of the shares."""

    level: float
    columns: Ints
    slopes: Floats


def correct(problem: Problem, budget: Budget, start: Candidate) -> Iterator[Candidate]:
    """Yields ever nearer devices, while an equilibrium seems to be near."""
    if not isinstance(start.source, tuple):
        return
    device = Tangent(problem.tree, start.source)
    fault, cuts = _faults(problem, start)
    faults = [fault]  # After each step.
    last_used = dict.fromkeys(cuts, 0)  # The cuts in hand, each with a step's number.
    rows: dict[Cut, Row] = {}
    damping = _FIRST_DAMPING
    while fault > 0 and (len(faults) <= _PATIENCE or fault < CLEAR_FALL * faults[-1 - _PATIENCE]):
        new_cuts = [cut for cut in last_used if cut not in rows]
        for cut in new_cuts:
            budget.check()
            rows[cut] = _scaled_row(problem, device, cut)
        entries = sum(len(row.columns) for row in rows.values())
        if budget.is_spent or not 0 < entries <= _MAX_ENTRIES:
            return
        sweeps = min(_SWEEPS, _MAX_SWEPT_ENTRIES // entries)
        move, pushes = _least_move(list(rows.values()), device.roots, damping * fault, sweeps)
        budget.spend((len(new_cuts) + 16) * device.work_per_row + sweeps * entries)
        for cut, push in zip(list(rows), pushes, strict=True):
            if push > 0:
                last_used[cut] = len(faults)
            elif len(faults) - last_used[cut] > _IDLE_STEPS:
                del last_used[cut], rows[cut]

        block = device.moved(move)
        trial = measure(problem, block, "corrected")
        trial_fault, cuts = _faults(problem, trial)  # Those are worth having even if it is worse.
        last_used |= dict.fromkeys(cuts, len(faults))
        damping *= _AFTER_SUCCESS if trial_fault < fault else _AFTER_FAILURE
        if trial_fault < fault:
            fault = trial_fault
            device = Tangent(problem.tree, block)
            rows = {}
            yield trial
        faults.append(fault)


def _faults(problem: Problem, candidate: Candidate) -> tuple[float, list[Cut]]:
    """The sum of all gains and shortfalls, each in its units, and the worst cuts.

    A cut that changes nothing stands for its player's floor.
    """
    forest = problem.tree.forest
    gains = problem.concept.gains(forest, candidate.incentives)
    gains = gains / problem.units.players[players_of(forest, np.arange(len(gains)))]
    floors = problem.objective.floors
    floored = Values.of(floors).players.argmax(axis=1)
    shortfalls = -floors @ candidate.values.vector / problem.units.players[floored]
    fault = float(gains.clip(0.0).sum() + shortfalls.clip(0.0).sum())
    gains -= _NEGLIGIBLE_GAIN * fault
    cuts = worst_cuts(forest, candidate.incentives, problem.concept, gains, _CUTS_PER_STEP)
    return fault, cuts + [Cut(player, 0, 0, (), ()) for player in floored[shortfalls > 0].tolist()]


def _scaled_row(problem: Problem, device: "Tangent", cut: Cut) -> Row:
    floor = None if cut.given_up else problem.objective.at_least[cut.player]
    row = device.row(cut, value_weight=float(floor is not None))
    unit = problem.units.players[cut.player]
    level = (row.level - float(floor or 0)) / unit
    return Row(level + _OVERSHOOT * min(level, 0.0), row.columns, row.slopes / unit)


def _least_move(
    rows: list[Row], roots: Floats, damping: float, sweeps: int
) -> tuple[Floats, Floats]:
    """The least move that mends every row, or nearly; and how hard each row has pushed."""
    levels, columns, slopes = zip(*rows, strict=True)
    bounds = bounds_of([len(own) for own in columns])
    move = np.zeros(len(roots))
    pushes = np.zeros(len(rows))
    matrix = (bounds, np.concatenate(columns), np.concatenate(slopes))
    _sweep(np.array(levels), *matrix, -roots, damping, sweeps, pushes, move)
    return np.maximum(move, -roots), pushes


class Tangent:
    """A device of a few members, and the linear approximation around it.

    Attributes:
        roots: by share, the root of its chance. A move of minus that takes the share to 0.
        work_per_row: about how many numbers `row` reads.
    """

    def __init__(self, tree: GameTree, block: Block) -> None:
        self._tree = tree
        weights, profiles = (each[block[0] > 0] for each in block)
        self._weights = weights / weights.sum()
        groups = -(-len(weights) // WIDTH)
        self._members = members = member_lanes.MemberLanes.zeros(groups, profiles.shape[1])
        lane_weights = zero_rows(groups)
        lane_weights.ravel()[: len(weights)] = self._weights
        for member, profile in enumerate(profiles):
            group, lane = divmod(member, WIDTH)
            members.profiles[group, :, lane] = profile
            members.behaviour[group, :, lane] = to_behaviour(tree.forest, profile)
        tree.payoffs.group_gradients(members.profiles, members.gradients)

        chances = (lane_weights[:, None] * members.profiles).ravel()
        is_a_choice = (members.behaviour < 1) & (tree.forest.infoset_of >= 0)[:, None]
        self._free = np.flatnonzero((chances > _NEGLIGIBLE_CHANCE) & is_a_choice.ravel())
        self.roots = np.sqrt(np.append(self._weights, chances[self._free]))
        self.work_per_row = (
            groups * (tree.num_players * tree.payoffs.work + 20 * profiles.shape[1]) + 10**5
        )

    def row(self, cut: Cut, value_weight: float = 0.0) -> Row:
        """The row of `value_weight` times the value of the cut's player, less the cut's gain."""
        tree = self._tree
        members = self._members
        groups = len(members.profiles)
        switches = Switches.empty(tree.forest, len(cut.played))
        switches.fired[list(cut.given_up)] = 1.0
        switches.player_bounds[cut.player + 1 :] = len(cut.played)
        switches.sequence[:] = cut.played
        switches.condition[:] = cut.condition
        switches.weight[:] = 1.0
        score = member_lanes.Score(np.full(tree.num_players, value_weight), switches)
        shared = (tree.forest, score, members, cut.player, 0, groups)

        members.coefficients[:] = 0.0
        member_lanes.find_coefficients(*shared)
        for player in set(range(tree.num_players)) - {cut.player}:
            tree.payoffs.group_influence(
                members.profiles, members.coefficients, player, members.slopes
            )
        scores = zero_rows(groups)
        member_lanes.find_advantages(*shared, scores)

        scores = scores.ravel()[: len(self._weights)]
        level = float(self._weights @ scores)
        slopes = self.roots * np.append(scores - level, members.slopes.ravel()[self._free])
        sizes = abs(slopes)
        columns = np.flatnonzero(sizes > _NEGLIGIBLE_SLOPE * sizes.max())
        return Row(level, columns, slopes[columns])

    def moved(self, move: Floats) -> Block:
        """The members after a move of the shares."""
        forest = self._tree.forest
        factors = (1.0 + move / self.roots).clip(0.0)
        count = len(self._weights)
        shares = self._members.behaviour.copy()
        shares.ravel()[self._free] *= factors[count:]

        profiles = []
        for member in range(count):
            group, lane = divmod(member, WIDTH)
            behaviour = to_behaviour(forest, shares[group, :, lane])  # So that they sum to 1 again.
            profiles.append(to_sequence_form(forest, behaviour))
        return self._weights * factors[:count], np.array(profiles)


@kernel
def _sweep(
    levels: Floats,
    bounds: Ints,
    columns: Ints,
    slopes: Floats,
    lowest: Floats,
    damping: float,
    sweeps: int,
    multipliers: Floats,
    move: Floats,
) -> None:
    """Hildreth's method: each row in turn pushes the move as hard as it needs, or eases off.

    The move counts as cut off at `lowest`. A row may stay short by `damping` times its push.
    """
    for _ in range(sweeps):
        for row in range(len(levels)):
            margin = levels[row] + damping * multipliers[row]
            stiffness = damping
            for entry in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                column = np.uint64(columns[entry])
                margin += slopes[entry] * max(move[column], lowest[column])
                stiffness += slopes[entry] * slopes[entry]
            push = max(-margin / stiffness, -multipliers[row])
            if push != 0.0:
                multipliers[row] += push
                for entry in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                    move[np.uint64(columns[entry])] += push * slopes[entry]
