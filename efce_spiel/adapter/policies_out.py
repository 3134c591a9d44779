"""Turns sequence-form strategies into OpenSpiel's tabular policies, without another walk."""

import functools
import itertools
import weakref

import numpy as np
import pyspiel
from open_spiel.python import policy

from efce_spiel.adapter.walked_game import WalkedGame
from efce_spiel.games.histories import Histories, replay
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.strategies import to_behaviour


class _TableLayout:
    """Where each sequence lies in a `TabularPolicy`. All of a tree's policies share one.

    Attributes:
        infosets: For each player, its infosets in the order of their rows.
        keys: Their strings, likewise.
        row_of_key: The row of each infoset, by its string.
        sequences: The place in a profile of every sequence but the empty ones.
        entries: The row and the column of each of those sequences.
        shape: That of the table, which has a column for each action id.
    """

    def __init__(self, tree: WalkedGame) -> None:
        self.infosets = [_in_openspiels_order(histories) for histories in tree.histories]
        self.keys = [
            [treeplex.infosets[infoset] for infoset in infosets]
            for treeplex, infosets in zip(tree.players, self.infosets, strict=True)
        ]
        all_keys = itertools.chain.from_iterable(self.keys)
        self.row_of_key = {key: row for row, key in enumerate(all_keys)}

        infoset_of = tree.forest.infoset_of
        keys_by_infoset = itertools.chain.from_iterable(own.infosets for own in tree.players)
        row_of_infoset = np.array([self.row_of_key[key] for key in keys_by_infoset], np.int64)
        actions = np.concatenate([treeplex.actions[1:] for treeplex in tree.players])
        self.sequences = np.flatnonzero(infoset_of >= 0)
        self.entries = (row_of_infoset[infoset_of[self.sequences]], actions)
        width = max(tree.sequential_game.num_distinct_actions(), actions.max(initial=0) + 1)
        self.shape = (len(row_of_infoset), width)


def _in_openspiels_order(histories: Histories) -> list[int]:
    """Returns a player's infosets as OpenSpiel sorts them: by their histories, as text."""

    def as_text(infoset: int) -> str:
        return str(histories.at(infoset)).strip("[]")

    return sorted(range(len(histories.bounds) - 1), key=as_text)


_layouts: "weakref.WeakKeyDictionary[WalkedGame, _TableLayout]" = weakref.WeakKeyDictionary()


class TreePolicy(policy.TabularPolicy):
    """A `TabularPolicy` on `tree.game` that also answers for states of the original game.

    Every attribute is the policy's own, so changing one affects no solver and no other policy. All
    but `action_probability_array` are made when they are first used.
    """

    def __init__(self, tree: WalkedGame, profile: Floats) -> None:
        """Makes the policy of `profile`: the players' sequence-form strategies, end to end."""
        # `TabularPolicy.__init__` is skipped, because it would walk the whole game.
        policy.Policy.__init__(self, tree.game, list(range(tree.num_players)))
        if tree not in _layouts:
            _layouts[tree] = _TableLayout(tree)
        layout = _layouts[tree]
        self._tree = tree
        self._layout = layout
        self.game_type = tree.game.get_type()
        behaviour = to_behaviour(tree.forest, profile)
        self.action_probability_array = np.zeros(layout.shape)
        self.action_probability_array[layout.entries] = behaviour[layout.sequences]

    @functools.cached_property
    def state_lookup(self) -> dict[str, int]:
        """The row of each infoset, by its string."""
        return dict(self._layout.row_of_key)

    @functools.cached_property
    def states_per_player(self) -> list[list[str]]:
        """Each player's infoset strings, in the order of the rows."""
        return [list(keys) for keys in self._layout.keys]

    @functools.cached_property
    def legal_actions_mask(self) -> Ints:
        """An array shaped like the table, with 1 where an action is legal and 0 elsewhere."""
        mask = np.zeros(self._layout.shape, np.int64)
        mask[self._layout.entries] = 1
        return mask

    @functools.cached_property
    def states(self) -> list[pyspiel.State]:
        """One state for each row."""
        return [
            replay(self.game, histories.at(infoset), self._tree.offered)
            for histories, infosets in zip(self._tree.histories, self._layout.infosets, strict=True)
            for infoset in infosets
        ]

    @functools.cached_property
    def state_in(self) -> Floats | None:
        """The tensor of each row's state, or None if the game has no tensors."""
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


def _with_table(tree: WalkedGame, probabilities: Floats) -> TreePolicy:
    result = TreePolicy(tree, np.zeros(tree.forest.sequence_bounds[-1]))
    result.action_probability_array[:] = probabilities
    return result


def cpp_policy(tree: WalkedGame, profile: Floats) -> pyspiel.TabularPolicy:
    """Returns the policy of `profile` as the table that OpenSpiel's C++ tools take."""
    table: dict[str, list[tuple[int, float]]] = {}
    behaviours = tree.split(to_behaviour(tree.forest, profile))
    for treeplex, behaviour in zip(tree.players, behaviours, strict=True):
        pairs = list(zip(treeplex.actions.tolist(), behaviour.tolist(), strict=True))
        spans = itertools.pairwise(treeplex.first_sequence.tolist())
        for key, (start, stop) in zip(treeplex.infosets, spans, strict=True):
            table[key] = pairs[start:stop]
    return pyspiel.TabularPolicy(table)
