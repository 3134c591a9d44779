"""Finds the joint plans that the master program would gain most from.

With multipliers on the constraints, the *Lagrangian* of a joint plan is its objective less the
multiplied rows. It is the payoff of a game in which all players have the same interest. No
equilibrium's objective exceeds its maximum, whatever the multipliers.
"""

import math

import numpy as np

from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.joint_sequences import JointSequences
from efce_spiel.optimize.programs.relaxation import polytope_program
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.best_response import best_responses
from efce_spiel.sequence_form.payoffs import PayoffTable, gradients_of
from efce_spiel.sequence_form.treeplex import Forest

_MAX_SWEEPS = 8
_TIE_BREAK = 1e-13
_LEAST_RISE = 1e-10
_MAX_NODES = 20_000  # Of the integer solver's tree. Its bound holds wherever it stops.
# What HiGHS's bound may be off by, as a share of the largest cost.
_BOUND_ERROR = 1e-12


def lagrangian(constraints: Constraints, goal: Goal, multipliers: Floats) -> PayoffTable:
    """The game in which every player's payoff is the Lagrangian."""
    worth = constraints.term_costs(goal) - multipliers @ constraints.on_terms
    term, sequences, coefficient = constraints.monomials(np.flatnonzero(worth))
    payoffs = (worth[term] * coefficient)[:, None].repeat(sequences.shape[1], axis=1)
    bounds = constraints.model.tree.forest.sequence_bounds
    return PayoffTable.merged(sequences.astype(np.uint32), payoffs, bounds)


def climb(
    forest: Forest, game: PayoffTable, starts: Floats, rng: np.random.Generator, deadline: Deadline
) -> Floats:
    """Quick pricing: players best-respond in turn, from many starts at once.

    Returns pure joint plans at least as good as `starts`, which one player can seldom improve.
    """
    plans = starts.copy()
    payoffs = np.full(len(starts), -math.inf)
    order = rng.permutation(len(forest.sequence_bounds) - 1).tolist()
    for _ in range(_MAX_SWEEPS):
        before = payoffs
        for player in order:
            # Random choices where the others never lead give the next player new options.
            noise = _TIE_BREAK * rng.random(plans.shape[1])
            utilities = np.ascontiguousarray(gradients_of(game, plans) + noise)
            best_responses(forest, player, utilities, plans)
            payoffs = utilities[:, forest.sequence_bounds[player]]
        if deadline.has_passed or (payoffs <= before + _LEAST_RISE).all():
            break
    return plans


def best_joint_plan(
    joint: JointSequences, game: PayoffTable, deadline: Deadline
) -> tuple[Floats | None, float]:
    """Exact pricing: the best profile found in time, and a bound on the payoff of any.

    A correlation plan in which all players but one have pure plans is the product of its
    marginals, so one player, the largest, needs no integer variables.
    """
    program = polytope_program(joint)
    positions = joint.find(game.sequences.astype(np.int64))
    costs = np.bincount(positions, game.payoffs[:, 0], len(joint)).astype(float)
    program.set_costs(0, costs)

    bounds = joint.forest.sequence_bounds
    largest = np.diff(bounds).argmax()
    program.require_integers(np.delete(joint.alone, slice(bounds[largest], bounds[largest + 1])))
    program.limit_work(nodes=_MAX_NODES)

    program.solve(deadline.remaining)
    profile = None if program.solution is None else program.solution[joint.alone]
    return profile, program.proved_bound + _BOUND_ERROR * abs(costs).max()
