"""Compares two games by playing them side by side."""

import random

import pyspiel

from efce_spiel.games.histories import successors

_EXHAUSTIVE_NODES = 5_000
_PLAYOUTS = 200


def behave_alike(one: pyspiel.Game, other: pyspiel.Game) -> bool:
    """Exact for small sequential games; for larger ones, judged by random playouts too."""
    pending = [(one.new_initial_state(), other.new_initial_state())]
    for _ in range(_EXHAUSTIVE_NODES):
        first, second = pending.pop()
        if _appearance(first) != _appearance(second):
            return False
        pending += [(first.child(action), second.child(action)) for action in successors(first)]
        if not pending:
            return True

    choose = random.Random(0).choice
    for _ in range(_PLAYOUTS):
        first, second = one.new_initial_state(), other.new_initial_state()
        while actions := successors(first):
            first.apply_action(action := choose(actions))
            second.apply_action(action)
            if _appearance(first) != _appearance(second):
                return False
    return True


def _appearance(state: pyspiel.State) -> object:
    if state.is_terminal():
        return list(state.returns())
    if state.is_chance_node():
        return "chance", state.chance_outcomes()
    player = state.current_player()
    return player, [(a, state.action_to_string(player, a)) for a in state.legal_actions()]
