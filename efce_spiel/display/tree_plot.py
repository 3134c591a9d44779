"""A picture of a game's tree, with how often a device plays each branch."""

import collections
import itertools
from typing import Any

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.display.branches import Node, likeliest_branches
from efce_spiel.display.canvas import (
    AS_TEXT,
    COLOURS,
    Axes,
    Figure,
    drawable,
    figure_of,
    titled_axes,
)
from efce_spiel.display.tree_layout import BEND_WIDTH, FONT_SIZE, KEY_ROW_HEIGHT, TreeLayout
from efce_spiel.equilibrium.device import CorrelationDevice, checked_device
from efce_spiel.errors import check_count

_MAX_LEAVES = 32
_MAX_LINKS = 10  # Beyond this many, the lines that join infosets hide more than they show.

_CHANCE_COLOUR = "#555555"
_FAINT = "#8c8c8c"
_LEAST_WIDTH = 6.5  # In inches, as are the next two.
_MARGIN = 0.1
_REACH_WIDTH = 0.7


def tree(
    device: CorrelationDevice, max_leaves: int = _MAX_LEAVES, *, ax: Axes | None = None
) -> Figure:
    """Draws a game's tree, with its infosets, its payoffs, and how often each branch is played.

    A box is a decision, in the colour of the player that makes it, and holds its infoset's string.
    If that is long it holds a number n, for `tree.players[i].infosets[n]`, and a key follows.
    In a small picture, dashed lines join the nodes of each infoset.

    A branch is as thick as it is likely when all obey. Its percentage says how often it is taken
    from its node. Where obedient play never leads, branches are dotted, and the percentages are
    what the mediator would recommend there. Those are the threats that keep the players obedient.
    An action 2,000 times rarer than another at its node is drawn as never played.

    Args:
        device: the device that is obeyed.
        max_leaves: the most leaves to draw. A tree with more, or one over 12 moves deep, is cut to
            its likeliest branches, and the picture says so.
        ax: the axes to draw on; by default, those of a new figure that is sized to fit.

    Returns:
        The figure.

    Raises:
        InvalidInputError: `device` is not a device, or `max_leaves` is not a positive count.

    Example:
        >>> from efce_spiel import EFCESolver, load_game, plots
        >>> solver = EFCESolver(load_game("kuhn_poker"))
        >>> solver.run(1000)
        >>> plots.tree(solver.correlation_device()).savefig("kuhn.svg")
    """
    game_tree = checked_device(device).tree
    root = likeliest_branches(device, check_count("max_leaves", max_leaves, minimum=1))
    layout = TreeLayout(game_tree, root)
    width = layout.width + _REACH_WIDTH + 2 * _MARGIN
    size = (max(width + 0.2, _LEAST_WIDTH), layout.height + 1.4)

    axes = titled_axes(ax, game_tree.name, _subject(game_tree, layout), size)
    axes.set(xlim=(-_MARGIN, width - _MARGIN), ylim=(layout.height, -_MARGIN))
    axes.set_axis_off()
    scale = 1.0
    if ax is not None:  # The text shrinks until the picture fits the caller's axes.
        room = axes.get_window_extent()
        dpi = axes.figure.dpi
        scale = float(min(1.0, room.width / dpi / width, room.height / dpi / layout.height))
    pen = _Pen(axes, layout, scale)
    for node in layout.places:
        pen.draw_branch(node)
        pen.draw_node(node)
    pen.join_infosets()
    pen.add_legend(game_tree.player_names)
    return figure_of(axes)


def _subject(game_tree: GameTree, layout: TreeLayout) -> str:
    if not any(node.num_hidden for node in layout.places):
        return "How often each branch is played when all obey"
    endings = [node for node in layout.places if node.state.is_terminal()]
    covered = 100 * sum(node.reach for node in endings)
    return (
        f"Cut to its likeliest branches: {len(endings):,} of {game_tree.num_terminals:,} endings, "
        f"{covered:.3g}% of play\n(+n marks n branches left out)"
    )


def _colour(node: Node) -> str:
    """The colour of whoever moves at a node."""
    if node.infoset is None:
        return _CHANCE_COLOUR
    return COLOURS[node.state.current_player() % len(COLOURS)]


