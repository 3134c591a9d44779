"""The command's plots. They need matplotlib, and serve from Python too (see docs/command.md).

Each function returns a new `Figure` that pyplot does not know of, so no window ever opens.
"""

import textwrap
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.defaults import CONCEPTS, MAX_ITERATIONS, SOLVE_GAP
from efce_spiel.display.text import TITLE_LENGTH, counted, figure, history_label, label, probability
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.optimize.optimum import Optimum
from efce_spiel.optimize.region import PayoffRegion, reachable_payoffs
from efce_spiel.solver.solver import EFCESolver
from efce_spiel.solver.solving import SolveResult

_COLOURS = ("#0072b2", "#d55e00", "#009e73")  # Told apart with any colour vision.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # Or "$5 or $6" is a formula.
_TITLE_WIDTH = 70
_MAX_BARS = 60
_MAX_TICKS = 30
_MAX_ANNOTATED_ACTIONS = 12


def convergence(
    result: SolveResult, title: str = "", targets: Mapping[str, float] | None = None
) -> Figure:
    """The gap and the distance against iterations, on log axes.

    `targets` maps "efce_gap" or "efce_dist" to a level to mark.
    """
    plot, axes = _new_plot(title, "Distance from equilibrium")
    iterations = np.array([measurement.iterations for measurement in result.history])
    for name, colour, size in zip(("efce_dist", "efce_gap"), _COLOURS, (6, 3), strict=False):
        levels = np.array([getattr(measurement, name) for measurement in result.history])
        is_zero = levels <= 0
        line = np.where(is_zero, np.nan, levels)
        axes.plot(iterations, line, ".-", color=colour, markersize=size, label=name)
        if is_zero.any():  # A log axis has no zero, so these sit on its lower edge.
            axes.plot(
                iterations[is_zero], np.zeros(is_zero.sum()), "v", color=colour, clip_on=False,
                markersize=size + 3, transform=axes.get_xaxis_transform(), label=f"{name} = 0",
            )  # fmt: skip
        if target := (targets or {}).get(name):
            axes.axhline(target, color=colour, linestyle="--", linewidth=1, label=f"{name} target")
    if not any(measurement.efce_dist > 0 for measurement in result.history):
        axes.set_ylim(1e-16, 1)  # There is nothing to take a scale from.
    axes.set_xlim(iterations[0] / 1.2, max(iterations[-1], iterations[0] * 10) * 1.2)
    axes.set(xscale="log", yscale="log", xlabel="iterations", ylabel="gain, in the game's units")
    axes.grid(alpha=0.3)
    axes.legend()
    return plot


def outcomes(device: CorrelationDevice, limit: int = 10) -> Figure:
    """A heat map for a two-player matrix game; otherwise bars for the likeliest outcomes."""
    if device.tree.is_matrix_game and device.tree.num_players == 2:
        return _heat_map(device)
    return _outcome_bars(device, min(limit, _MAX_BARS))


def _heat_map(device: CorrelationDevice) -> Figure:
    (row_names, column_names), shares = device.joint_table()
    plot, axes = _new_plot(device.tree.name, "Joint distribution of actions")
    image = axes.imshow(shares, cmap="Blues", vmin=0, aspect="auto", interpolation="nearest")
    plot.colorbar(image, label="probability")
    axes.set_yticks(*_ticks(row_names), **_AS_TEXT)
    is_crowded = len(column_names) * max(map(len, column_names)) > 50
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    places, names = _ticks(column_names)
    axes.set_xticks(places, names, **_AS_TEXT, **(slant if is_crowded else {}))
    _name_axes(axes, *reversed(device.tree.player_names))
    if max(shares.shape) <= _MAX_ANNOTATED_ACTIONS:
        for (row, column), share in np.ndenumerate(shares):
            axes.text(
                column, row, f"{share:.3f}", ha="center", va="center",
                color="white" if share > 0.6 * shares.max() else "black",
                fontsize=10 if len(column_names) <= 8 else 7,
            )  # fmt: skip
    return plot


