"""Compares two sequential games by playing them side by side."""

import itertools
import random

import pyspiel

from efce_spiel.games.histories import action_name, all_states, successors
from efce_spiel.games.quiet import quiet_openspiel

_EXHAUSTIVE_NODES = 5_000
_PLAYOUTS = 200


def behave_alike(one: pyspiel.Game, other: pyspiel.Game) -> bool:
    """Whether two games have the same rules and the same names for their actions.

    The answer is exact for small games. Larger ones are also judged by random playouts.
    """
    pairs = zip(all_states(one), all_states(other), strict=True)
    with quiet_openspiel():  # Once for all the names, which is cheaper than once for each.
        for first, second in itertools.islice(pairs, _EXHAUSTIVE_NODES):
            if _rules_at(first) != _rules_at(second) or _names_at(first) != _names_at(second):
                return False
    if next(pairs, None) is None:
        return True

    generator = random.Random(0)
    return all(
        play_out_alike(one.new_initial_state(), other.new_initial_state(), generator)
        for _ in range(_PLAYOUTS)
    )


def play_out_alike(first: pyspiel.State, second: pyspiel.State, generator: random.Random) -> bool:
    """Applies the same random actions to two states. Returns whether they agree to the end."""
    while _rules_at(first) == _rules_at(second):
        actions = successors(first)
        if not actions:
            return True
        action = generator.choice(actions)
        first.apply_action(action)
        second.apply_action(action)
    return False


def _rules_at(state: pyspiel.State) -> object:
    if state.is_terminal():
        return list(state.returns())
    if state.is_chance_node():
        return "chance", list(state.chance_outcomes())
    return state.current_player(), successors(state)


def _names_at(state: pyspiel.State) -> list[str]:
    if state.is_terminal() or state.is_chance_node():
        return []
    player = state.current_player()
    return [action_name(state, player, action) for action in state.legal_actions()]
