"""Where each node of a pictured tree goes, and what is written beside it.

The tree grows from left to right, so that every name can be read level. Each leaf has a row of its
own, and each depth a column that is as wide as its longest names. Lengths are in inches.
"""

from typing import NamedTuple

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.display.branches import Node
from efce_spiel.display.canvas import drawable
from efce_spiel.games.histories import action_name
from efce_spiel.text import figure

FONT_SIZE = 9
ROW_HEIGHT = 0.32
KEY_ROW_HEIGHT = 0.18
BEND_WIDTH = 0.4  # In which a branch turns from its parent's row to its child's.

_LETTER_WIDTH = 0.074
_ACTION_LENGTH = 26
_INFOSET_LENGTH = 24
_KEY_LENGTH = 80


class Place(NamedTuple):
    """A node's place in the picture, and its texts."""

    left: float
    right: float
    height: float  # From the top down.
    node_text: str
    branch_text: str

    @property
    def middle(self) -> float:
        return (self.left + self.right) / 2


class TreeLayout:
    """The places of all nodes that are shown.

    Attributes:
        places: by node, each before its children.
        key: a line for each infoset that goes by its number, because its string is long.
        key_top: where those lines begin, below the tree.
        width, height: the size of the whole.
    """

    def __init__(self, tree: GameTree, root: Node) -> None:
        nodes = list(root.shown_nodes())
        node_texts = {node: _node_text(tree, node) for node in nodes}
        branch_texts = {node: _branch_text(node) for node in nodes}
        heights = _heights(nodes)
        self.key = _key_to(tree, nodes)

        places = {}
        column_end = 0.0
        for depth in range(max(node.depth for node in nodes) + 1):
            column = [node for node in nodes if node.depth == depth]
            left = column_end
            if depth:
                left += BEND_WIDTH + max(_width(branch_texts[node]) for node in column)
            # Nothing follows a leaf in its row, so its text may run on into the next column.
            inner = [node for node in column if node.shown_children]
            column_end = left + max((_width(node_texts[node]) for node in inner), default=0.0)
            for node in column:
                right = column_end if node in inner else left + _width(node_texts[node])
                texts = (node_texts[node], branch_texts[node])
                places[node] = Place(left, right, heights[node], *texts)
        self.places = {node: places[node] for node in nodes}
        self.width = max([*(place.right for place in places.values()), *map(_width, self.key)])
        self.key_top = max(heights.values()) + ROW_HEIGHT
        self.height = self.key_top + KEY_ROW_HEIGHT * len(self.key)


def _key_to(tree: GameTree, nodes: list[Node]) -> list[str]:
    lines = []
    for player, number in sorted({node.infoset for node in nodes if node.infoset is not None}):
        string = tree.players[player].infosets[number]
        if not _is_brief(string):
            name = drawable(tree.player_names[player], _INFOSET_LENGTH)
            lines.append(f"{name} #{number}: {_ends_of(string)}")
    return lines


def _node_text(tree: GameTree, node: Node) -> str:
    if node.state.is_terminal():
        return "(" + ", ".join(figure(payoff, 4) for payoff in node.state.returns()) + ")"
    if node.infoset is None:
        return "chance"
    player, number = node.infoset
    string = tree.players[player].infosets[number]
    return drawable(string, _INFOSET_LENGTH) if _is_brief(string) else f"#{number}"


def _ends_of(string: str) -> str:
    """Infosets often differ only in their latest moves, so a long string loses its middle."""
    string = " ".join(string.split())
    if len(string) > _KEY_LENGTH:
        string = f"{string[: _KEY_LENGTH // 2]} ... {string[-_KEY_LENGTH // 2 :]}"
    return drawable(string, 2 * _KEY_LENGTH)


def _branch_text(node: Node) -> str:
    if node.parent is None:
        return ""
    state = node.parent.state
    name = drawable(action_name(state, state.current_player(), node.action), _ACTION_LENGTH)
    if node.share is None:
        return name
    percent = f"{100 * node.share:.1f}".removesuffix(".0")
    return f"{name}  {percent}%"


def _heights(nodes: list[Node]) -> dict[Node, float]:
    """Leaves take one row after another. Any other node is midway between its outer children."""
    leaves = [node for node in nodes if not node.shown_children]
    heights = {leaf: (row + 1) * ROW_HEIGHT for row, leaf in enumerate(leaves)}
    for node in reversed(nodes):
        if children := node.shown_children:
            heights[node] = (heights[children[0]] + heights[children[-1]]) / 2
    return heights


def _is_brief(string: str) -> bool:
    return 0 < len(string) <= _INFOSET_LENGTH and string.isprintable()


def _width(text: str) -> float:
    return _LETTER_WIDTH * (len(text) + 2)
