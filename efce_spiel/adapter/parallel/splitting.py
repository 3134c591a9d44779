"""Cuts a game into subtrees that can be walked apart."""

import heapq
from typing import NamedTuple

import pyspiel

from efce_spiel.adapter.walk import Subtree
from efce_spiel.games.histories import successors

# Every subtree's walk starts at the root, so a tree that is long and thin is left in one piece.
_MAX_DEPTH = 200
_MAX_LEAVES_PER_SUBTREE = 4


class _Piece(NamedTuple):
    """Children of one state. Pieces sort by their presumed share of the tree, largest first."""

    rarity: float  # One over that share, if all siblings were alike.
    position: tuple[int, ...]  # Among siblings, by depth: the order of a walk.
    subtree: Subtree
    state: pyspiel.State
    actions: list[int]


def split(game: pyspiel.Game, count: int) -> list[Subtree]:
    """About `count` subtrees of like size that cover a sequential game, in the order of a walk."""
    open_pieces: list[_Piece] = []
    finished: list[_Piece] = []

    def descend(piece: _Piece) -> None:
        try:
            state = piece.state.child(piece.actions[0]) if piece.position else piece.state
            actions = successors(state)
        except Exception:  # A broken state: the walk will say where.
            actions = []
        if not actions or len(piece.position) == _MAX_DEPTH:
            finished.append(piece)
        else:
            below = _Piece(piece.rarity, (*piece.position, 0), piece.subtree, state, actions)
            heapq.heappush(open_pieces, below)

    descend(_Piece(1.0, (), Subtree(), game.new_initial_state(), []))
    while 0 < len(open_pieces) < count and len(finished) < _MAX_LEAVES_PER_SUBTREE * count:
        piece = heapq.heappop(open_pieces)
        for part in _halves(piece):
            if len(part.actions) == 1:
                descend(part)
            else:
                heapq.heappush(open_pieces, part)
    return [piece.subtree for piece in sorted(open_pieces + finished, key=lambda p: p.position)]


def _halves(piece: _Piece) -> list[_Piece]:
    *above, first = piece.position
    way, middle = piece.subtree.branches[: len(above)], (len(piece.actions) + 1) // 2
    halves = (
        (piece.actions[:middle], first, piece.subtree.shared_nodes),
        (piece.actions[middle:], first + middle, len(piece.position)),
    )
    return [
        _Piece(
            piece.rarity * len(piece.actions) / len(actions),
            (*above, start),
            Subtree((*way, frozenset(actions)), shared_nodes),
            piece.state,
            actions,
        )
        for actions, start, shared_nodes in halves
        if actions
    ]
