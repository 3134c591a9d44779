"""The von Stengel-Forges polytope, for any number of players.

A *joint sequence* holds one sequence for each player, and a *correlation plan* gives the
probability that all of them are recommended. Only the *relevant* ones are kept: those whose
infosets all lie on the path to one terminal. Every device has a correlation plan. The converse
holds only in some games, such as those of two players without chance.

Relevance is read from the payoff table, which lacks the terminals worth 0 to all. That is the
relevance of the game in which subtrees of such terminals are cut off, with the same equilibria.
"""

import functools
import math

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Ints
from efce_spiel.search.rescaled import RescaledGame
from efce_spiel.sequence_form.matrices import matrix_of, parent_sequences
from efce_spiel.sequence_form.plan_graph.products import lone_products
from efce_spiel.sequence_form.treeplex import Forest, triggers_of

_MAX_REPEATS = 8  # How far the list may outgrow its limit before repeats are removed.


class JointSequences:
    """The relevant joint sequences. The first is that of the empty sequences.

    Attributes:
        sequences: (joint sequences, players), as indices into a profile.
    """

    def __init__(self, forest: Forest, sequences: Ints) -> None:
        self.forest = forest
        self.sequences = sequences
        self._keys = _keys(forest, sequences)

    @classmethod
    def of(cls, game: RescaledGame, limit: float) -> "JointSequences | None":
        """Those of a game. None if there are more than `limit`."""
        forest = game.tree.forest
        if max(game.tree.payoffs.num_terminals, len(forest.infoset_of)) > limit:
            return None
        ends: list[np.ndarray] = [game.tree.payoffs.table().sequences, lone_products(forest)]
        if game.mediator_table is not None:
            ends.append(game.mediator_table.sequences)

        # Relevance depends on infosets alone, so at first each one's first sequence stands for all.
        leader = np.append(forest.first, 0)[forest.infoset_of]
        leader[forest.sequence_bounds[:-1]] = forest.sequence_bounds[:-1]
        joint = _distinct(forest, leader[np.vstack(ends)])
        num_triggers = np.append(np.diff(forest.trigger_bounds), 0)[forest.infoset_of]
        for player, empty in enumerate(forest.sequence_bounds[:-1]):
            if num_triggers[joint[:, player]].sum() > _MAX_REPEATS * limit:
                return None
            owner, triggers = triggers_of(forest, joint[:, player])
            joint = np.vstack([joint[owner], joint])
            joint[: len(owner), player] = triggers
            joint[len(owner) :, player] = empty
            joint = _distinct(forest, joint)
            if len(joint) > limit:
                return None
        return cls(forest, joint)

    def __len__(self) -> int:
        return len(self.sequences)

    def find(self, sequences: Ints) -> Ints:
        """The positions of some relevant joint sequences."""
        return self._keys.searchsorted(_keys(self.forest, sequences))

    @functools.cached_property
    def flow(self) -> sparse.csr_array:
        """Rows that are 0 for a correlation plan: an infoset's actions add up to its parent."""
        forest = self.forest
        blocks = []
        parent = parent_sequences(forest)
        is_last = np.zeros(len(parent), bool)
        is_last[forest.first + forest.num_actions - 1] = True
        # A row in which an earlier player takes a last action follows from the other rows.
        is_needed = np.ones(len(self), bool)
        for player, own in enumerate(self.sequences.T):
            children = np.flatnonzero(is_needed & (parent[own] >= 0))
            joint = self.sequences[children]
            joint[:, player] = forest.first[forest.infoset_of[own[children]]]
            leaders, row = np.unique(self.find(joint), return_inverse=True)
            joint = self.sequences[leaders]
            joint[:, player] = parent[own[leaders]]
            shape = (len(leaders), len(self))
            parents = matrix_of(np.arange(len(leaders)), self.find(joint), shape)
            blocks.append(matrix_of(row, children, shape) - parents)
            is_needed &= ~is_last[own]
        return sparse.vstack(blocks, format="csr")


def _keys(forest: Forest, joint: Ints) -> np.ndarray:
    """A number for each joint sequence; Python's integers if 64 bits are too few."""
    sizes = np.diff(forest.sequence_bounds).tolist()
    kind = np.int64 if math.prod(sizes) < 2**63 else object
    strides = np.array([math.prod(sizes[player + 1 :]) for player in range(len(sizes))], kind)
    return (joint - forest.sequence_bounds[:-1]).astype(kind, copy=False) @ strides


def _distinct(forest: Forest, joint: Ints) -> Ints:
    return joint[np.unique(_keys(forest, joint), return_index=True)[1]]