class _Pen:
    """Draws the parts of one tree, with text and lines at one scale."""

    def __init__(self, axes: Axes, layout: TreeLayout, scale: float) -> None:
        self._axes = axes
        self._layout = layout
        self._scale = scale

    def draw_branch(self, node: Node) -> None:
        """Draws the branch that leads to a node: a bend to its row, and then a level line."""
        if node.parent is None:
            return
        start = self._layout.places[node.parent]
        end = self._layout.places[node]
        progress = np.linspace(0, 1, 20)
        eased = (1 - np.cos(np.pi * progress)) / 2
        tip = end.left if node.state.is_terminal() else end.middle
        across = [start.middle, *(start.right + BEND_WIDTH * progress), tip]
        down = [start.height, *(start.height + (end.height - start.height) * eased), end.height]
        if node.reach > 0:
            thickness = self._scale * (0.8 + 4 * node.reach)
            colour = _colour(node.parent)
            self._axes.plot(across, down, color=colour, lw=thickness, solid_capstyle="butt")
        else:
            self._axes.plot(across, down, ":", color=_FAINT, lw=self._scale, zorder=1)
        text_start = start.right + BEND_WIDTH
        self._write(text_start, end.height - 0.035, end.branch_text, _ink(node), va="bottom")

    def draw_node(self, node: Node) -> None:
        """Draws a box for a move, or the payoffs and the probability of an ending."""
        place = self._layout.places[node]
        if node.state.is_terminal():
            self._write(place.left + 0.05, place.height, place.node_text, _ink(node))
            if node.reach > 0:
                edge = self._layout.width + _REACH_WIDTH
                self._write(edge, place.height, f"{100 * node.reach:.3g}%", "black", ha="right")
            return
        colour = _colour(node)
        fill, ink = (colour, "white") if node.reach > 0 else ("white", colour)
        box = {"boxstyle": "round,pad=0.3", "fc": fill, "ec": colour, "lw": self._scale}
        self._write(place.middle, place.height, place.node_text, ink, ha="center", bbox=box)
        if node.num_hidden and node.shown_children:
            note = f"+{node.num_hidden}"
            self._write(place.middle, place.height + 0.165, note, _FAINT, 0.75, ha="center")
        elif node.num_hidden:
            self._write(place.right + 0.05, place.height, "...", "black")

    def join_infosets(self) -> None:
        """Joins each node of an infoset to the next, unless that takes too many lines."""
        infosets = collections.defaultdict(list)
        for node in self._layout.places:
            if node.infoset is not None:
                infosets[node.infoset].append(node)
        links = [pair for nodes in infosets.values() for pair in itertools.pairwise(nodes)]
        if len(links) > _MAX_LINKS:
            return
        progress = np.linspace(0, 1, 40)
        for upper, lower in links:
            start = self._layout.places[upper]
            end = self._layout.places[lower]
            # The line bows out, so as to pass by the nodes that lie between the two.
            bow = (start.right - start.left) / 2 + 0.12
            across = np.linspace(start.middle, end.middle, len(progress))
            across += bow * np.sqrt(np.sin(np.pi * progress).clip(0))
            down = np.linspace(start.height, end.height, len(progress))
            self._axes.plot(across, down, "--", color=_colour(upper), lw=self._scale, alpha=0.6)

    def add_legend(self, player_names: list[str]) -> None:
        """Says which colour is whose, and what the numbers and the figures on the right are."""
        handles = []
        for player in range(len(player_names)):
            colour = COLOURS[player % len(COLOURS)]
            handles += self._axes.plot([], [], "s", color=colour, markersize=8 * self._scale)
        legend = self._axes.legend(
            handles,
            [drawable(name, 24) for name in player_names],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=min(len(handles), 4),
            frameon=False,
            fontsize=FONT_SIZE * self._scale,
        )
        for text in legend.get_texts():
            text.set(**AS_TEXT)
        for row, line in enumerate(self._layout.key):
            self._write(0, self._layout.key_top + (row + 0.5) * KEY_ROW_HEIGHT, line, "black")
        last_column = max(place.left for place in self._layout.places.values())
        self._write(last_column, 0, "payoffs", _FAINT)
        self._write(self._layout.width + _REACH_WIDTH, 0, "played", _FAINT, ha="right")

    def _write(
        self, across: float, down: float, text: str, colour: str, size: float = 1.0, **style: Any
    ) -> None:
        style = {"va": "center", **AS_TEXT, **style}
        points = FONT_SIZE * size * self._scale
        self._axes.text(across, down, text, color=colour, fontsize=points, **style)


def _ink(node: Node) -> str:
    return "black" if node.reach > 0 else _FAINT
