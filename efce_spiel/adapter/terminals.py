"""Lists a game's terminals again. A tree has merged them, and forgotten their histories."""

from collections.abc import Callable

import numpy as np

from efce_spiel.adapter.walk import Job, Terminals, TerminalVisitor, Walk
from efce_spiel.adapter.walked_game import WalkedGame
from efce_spiel.errors import GameTooLargeError, UnsupportedGameError
from efce_spiel.games.checking.limits import Limits


def list_terminals(
    tree: WalkedGame, visit: TerminalVisitor, watch: Callable[[int], None] = lambda nodes: None
) -> Terminals:
    """Walks the game, and shows `visit` each terminal. Their sequences are indices into a profile.

    `watch` is told the count of nodes now and then, and may raise to stop the walk.

    Raises:
        UnsupportedGameError: the game is no longer the tree's.
    """
    limits = Limits(tree.num_nodes, tree.depth + 1, int(tree.forest.cell_bounds[-1]) + 1)
    parts: list[Terminals] = []
    walk = Walk(Job(tree.sequential_game, tree.keying, limits, watch), parts.append, visit)
    try:
        found = [rows.keys for rows in walk.run().infosets]
    except GameTooLargeError:
        found = []
    if found != [list(player.infosets) for player in tree.players]:
        raise UnsupportedGameError(
            "The game is no longer the one that this tree or device was made for: it has changed, "
            "or a saved file is damaged. Solve it again."
        )
    sequences, returns, chance = (np.concatenate(field) for field in zip(*parts, strict=True))
    empty_sequences = tree.forest.sequence_bounds[:-1].astype(np.uint32)
    return Terminals(sequences + empty_sequences, returns, chance)
