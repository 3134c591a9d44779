"""Turns profiles into OpenSpiel's tabular policies, without walking the game again."""

import functools
import weakref

import numpy as np
import pyspiel
from open_spiel.python import policy

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.games.histories import replay
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.strategies import to_behaviour


class _Rows:
    """What all of a tree's policies share: which infoset each row holds."""

    def __init__(self, tree: GameTree) -> None:
        forest = tree.forest
        # OpenSpiel sorts each player's rows by history, as text.
        self.infosets = [
            sorted(range(player.num_infosets), key=lambda j: str(histories.at(j))[1:-1])
            for player, histories in zip(tree.players, tree.histories, strict=True)
        ]
        self.keys = [
            [player.infosets[infoset] for infoset in infosets]
            for player, infosets in zip(tree.players, self.infosets, strict=True)
        ]
        self.lookup = {key: row for row, key in enumerate(k for keys in self.keys for k in keys)}
        row_of = np.array([self.lookup[key] for p in tree.players for key in p.infosets], int)
        self.sequences = np.flatnonzero(forest.infoset_of >= 0)
        actions = np.concatenate([player.actions[1:] for player in tree.players])
        self.entries = (row_of[forest.infoset_of[self.sequences]], actions)
        width = max(tree.sequential_game.num_distinct_actions(), actions.max(initial=0) + 1)
        self.mask = np.zeros((len(row_of), width), int)
        self.mask[self.entries] = 1


_rows_by_tree: "weakref.WeakKeyDictionary[GameTree, _Rows]" = weakref.WeakKeyDictionary()


class TreePolicy(policy.TabularPolicy):
    """A `TabularPolicy` on `tree.game` that also answers for states of the original game.

    `states` and `state_in` are made on first use, from one history for each infoset.
    """

    def __init__(self, tree: GameTree, profile: Floats) -> None:
        # The base class would walk the whole game.
        policy.Policy.__init__(self, tree.game, list(range(tree.num_players)))
        if tree not in _rows_by_tree:
            _rows_by_tree[tree] = _Rows(tree)
        rows = _rows_by_tree[tree]
        self._tree = tree
        self.game_type = tree.game.get_type()
        self.state_lookup = rows.lookup
        self.states_per_player = rows.keys
        self.legal_actions_mask = rows.mask
        behaviour = to_behaviour(tree.forest, profile)
        self.action_probability_array = np.zeros(rows.mask.shape)
        self.action_probability_array[rows.entries] = behaviour[rows.sequences]

    @functools.cached_property
    def states(self) -> list[pyspiel.State]:
        infosets = _rows_by_tree[self._tree].infosets
        return [
            replay(self.game, histories.at(infoset))
            for histories, in_order in zip(self._tree.histories, infosets, strict=True)
            for infoset in in_order
        ]

    @functools.cached_property
    def state_in(self) -> Floats | None:
        if self.game_type.provides_information_state_tensor:
            return np.array([state.information_state_tensor() for state in self.states])
        if self.game_type.provides_observation_tensor:
            return np.array([state.observation_tensor() for state in self.states])
        return None

    def _state_key(self, state: pyspiel.State, player: int | None) -> str:
        return self._tree.key(state, state.current_player() if player is None else player)

    def __copy__(self, copy_action_probability_array: bool = True) -> "TreePolicy":
        return _with_table(self._tree, self.action_probability_array)

    def __reduce__(self) -> tuple[object, ...]:
        return _with_table, (self._tree, self.action_probability_array)


def _with_table(tree: GameTree, probabilities: Floats) -> TreePolicy:
    result = TreePolicy(tree, np.zeros(tree.forest.sequence_bounds[-1]))
    result.action_probability_array[:] = probabilities
    return result


def cpp_policy(tree: GameTree, profile: Floats) -> pyspiel.TabularPolicy:
    table: dict[str, list[tuple[int, float]]] = {}
    behaviours = tree.split(to_behaviour(tree.forest, profile))
    for player, behaviour in zip(tree.players, behaviours, strict=True):
        pairs = list(zip(player.actions.tolist(), behaviour.tolist(), strict=True))
        bounds = player.first_sequence.tolist()
        table |= {key: pairs[bounds[j] : bounds[j + 1]] for j, key in enumerate(player.infosets)}
    return pyspiel.TabularPolicy(table)
