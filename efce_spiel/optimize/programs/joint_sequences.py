"""The von Stengel-Forges polytope, for any number of players.

A *joint sequence* holds one sequence for each player, and a *correlation plan* gives the
probability that all of them are recommended. Only the *relevant* ones are kept: those whose
infosets all lie on the path to one terminal. Every device has a correlation plan. The converse
holds for two players if the game is triangle-free (Farina and Sandholm, 2020), as it is without
chance or with public chance.

Relevance is read from the payoff table, which lacks the terminals worth 0 to all. That is the
relevance of the game in which subtrees of such terminals are cut off: a game with the same
equilibria, and with no chance if the original has none.
"""

import functools
import math

import numpy as np
from scipy import sparse

from efce_spiel.numerics.compiled import Ints
from efce_spiel.optimize.model import Model
from efce_spiel.optimize.programs.constraints import triggers_of
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.matrices import matrix_of, parent_sequences
from efce_spiel.sequence_form.treeplex import Forest

_VARIABLES_PER_SECOND = 50_000
_MAX_REPEATS = 8  # How far the list may outgrow its limit before repeats are removed.


def affordable_size(deadline: Deadline) -> float:
    """The largest program worth beginning. Building and loading one cannot be interrupted."""
    return _VARIABLES_PER_SECOND * deadline.remaining


class JointSequences:
    """The relevant joint sequences. The first is that of the empty sequences.

    Attributes:
        sequences: (joint sequences, players), as indices into a profile.
        alone: by sequence: the joint sequence in which all the others are empty.
    """

    def __init__(self, forest: Forest, sequences: Ints) -> None:
        self.forest = forest
        self.sequences = sequences
        self._keys = _keys(forest, sequences)
        self.alone = self.find(_alone(forest))

    @classmethod
    def of(cls, model: Model, limit: float, deadline: Deadline) -> "JointSequences | None":
        """Those of a model. None if there are more than `limit`, or time runs out."""
        forest = model.tree.forest
        if max(model.tree.payoffs.num_terminals, len(forest.infoset_of)) > limit:
            return None
        ends: list[np.ndarray] = [model.tree.payoffs.table().sequences, _alone(forest)]
        if model.bonus_table is not None:
            ends.append(model.bonus_table.sequences)

        # Relevance depends on infosets alone, so at first each one's first sequence stands for all.
        leader = np.append(forest.first, 0)[forest.infoset_of]
        leader[forest.sequence_bounds[:-1]] = forest.sequence_bounds[:-1]
        joint = _distinct(forest, leader[np.vstack(ends)])
        num_triggers = np.append(np.diff(forest.trigger_bounds), 0)[forest.infoset_of]
        for player, empty in enumerate(forest.sequence_bounds[:-1]):
            if deadline.has_passed or num_triggers[joint[:, player]].sum() > _MAX_REPEATS * limit:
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

    @functools.cached_property
    def connections(self) -> Ints:
        """(pairs, 2): the infosets of different players that lie on one path, each pair once."""
        infosets = self.forest.infoset_of[self.sequences]
        pairs = infosets[(infosets >= 0).sum(axis=1) == 2]
        return np.unique(pairs[pairs >= 0].reshape(-1, 2), axis=0)

    @functools.cached_property
    def is_exact(self) -> bool:
        """Whether every correlation plan is known to be that of a device."""
        if np.count_nonzero(np.diff(self.forest.infoset_bounds)) > 2:
            return False
        # Triangle-free: among the children of two sequences, connections form stars.
        ends = self.connections * len(self.alone) + self.forest.parent[self.connections[:, ::-1]]
        _, end, degree = np.unique(ends.ravel(), return_inverse=True, return_counts=True)
        return not (degree[end].reshape(-1, 2) > 1).all(axis=1).any()


def _alone(forest: Forest) -> Ints:
    """For each sequence, the joint sequence in which all the others are empty."""
    bounds = forest.sequence_bounds
    sequences = np.arange(len(forest.infoset_of))
    joint = np.tile(bounds[:-1], (len(sequences), 1))
    joint[sequences, bounds.searchsorted(sequences, "right") - 1] = sequences
    return joint


def _keys(forest: Forest, joint: Ints) -> np.ndarray:
    """A number for each joint sequence; Python's integers if 64 bits are too few."""
    sizes = np.diff(forest.sequence_bounds).tolist()
    kind = np.int64 if math.prod(sizes) < 2**63 else object
    strides = np.array([math.prod(sizes[player + 1 :]) for player in range(len(sizes))], kind)
    return (joint - forest.sequence_bounds[:-1]).astype(kind, copy=False) @ strides


def _distinct(forest: Forest, joint: Ints) -> Ints:
    return joint[np.unique(_keys(forest, joint), return_index=True)[1]]
