"""Copies a game, node by node, for when nothing shorter can rebuild it."""

import collections

import numpy as np
import pyspiel

from efce_spiel.games.histories import action_name
from efce_spiel.games.keys import Keying, key_function
from efce_spiel.games.quiet import quiet_openspiel
from efce_spiel.games.sources.node_table import TERMINAL, NodeTable
from efce_spiel.sequence_form.treeplex import bounds_of


def snapshot(game: pyspiel.Game, keying: Keying) -> NodeTable:
    """Returns the nodes of a sequential game, breadth first, with keys as infostate strings."""
    root = game.new_initial_state()
    key_of = key_function(keying, root)
    no_returns = [0.0] * game.num_players()
    strings: dict[str, int] = {}

    def number_of(string: str) -> int:
        return strings.setdefault(string, len(strings))

    # One entry for each node.
    players = []
    infosets = []
    degrees = []
    returns = []
    # One entry for each edge.
    actions = []
    labels = []
    probabilities = []

    pending = collections.deque([root])
    with quiet_openspiel():  # Once for all the names, which is cheaper than once for each.
        while pending:
            state = pending.popleft()
            player = TERMINAL if state.is_terminal() else int(state.current_player())
            edges = _edges(state)
            players.append(player)
            infosets.append(number_of(key_of(state, player)) if player >= 0 else -1)
            degrees.append(len(edges))
            returns.append(state.returns() if player == TERMINAL else no_returns)
            for action, probability in edges:
                actions.append(action)
                labels.append(number_of(action_name(state, player, action)))
                probabilities.append(probability)
                pending.append(state.child(action))

    return NodeTable(
        title=game.get_type().long_name,
        player_names=[""] * game.num_players(),
        strings=list(strings),
        player=np.array(players, np.int64),
        infoset=np.array(infosets, np.int64),
        edge_bounds=bounds_of(degrees).astype(np.int64),
        child=np.arange(1, len(players), dtype=np.int64),
        action=np.array(actions, np.int64),
        label=np.array(labels, np.int64),
        probability=np.array(probabilities, np.float64),
        returns=np.array(returns, np.float64),
    )


def _edges(state: pyspiel.State) -> list[tuple[int, float]]:
    """Returns each action with its probability, which is 0 where a player chooses."""
    if state.is_terminal():
        return []
    if state.is_chance_node():
        return list(state.chance_outcomes())
    return [(action, 0.0) for action in state.legal_actions()]
