"""Reads anybody's OpenSpiel policies into profiles."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import InvalidInputError
from efce_spiel.games.histories import replay
from efce_spiel.games.keys import KeyedGame, Keying, inner_state
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.strategies import to_sequence_form

_SUM_TOLERANCE = 1e-5  # Policies from neural networks come in single precision.


class PolicyReader:
    """Reads policies made for a tree's keyed game, its sequential game or its original one."""

    def __init__(self, tree: GameTree) -> None:
        self._tree = tree
        self._games = [tree.game] + [tree.sequential_game] * (tree.keying is not Keying.STRINGS)
        self._num_views = len(self._games) + tree.is_converted
        self._state = functools.cache(self._replay)
        self._sequence_of = [
            [
                {int(player.actions[s]): s for s in range(*player.first_sequence[j : j + 2])}
                for j in range(player.num_infosets)
            ]
            for player in tree.players
        ]

    def read(self, policy: Any, name: str) -> Floats:
        """The profile of a joint policy, or of a list with each player's; errors call it `name`."""
        num_players = self._tree.num_players
        policies = list(policy) if isinstance(policy, list | tuple) else [policy] * num_players
        if len(policies) != num_players or not all(map(_is_policy, policies)):
            raise InvalidInputError(
                f"The policy of {name} must be an OpenSpiel policy, a dict {{infoset: {{action: "
                f"probability}}}}, or a list of {num_players} of them, one for each player; got "
                f"{type(policy).__name__}."
            )
        behaviour = [self._read_player(own, player, name) for player, own in enumerate(policies)]
        return to_sequence_form(self._tree.forest, np.concatenate(behaviour))

    def _read_player(self, policy: Any, player: int, name: str) -> Sequence[float]:
        treeplex = self._tree.players[player]
        behaviour = [0.0] * treeplex.num_sequences
        views = self._views_for(policy)
        for infoset, sequence_of in enumerate(self._sequence_of[player]):
            try:
                probabilities = _distribution(
                    self._ask(policy, player, infoset, views), sequence_of
                )
            except (TypeError, ValueError) as fault:
                raise InvalidInputError(
                    f"In {name}, at infoset {treeplex.infosets[infoset]!r} of player {player}: "
                    f"{first_line(fault)}. Every infoset needs probabilities over its legal "
                    f"actions, here {list(sequence_of)}, that sum to 1."
                ) from fault
            for action, probability in probabilities.items():
                behaviour[sequence_of[action]] = probability
        return behaviour

    def _views_for(self, policy: Any) -> list[int]:
        """Its own game's first: a network fed another game's tensor fails, or answers wrongly."""
        views, game = list(range(self._num_views)), getattr(policy, "game", None)
        if not isinstance(game, pyspiel.Game) or isinstance(game, KeyedGame):
            return views
        is_simultaneous = game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
        own = views[-1] if is_simultaneous else len(self._games) - 1
        return sorted(views, key=lambda view: view != own)

    def _ask(self, policy: Any, player: int, infoset: int, views: list[int]) -> Mapping[Any, Any]:
        """Shows the policy each game's state until it answers; `views` keeps the last first."""
        key = self._tree.players[player].infosets[infoset]
        if isinstance(policy, Mapping) and key in policy:
            return dict(policy[key])
        reason = ""
        for view in views:
            try:
                if answer := _probabilities(policy, self._state(view, player, infoset), player):
                    if view != views[0]:
                        views.sort(key=lambda other: other != view)
                    return answer
            except (LookupError, pyspiel.SpielError) as error:
                reason = "" if isinstance(error, KeyError) else f" ({first_line(error)})"
        raise ValueError(f"the policy has no entry{reason}")

    def _replay(self, view: int, player: int, infoset: int) -> pyspiel.State:
        if view == len(self._games):
            return inner_state(self._state(view - 1, player, infoset))
        return replay(self._games[view], self._tree.histories[player].at(infoset))


def _is_policy(candidate: object) -> bool:
    return isinstance(candidate, Mapping) or hasattr(candidate, "action_probabilities")


def _probabilities(policy: Any, state: pyspiel.State, player: int) -> Mapping[Any, Any]:
    if isinstance(policy, Mapping):
        return dict(policy[state.information_state_string(player)])
    if not state.is_simultaneous_node():
        return policy.action_probabilities(state)
    if isinstance(policy, pyspiel.TabularPolicy):
        return dict(policy.get_state_policy(state.information_state_string(player)))
    if isinstance(policy, pyspiel.Policy):
        return dict(policy.get_state_policy(state, player))
    return policy.action_probabilities(state, player)


def _distribution(answer: Mapping[Any, Any], legal: Mapping[int, int]) -> dict[int, float]:
    """The answer's non-zero probabilities, rescaled to sum to exactly 1."""
    probabilities = {action: float(share) for action, share in answer.items() if share != 0}
    for action, probability in probabilities.items():
        if action not in legal:
            raise ValueError(f"action {action!r} has probability {probability} but is not legal")
        if not probability > 0:
            raise ValueError(f"action {action} has probability {probability}")
    total = sum(probabilities.values())
    if not abs(total - 1) <= _SUM_TOLERANCE:
        raise ValueError(f"the probabilities sum to {total}")
    return {action: probability / total for action, probability in probabilities.items()}
