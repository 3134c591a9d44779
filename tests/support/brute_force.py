"""A device's incentives, by trying every trigger and every continuation on every pure plan.

It reads pyspiel states and shares no code with the package. A *device* is a list of
(weight, {infoset: {action: probability}}) whose weights sum to one. A *sequence* is a pair
(infoset, action), and a *plan* is the set of sequences that a pure strategy can play.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np


class Incentives(NamedTuple):
    values: list
    efce_gap: float
    efce_dist: float
    efcce_dist: float
    cce_dist: float


class _Terminal(NamedTuple):
    chance: float
    payoffs: list
    paths: list  # By player: the sequences on the way here.


class _Infoset(NamedTuple):
    player: int
    actions: list
    path: tuple  # The player's own sequences on the way here.


class Enumeration:
    """All the terminals and infosets of a sequential game whose players share no infoset string."""

    def __init__(self, game):
        self.players = range(game.num_players())
        self.terminals = []
        self.infosets = {}
        self._visit(game.new_initial_state(), 1.0, [() for _ in self.players])

    def _visit(self, state, chance, paths):
        if state.is_terminal():
            self.terminals.append(_Terminal(chance, state.returns(), paths))
        elif state.is_chance_node():
            for action, probability in state.chance_outcomes():
                self._visit(state.child(action), chance * probability, paths)
        else:
            player, key = state.current_player(), state.information_state_string()
            infoset = _Infoset(player, state.legal_actions(), paths[player])
            assert self.infosets.setdefault(key, infoset) == infoset, "imperfect recall"
            for action in infoset.actions:
                longer = list(paths)
                longer[player] += ((key, action),)
                self._visit(state.child(action), chance, longer)

    def plans(self, player, path=()):
        """Every way for a player to go on after `path`."""
        choices = [
            self.continuations(key)
            for key, infoset in self.infosets.items()
            if (infoset.player, infoset.path) == (player, path)
        ]
        return [frozenset().union(*choice) for choice in itertools.product(*choices)]

    def continuations(self, key):
        """Every way to play at an infoset and below it."""
        player, actions, path = self.infosets[key]
        return [
            rest | {(key, action)}
            for action in actions
            for rest in self.plans(player, (*path, (key, action)))
        ]

    def is_at_or_below(self, key, top):
        return key == top or any(earlier == top for earlier, _ in self.infosets[key].path)


class Recommendations:
    """What a device tells one player, and what the player would earn by doing otherwise."""

    def __init__(self, enumeration, device, player):
        self.enumeration = enumeration
        self.player = player
        self.plans = enumeration.plans(player)
        # By recommended plan and terminal: the payoff, times the probability that the plan is
        # recommended and that chance and the others all play towards the terminal.
        self.stakes = sum(
            weight
            * np.outer(
                [_probability(policy, plan) for plan in self.plans],
                [self._stake(policy, terminal) for terminal in enumeration.terminals],
            )
            for weight, policy in device
        )
        self._reached = {}
        self.value = self.earnings(lambda plan: plan)

    def _stake(self, policy, terminal):
        others = (path for player, path in enumerate(terminal.paths) if player != self.player)
        reach = terminal.chance * _probability(policy, itertools.chain(*others))
        return reach * terminal.payoffs[self.player]

    def _terminals_reached(self, plan):
        if plan not in self._reached:
            paths = (terminal.paths[self.player] for terminal in self.enumeration.terminals)
            self._reached[plan] = np.array([plan.issuperset(path) for path in paths])
        return self._reached[plan]

    def earnings(self, deviate):
        """The player's value if it plays `deviate(plan)` whenever `plan` is recommended."""
        played = [self._terminals_reached(deviate(plan)) for plan in self.plans]
        return float((self.stakes * played).sum())

    def gain(self, key, actions, continuation):
        """The gain from switching to `continuation` when told any of `actions` at an infoset."""
        replaced = {k for k in self.enumeration.infosets if self.enumeration.is_at_or_below(k, key)}

        def deviate(plan):
            if not any((key, action) in plan for action in actions):
                return plan
            return frozenset(s for s in plan if s[0] not in replaced).union(continuation)

        return self.earnings(deviate) - self.value

    def trigger_gains(self, coarse):
        """The best gain of each trigger (infoset, actions). A coarse one fires on any action."""
        gains = {}
        for key, (player, actions, _) in self.enumeration.infosets.items():
            if player == self.player:
                continuations = self.enumeration.continuations(key)
                for firing in [tuple(actions)] if coarse else [(action,) for action in actions]:
                    gains[key, firing] = max(self.gain(key, firing, c) for c in continuations)
        return gains

    def best_total(self, gains):
        """The most that any set of triggers gains. After one fires, none below it can."""

        def precedes(upper, lower):
            path = self.enumeration.infosets[lower[0]].path
            return any((upper[0], action) in path for action in upper[1])

        sets = [()]
        for trigger in (trigger for trigger, gain in gains.items() if gain > 0):
            sets += [
                (*chosen, trigger)
                for chosen in sets
                if not any(precedes(other, trigger) or precedes(trigger, other) for other in chosen)
            ]
        return max(sum(gains[trigger] for trigger in chosen) for chosen in sets)

    def best_gain_from_ignoring(self):
        best = max(self.earnings(lambda _, fixed=fixed: fixed) for fixed in self.plans)
        return max(best - self.value, 0.0)


def _probability(policy, sequences):
    return math.prod(policy[key].get(action, 0.0) for key, action in sequences)


def incentives(enumeration, device):
    players = [Recommendations(enumeration, device, player) for player in enumeration.players]
    gains = {player: player.trigger_gains(coarse=False) for player in players}
    return Incentives(
        values=[player.value for player in players],
        efce_gap=max([0.0, *(gain for player in players for gain in gains[player].values())]),
        efce_dist=sum(player.best_total(gains[player]) for player in players),
        efcce_dist=sum(player.best_total(player.trigger_gains(coarse=True)) for player in players),
        cce_dist=sum(player.best_gain_from_ignoring() for player in players),
    )