def _ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    places = range(0, len(names), -(-len(names) // _MAX_TICKS))
    return places, [_drawable(names[place], 20) for place in places]


def _outcome_bars(device: CorrelationDevice, limit: int) -> Figure:
    likeliest = device.outcomes(limit)
    shares = [outcome.probability for outcome in likeliest]
    histories = [
        textwrap.fill(_drawable(history_label(outcome.history, 170), 170), 60)
        for outcome in likeliest
    ]
    lines = max((history.count("\n") + 1 for history in histories), default=1)
    plot, axes = _new_plot(
        device.tree.name,
        f"The {counted(len(shares), 'likeliest outcome')} ({sum(shares):.1%} of all play)",
        size=(10, 1.8 + len(shares) * (0.14 + 0.14 * lines)),
    )
    notes = [
        f"{probability(outcome.probability)}  ({', '.join(figure(r, 3) for r in outcome.returns)})"
        for outcome in likeliest
    ]
    bars = axes.barh(range(len(shares)), shares, color=_COLOURS[0])
    axes.bar_label(bars, notes, padding=4, fontsize=8)
    axes.set_yticks(range(len(shares)), histories, fontsize=8, **_AS_TEXT)
    axes.set_xlabel("probability (payoffs in brackets)")
    axes.margins(x=0.3, y=0.02)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return plot


def payoff_regions(
    game: pyspiel.Game | GameTree, best: Optimum | None = None, max_seconds: float = 60.0
) -> Figure:
    """The payoff pairs that each concept can reach, the dynamics' point, and that of `best`.

    For two players. Finding the regions and the point takes about `max_seconds` at most.
    """
    tree, deadline = GameTree.from_game(game), time.monotonic() + max_seconds
    plot, axes = _new_plot(tree.name, "Payoffs that equilibria can reach", size=(7, 6))
    dynamics = EFCESolver(tree, keep_device=False).solve(
        target_gap=SOLVE_GAP * tree.payoff_range,
        max_iterations=MAX_ITERATIONS,
        max_seconds=max_seconds / 4,
        progress=False,
    )
    for rank, concept in enumerate(reversed(CONCEPTS)):  # Each holds the next.
        share = max(deadline - time.monotonic(), 0) / (len(CONCEPTS) - rank)
        _draw_region(axes, reachable_payoffs(tree, concept, max_seconds=share), concept, rank)
    name = "found by the dynamics" + " (not converged)" * (not dynamics.converged)
    axes.plot(*dynamics.report.values, "o", color="black", markersize=5, zorder=4, label=name)
    if best is not None and best.report is not None:
        name = f"best {best.concept.upper()}" + " so far" * (not best.optimal)
        axes.plot(*best.report.values, "*", color="gold", mec="black", markersize=14, label=name)
    # Where every equilibrium pays the same, the axes would zoom in on the rounding.
    least_span = 0.02 * tree.payoff_range or 1.0
    axes.set(
        xlim=_widened(*axes.get_xlim(), least_span), ylim=_widened(*axes.get_ylim(), least_span)
    )
    _name_axes(axes, *(f"payoff of {name}" for name in tree.player_names))
    axes.grid(alpha=0.3)
    plot.legend(loc="outside lower center", ncols=3, frameon=False, labelspacing=1.2)
    return plot


def _draw_region(axes: Axes, region: PayoffRegion, concept: str, rank: int) -> None:
    """Later regions get thinner outlines, so that those which coincide all stay in view."""
    vertices, colour = region.vertices, _COLOURS[rank]
    shortfall = "in part" if len(vertices) else "none found in time"
    axes.fill(*vertices.T, color=colour, alpha=0.15, linewidth=0)
    has_area = len(vertices) > 2
    outline = np.vstack([vertices, vertices[:1]]) if has_area else vertices
    axes.plot(
        *outline.T, "o-" if region.exact else "o--", color=colour, solid_capstyle="round",
        linewidth=(5.5, 3.5, 1.5)[rank], markersize=0 if has_area else (20, 16, 12)[rank],
        label=concept.upper() + f" ({shortfall})" * (not region.exact),
    )  # fmt: skip


def _widened(low: float, high: float, least_span: float) -> tuple[float, float]:
    padding = max(least_span - (high - low), 0) / 2
    return low - padding, high + padding


def _new_plot(game: str, subject: str, size: tuple[float, float] = (7, 5)) -> tuple[Figure, Axes]:
    plot = Figure(figsize=size, dpi=150, layout="constrained")
    axes = plot.add_subplot()
    title = _drawable(game, TITLE_LENGTH)
    if len(title) > _TITLE_WIDTH:  # A game string has no spaces to break at.
        title = textwrap.fill(title if " " in title else title.replace(",", ", "), _TITLE_WIDTH)
    plot.suptitle(title, **_AS_TEXT)
    axes.set_title(subject, fontsize="medium")
    return plot, axes


def _name_axes(axes: Axes, across: str, up: str) -> None:
    axes.set_xlabel(_drawable(across, 60), **_AS_TEXT)
    axes.set_ylabel(_drawable(up, 60), **_AS_TEXT)


def _drawable(text: str, length: int) -> str:
    """A label in which what no chosen font can draw is spelled out, not left as equal boxes."""
    families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    return "".join(
        c if any(font.get_char_index(ord(c)) for font in fonts) else ascii(c)[1:-1]
        for c in label(text, length)
    )
