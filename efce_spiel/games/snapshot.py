"""Copies a game, node by node, for when nothing shorter can rebuild it."""

import collections

import numpy as np
import pyspiel

from efce_spiel.games.explicit_game import NodeTable
from efce_spiel.games.keys import Keying, key_function
from efce_spiel.sequence_form.treeplex import bounds_of


def snapshot(game: pyspiel.Game, keying: Keying) -> NodeTable:
    """The nodes of a sequential game, breadth first, with the keys as their infostate strings."""
    pending = collections.deque([game.new_initial_state()])
    key_of = key_function(keying, pending[0])
    pool: dict[str, int] = {}
    players, infosets, degrees, returns, actions, labels, probabilities = ([] for _ in range(7))
    while pending:
        state = pending.popleft()
        player, infoset, edges = state.current_player(), -1, []
        if state.is_terminal():
            player = pyspiel.PlayerId.TERMINAL
        elif state.is_chance_node():
            edges = state.chance_outcomes()
        else:
            infoset = pool.setdefault(key_of(state, player), len(pool))
            edges = [(action, 0.0) for action in state.legal_actions()]
        players.append(int(player))
        infosets.append(infoset)
        degrees.append(len(edges))
        returns.append(state.returns() if state.is_terminal() else [0.0] * game.num_players())
        for action, probability in edges:
            actions.append(action)
            labels.append(pool.setdefault(state.action_to_string(player, action), len(pool)))
            probabilities.append(probability)
            pending.append(state.child(action))
    return NodeTable(
        title=game.get_type().long_name,
        player_names=[""] * game.num_players(),
        strings=list(pool),
        player=np.array(players, np.int64),
        infoset=np.array(infosets, np.int64),
        edge_bounds=bounds_of(degrees),
        child=np.arange(1, len(players)),
        action=np.array(actions, np.int64),
        label=np.array(labels, np.int64),
        probability=np.array(probabilities, np.float64),
        returns=np.array(returns, np.float64),
    )
