"""Simultaneous-move games for tests, written as nested nodes like those of games.py."""

import dataclasses
import itertools
import random

import pyspiel

from tests.support.games import Chance, Terminal, TreeGame, _InfosetObserver, _Node, _TreeState


@dataclasses.dataclass(eq=False)
class Round(_Node):
    """All move at once. A player whose infoset is None is idle, and its action counts as 0."""

    infosets: list
    children: dict  # By tuple of action ids.


class SimultaneousGame(TreeGame):
    """A game of `Round`, `Decision`, `Chance` and `Terminal` nodes, with ids below 6."""

    def __init__(self, root, num_players, **type_fields):
        dynamics = pyspiel.GameType.Dynamics.SIMULTANEOUS
        super().__init__(root, num_players, dynamics=dynamics, num_actions=6, **type_fields)

    def new_initial_state(self):
        return _SimultaneousState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        wants_infostate = iig_obs_type is not None and iig_obs_type.perfect_recall
        is_perfect = self.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION
        return _HistoryObserver() if is_perfect and not wants_infostate else _Observer()


class _SimultaneousState(_TreeState):
    def current_player(self):
        if isinstance(self.node, Round):
            return pyspiel.PlayerId.SIMULTANEOUS
        return super().current_player()

    def _legal_actions(self, player):
        if not isinstance(self.node, Round):
            return super()._legal_actions(player)
        if self.node.infosets[player] is None:
            return []
        return sorted({joint[player] for joint in self.node.children})

    def _apply_actions(self, actions):
        pairs = zip(actions, self.node.infosets, strict=True)
        self.node = self.node.children[tuple(0 if key is None else a for a, key in pairs)]


class _Observer(_InfosetObserver):
    def string_from(self, state, player):
        if isinstance(state.node, Round):
            return state.node.infosets[player] or "idle"
        return state.node.infoset if state.current_player() == player else str(state)


class _HistoryObserver(_InfosetObserver):
    def string_from(self, state, player):
        return state.history_str()


def random_rounds(seed, players=2, forgetful=False, **type_fields):
    """Two rounds with chance in between, in which some players are idle.

    A player sees chance and its own past. If `forgetful` it sees only chance, and all players
    have the same strings.
    """
    rng = random.Random(seed)

    def grow(level, pasts, signal):
        if level == 2:
            return Terminal([rng.uniform(-1, 2) for _ in range(players)])
        idle = idle_in[level]
        infosets = [
            None if player == idle else f"{'' if forgetful else pasts[player]}r{level}{signal}"
            for player in range(players)
        ]
        children = {}
        for joint in itertools.product(*([0] if key is None else [1, 3] for key in infosets)):
            after = [f"{past}{action} " for past, action in zip(pasts, joint, strict=True)]
            if level == 0:
                children[joint] = Chance([(0.25, grow(1, after, "a")), (0.75, grow(1, after, "b"))])
            else:
                children[joint] = grow(2, after, signal)
        return Round(infosets, children)

    idle_in = rng.sample([*range(players), None, None], 2)
    return SimultaneousGame(grow(0, [f"p{p} " for p in range(players)], ""), players, **type_fields)
