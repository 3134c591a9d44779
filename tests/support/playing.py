"""Plays policies on pyspiel's own states, as a check on what the package computes from arrays."""

import itertools
import math

import numpy as np


def moves(state, policy):
    """(probability, next state) for each way to go on from a state of any kind."""
    if state.is_chance_node():
        return [(chance, state.child(action)) for action, chance in state.chance_outcomes()]
    if not state.is_simultaneous_node():
        choices = policy.action_probabilities(state).items()
        return [(probability, state.child(action)) for action, probability in choices]
    choices = [
        policy.action_probabilities(state, player).items()
        if state.legal_actions(player)
        else [(0, 1.0)]
        for player in range(state.num_players())
    ]
    found = []
    for joint in itertools.product(*choices):
        following = state.clone()
        following.apply_actions([action for action, _ in joint])
        found.append((math.prod(probability for _, probability in joint), following))
    return found


def endings(game, policy):
    """(probability, terminal state) for each history that `policy` can play."""
    waiting = [(1.0, game.new_initial_state())]
    while waiting:
        reach, state = waiting.pop()
        if state.is_terminal():
            yield reach, state
        else:
            waiting += [(reach * p, after) for p, after in moves(state, policy) if p > 0]


def expected_returns(game, policy):
    return sum(reach * np.array(state.returns()) for reach, state in endings(game, policy))


def count_nodes(state):
    return 1 + sum(count_nodes(state.child(action)) for action in state.legal_actions())


def figures(report):
    """A report's numbers, for comparing with pytest.approx."""
    return [*report.values, report.efce_gap, report.efce_dist, report.efcce_dist, report.cce_dist]


def as_dicts(device):
    """A device in the form that brute_force.py takes."""
    return [
        (weight, {key: dict(pairs) for key, pairs in policy.policy_table().items()})
        for weight, policy in device.to_openspiel()
    ]


def after(solver, iterations):
    solver.run(iterations)
    return solver
