"""Cuts a game into subtrees that can be walked apart."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import pyspiel

from efce_spiel.adapter.walk import Subtree
from efce_spiel.games.histories import successors

# Every subtree's walk starts at the root, so a tree that is long and thin is left in one piece.
_MAX_DEPTH = 200
_MAX_LEAVES_PER_SUBTREE = 4
# A subtree's terminals are held in memory, so a larger game is cut into more subtrees.
_NODES_PER_SUBTREE = 100_000
_MAX_SUBTREES = 2**16


class _Piece(NamedTuple):
    """Some children of one state. Pieces sort by their presumed share of the tree, largest first.

    Attributes:
        inverse_share: One over that share, supposing that siblings are all of one size.
        position: The piece's place among its siblings at each depth, which is the order of a walk.
        subtree: The piece as a walk takes it.
        state: The parent of the children.
        actions: The actions that lead to them.
    """

    inverse_share: float
    position: tuple[int, ...]
    subtree: Subtree
    state: pyspiel.State
    actions: list[int]


def split(game: pyspiel.Game, count: int, nodes: float) -> list[Subtree]:
    """Cuts a sequential game of about so many nodes into `count` or more subtrees, if it can.

    It halves the largest piece again and again. The subtrees come in the order of a walk.
    """
    count = max(count, min(int(nodes) // _NODES_PER_SUBTREE, _MAX_SUBTREES))
    open_pieces: list[_Piece] = []
    finished: list[_Piece] = []

    def descend(piece: _Piece) -> None:
        """Replaces a piece of a single child by the piece of all that child's children."""
        try:
            state = piece.state.child(piece.actions[0]) if piece.position else piece.state
            actions = successors(state)
        except Exception:  # A broken state: the walk will say where.
            actions = []
        if not actions or len(piece.position) == _MAX_DEPTH:
            finished.append(piece)
        else:
            below = _Piece(piece.inverse_share, (*piece.position, 0), piece.subtree, state, actions)
            heapq.heappush(open_pieces, below)

    descend(_Piece(1.0, (), Subtree(), game.new_initial_state(), []))
    while 0 < len(open_pieces) < count and len(finished) < _MAX_LEAVES_PER_SUBTREE * count:
        piece = heapq.heappop(open_pieces)
        for part in _halves(piece):
            if len(part.actions) == 1:
                descend(part)
            else:
                heapq.heappush(open_pieces, part)
    in_order = sorted(open_pieces + finished, key=lambda piece: piece.position)
    return [piece.subtree for piece in in_order]


def _halves(piece: _Piece) -> Iterator[_Piece]:
    """Cuts a piece in two. A piece of one child stays whole."""
    above = piece.position[:-1]
    way_down = piece.subtree.branches[: len(above)]
    length = (len(piece.actions) + 1) // 2
    for start in range(0, len(piece.actions), length):
        actions = piece.actions[start : start + length]
        # The first half counts the nodes on the way down, so the second must not.
        shared_nodes = len(piece.position) if start else piece.subtree.shared_nodes
        yield _Piece(
            inverse_share=piece.inverse_share * len(piece.actions) / len(actions),
            position=(*above, piece.position[-1] + start),
            subtree=Subtree((*way_down, frozenset(actions)), shared_nodes),
            state=piece.state,
            actions=actions,
        )
