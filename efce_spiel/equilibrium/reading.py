"""A device in the game's own words: how play ends, and what is recommended on the way."""

import difflib
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.walk import Terminals, Walk
from efce_spiel.errors import (
    GameTooLargeError,
    InvalidInputError,
    UnsupportedGameError,
    check_count,
)
from efce_spiel.games.histories import History, action_names
from efce_spiel.games.limits import Limits
from efce_spiel.numerics.compiled import Floats

_MAX_TERMINALS = 5_000_000  # Each one's history is held in memory.
_PRODUCT_FLOATS = 2**18

Blocks = Iterable[tuple[Floats, Floats]]


class Outcome(NamedTuple):
    """One way for the game to end. `history` names the `actions`, chance's included."""

    probability: float
    history: tuple[str, ...]
    actions: tuple[int, ...]
    returns: tuple[float, ...]


class JointTable(NamedTuple):
    """`probabilities[a, b, ...]`: player 0 plays `action_names[0][a]`, and so on."""

    action_names: list[list[str]]
    probabilities: Floats


class Recommendation(NamedTuple):
    action: int
    action_name: str
    probability: float


def likeliest_outcomes(tree: GameTree, blocks: Blocks, limit: int | None) -> list[Outcome]:
    """Those of positive probability, likeliest first."""
    limit = None if limit is None else check_count("limit", limit)
    histories, terminals, probabilities = _terminal_probabilities(tree, blocks)
    order = np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]
    return [
        Outcome(
            float(probabilities[terminal]),
            tuple(action_names(tree.sequential_game, histories[terminal])),
            histories[terminal],
            tuple(terminals.returns[terminal].tolist()),
        )
        for terminal in order[:limit]
    ]


def joint_table(tree: GameTree, blocks: Blocks) -> JointTable:
    if not tree.is_matrix_game:
        raise InvalidInputError(
            "Only a game in which each player makes one choice, blind, has a joint table. "
            "Use outcomes() for this one."
        )
    shape = [player.num_sequences - 1 for player in tree.players]
    table = np.zeros((math.prod(shape[:-1]), shape[-1]))
    stride = max(_PRODUCT_FLOATS // len(table), 1)
    for weights, profiles in blocks:
        for start in range(0, len(weights), stride):
            rows = slice(start, start + stride)
            *earlier, last = np.split(profiles[rows], tree.forest.sequence_bounds[1:-1], axis=1)
            joint = weights[rows, None]  # By member, and joint action of the players so far.
            for strategies in earlier:
                joint = (joint[:, :, None] * strategies[:, None, 1:]).reshape(len(joint), -1)
            table += joint.T @ last[:, 1:]
    names = [tree.action_names(player, 0) for player in range(tree.num_players)]
    return JointTable(names, table.reshape(shape))


def recommendations(
    tree: GameTree, marginals: Floats, player: int, infoset: str
) -> list[Recommendation]:
    """One for each legal action; none at all if the player's own plan never leads there."""
    player = tree.checked_player(player)
    treeplex = tree.players[player]
    if not isinstance(infoset, str) or infoset not in treeplex.index:
        nearest = difflib.get_close_matches(str(infoset), treeplex.infosets[:10_000], cutoff=0)
        raise InvalidInputError(f"Player {player} has no infoset {infoset!r}. Nearest: {nearest}.")
    sequences = treeplex.sequences(treeplex.index[infoset])
    weights = tree.split(marginals)[player][sequences]
    if not weights.any():
        return []
    names = tree.action_names(player, treeplex.index[infoset])
    actions, shares = treeplex.actions[sequences].tolist(), (weights / weights.sum()).tolist()
    return list(map(Recommendation, actions, names, shares))


def _terminal_probabilities(
    tree: GameTree, blocks: Blocks
) -> tuple[list[History], Terminals, Floats]:
    if tree.num_terminals > _MAX_TERMINALS:
        raise GameTooLargeError(
            f"The game has {tree.num_terminals:,} outcomes, and at most {_MAX_TERMINALS:,} can be "
            "listed. Sample them with a Mediator instead."
        )
    histories: list[History] = []
    limits = Limits(tree.num_nodes, tree.depth + 1, int(tree.forest.cell_bounds[-1]) + 1)
    walk = Walk(tree.sequential_game, tree.keying, limits, terminal_histories=histories)
    try:
        walk.run()
        found = [list(table.infosets) for table in walk.survey().tables]
    except GameTooLargeError:
        found = []
    if found != [list(player.infosets) for player in tree.players]:
        raise UnsupportedGameError(
            "The game is no longer the one that this device was made for: it has changed, or the "
            "device's file is damaged. Solve it again."
        )
    terminals = walk.terminals()
    sequences = terminals.sequences + tree.forest.sequence_bounds[:-1]
    reach = np.zeros(len(sequences))
    for weights, profiles in blocks:
        by_sequence, stride = profiles.T.copy(), max(_PRODUCT_FLOATS // len(weights), 1)
        for start in range(0, len(reach), stride):
            products = by_sequence[sequences[start : start + stride].T].prod(axis=0)
            reach[start : start + stride] += products @ weights
    return histories, terminals, reach * terminals.chance
