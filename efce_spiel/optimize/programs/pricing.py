"""Finds the joint plans that the master program would gain most from.

With multipliers on the constraints, the *Lagrangian* of a joint plan is its objective less the
multiplied rows. It is the payoff of a game in which all players have the same interest. No
equilibrium's objective exceeds its maximum, whatever the multipliers.
"""

import itertools
import math

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.joint_sequences import JointSequences
from efce_spiel.optimize.programs.relaxation import polytope_program
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import gradients_of
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import Forest

_MAX_SWEEPS = 8
_TIE_BREAK = 1e-13


def lagrangian(constraints: Constraints, objective: Floats, multipliers: Floats) -> PayoffTable:
    worth = objective @ constraints.values - multipliers @ constraints.on_terms
    term, sequences, coefficients = constraints.monomials(np.flatnonzero(worth))
    payoffs = (worth[term] * coefficients)[:, None].repeat(sequences.shape[1], axis=1)
    bounds = constraints.tree.forest.sequence_bounds
    return PayoffTable.merged(sequences.astype(np.uint32), payoffs, bounds)


class BestResponses:
    """Quick pricing: players best-respond in turn, from many starts at once."""

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._rng = np.random.default_rng(0)
        self._layers = [
            _layers(forest, *ends) for ends in itertools.pairwise(forest.infoset_bounds)
        ]

    def random_plans(self, count: int) -> Floats:
        plans = np.ones((count, len(self._forest.infoset_of)))
        for player in range(len(self._layers)):
            self._respond(player, self._rng.standard_normal(plans.shape), plans)
        return plans

    def climb(self, game: PayoffTable, starts: Floats, deadline: Deadline) -> Floats:
        """Pure joint plans at least as good as `starts`, which one player can seldom improve."""
        plans, payoffs = starts.copy(), np.full(len(starts), -math.inf)
        order = self._rng.permutation(len(self._layers)).tolist()
        for _ in range(_MAX_SWEEPS):
            before = payoffs
            for player in order:
                gradients = gradients_of(game, plans)
                # Random choices where the others never lead give the next player new options.
                noise = _TIE_BREAK * self._rng.random(plans.shape[1])
                payoffs = self._respond(player, gradients + noise, plans)
            if deadline.has_passed or (payoffs <= before + 1e-10).all():
                break
        return plans

    def _respond(self, player: int, utilities: Floats, plans: Floats) -> Floats:
        """Writes the player's best responses to `plans`, and returns their payoffs."""
        layers, choices, below = self._layers[player], [], utilities.T.copy()
        for parents, options in reversed(layers):
            values = below[options]
            choices.append(values.argmax(axis=1))
            np.add.at(below, parents, values.max(axis=1))
        for (parents, options), choice in zip(layers, reversed(choices), strict=True):
            is_chosen = choice[:, None] == np.arange(options.shape[1])[:, None]
            plans.T[options] = plans.T[parents][:, None] * is_chosen
        return below[self._forest.sequence_bounds[player]]


def _layers(forest: Forest, start: int, stop: int) -> list[tuple[Ints, Ints]]:
    """Infosets of one shape, parents first: their parent sequences, and (infosets, actions)."""
    shapes = np.c_[np.diff(forest.trigger_bounds), forest.num_actions][start:stop]
    layers = []
    for shape in np.unique(shapes, axis=0):
        infosets = start + np.flatnonzero((shapes == shape).all(axis=1))
        layers.append((forest.parent[infosets], forest.first[infosets, None] + np.arange(shape[1])))
    return layers


def best_joint_plan(
    joint: JointSequences, game: PayoffTable, deadline: Deadline
) -> tuple[Floats | None, float]:
    """Exact pricing: the best profile found in time, and a bound on the payoff of any.

    A correlation plan in which all players but one have pure plans is the product of its
    marginals, so one player, the largest, needs no integer variables.
    """
    program = polytope_program(joint)
    positions = joint.find(game.sequences.astype(np.int64))
    program.set_costs(0, np.bincount(positions, game.payoffs[:, 0], len(joint)).astype(float))
    bounds = joint.forest.sequence_bounds
    largest = np.diff(bounds).argmax()
    program.require_integers(np.delete(joint.alone, slice(bounds[largest], bounds[largest + 1])))
    if deadline.has_passed:
        return None, math.inf
    program.solve(deadline.remaining)
    profile = None if program.solution is None else program.solution[joint.alone]
    return profile, program.proved_bound
