"""A plot of how the game ends under a device."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from efce_spiel.defaults import OUTCOMES_SHOWN
from efce_spiel.display.canvas import (
    AS_TEXT,
    COLOURS,
    Axes,
    Figure,
    drawable,
    figure_of,
    name_axes,
    titled_axes,
)
from efce_spiel.equilibrium.device import CorrelationDevice, checked_device
from efce_spiel.errors import check_count
from efce_spiel.text import counted, figure, history_label, probability

_MAX_BARS = 60
_MAX_TICKS = 30
_MAX_ANNOTATED_ACTIONS = 12

# In characters.
_TICK_LENGTH = 20
_LEVEL_TICKS_WIDTH = 50
_HISTORY_LENGTH = 170
_HISTORY_WIDTH = 60


def outcomes(
    device: CorrelationDevice, limit: int = OUTCOMES_SHOWN, *, ax: Axes | None = None
) -> Figure:
    """Plots how the game ends when all obey.

    A two-player matrix game gets a heat map of its joint actions. Any other game gets a bar for
    each of its likeliest outcomes.

    Args:
        device: the device that is obeyed.
        limit: the number of bars, of which at most 60 are drawn.
        ax: the axes to draw on; by default, those of a new figure.

    Returns:
        The figure.

    Raises:
        InvalidInputError: `device` is not a device, or `limit` is not a count.
        GameTooLargeError: the game has too many outcomes to list.
    """
    tree = checked_device(device).tree
    limit = min(check_count("limit", limit), _MAX_BARS)
    if tree.is_matrix_game and tree.num_players == 2:
        return _heat_map(device, ax)
    return _bars(device, limit, ax)


def _heat_map(device: CorrelationDevice, ax: Axes | None) -> Figure:
    table = device.joint_table()
    row_names, column_names = table.action_names
    row_player, column_player = device.tree.player_names

    axes = titled_axes(ax, device.tree.name, "Joint distribution of actions")
    shares = table.probabilities
    image = axes.imshow(shares, cmap="Blues", vmin=0, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="probability")
    axes.set_yticks(*_ticks(row_names), **AS_TEXT)
    axes.set_xticks(*_ticks(column_names), **AS_TEXT)
    if len(column_names) * max(map(len, column_names)) > _LEVEL_TICKS_WIDTH:
        for tick in axes.get_xticklabels():
            tick.set(rotation=45, ha="right", rotation_mode="anchor")
    name_axes(axes, across=column_player, up=row_player)
    if max(shares.shape) <= _MAX_ANNOTATED_ACTIONS:
        size = 10 if len(column_names) <= 8 else 7
        for (row, column), share in np.ndenumerate(shares):
            ink = "white" if share > 0.6 * shares.max() else "black"
            axes.text(column, row, f"{share:.3f}", ha="center", va="center", color=ink, size=size)
    return figure_of(axes)


def _ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    places = range(0, len(names), math.ceil(len(names) / _MAX_TICKS))
    return places, [drawable(names[place], _TICK_LENGTH) for place in places]


def _bars(device: CorrelationDevice, limit: int, ax: Axes | None) -> Figure:
    shares = []
    histories = []
    notes = []
    for outcome in device.outcomes(limit):
        shares.append(outcome.probability)
        history = drawable(history_label(outcome.history, _HISTORY_LENGTH), _HISTORY_LENGTH)
        histories.append(textwrap.fill(history, _HISTORY_WIDTH))
        payoffs = ", ".join(figure(payoff, 3) for payoff in outcome.returns)
        notes.append(f"{probability(outcome.probability)}  ({payoffs})")
    lines_each = max((history.count("\n") + 1 for history in histories), default=1)
    height = 1.8 + len(shares) * 0.14 * (1 + lines_each)
    subject = f"The {counted(len(shares), 'likeliest outcome')} ({sum(shares):.1%} of all play)"

    axes = titled_axes(ax, device.tree.name, subject, size=(10, height))
    bars = axes.barh(range(len(shares)), shares, color=COLOURS[0])
    axes.bar_label(bars, notes, padding=4, fontsize=8)
    axes.set_yticks(range(len(shares)), histories, fontsize=8, **AS_TEXT)
    axes.set_xlabel("probability (payoffs in brackets)")
    axes.margins(x=0.3, y=0.02)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure_of(axes)
