"""A plot of the payoffs that a two-player game's equilibria can reach."""

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.defaults import CONCEPTS, MAX_ITERATIONS, REGION_SECONDS
from efce_spiel.display.canvas import COLOURS, Axes, Figure, figure_of, name_axes, titled_axes
from efce_spiel.equilibrium.measuring.scales import payoff_scales
from efce_spiel.errors import InvalidInputError, check_number
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.search.optimum import Optimum
from efce_spiel.search.region import PayoffRegion, reachable_payoffs
from efce_spiel.solver.solver import EFCESolver

# From the widest concept to the narrowest. Each is drawn thinner than the one that holds it, so
# that regions which coincide all stay in view.
_WIDEST_FIRST = CONCEPTS[::-1]
_LINE_WIDTHS = (5.5, 3.5, 1.5)
_POINT_SIZES = (20, 16, 12)

_SOLVING_SHARE = 0.25  # Of the time.
_LEAST_SPAN = 0.02  # Of a player's payoff scale.


def payoff_regions(
    game: pyspiel.Game | GameTree,
    best: Optimum | None = None,
    max_seconds: float = REGION_SECONDS,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Plots the pairs of payoffs that each kind of equilibrium can reach, for two players.

    It also marks the equilibrium that `EFCESolver` finds. A region that time did not allow to be
    found in full has a dashed outline.

    Args:
        game: a two-player game, or its `GameTree`.
        best: a result of `optimal_efce`, to be marked with a star. Its committed players are
            committed in the regions too.
        max_seconds: about the most time that finding the regions and the equilibrium may take.
        ax: the axes to draw on; by default, those of a new figure.

    Returns:
        The figure.

    Raises:
        InvalidInputError: the game does not have two players, or `max_seconds` is not a number.
    """
    max_seconds = check_number("max_seconds", max_seconds)
    tree = GameTree.from_game(game)
    if tree.num_players != 2:
        raise InvalidInputError(
            f"Payoff regions are drawn for two players, and this game has {tree.num_players}. "
            "plots.outcomes and plots.tree take any number."
        )
    deadline = Deadline(max_seconds)
    committed = () if best is None else best.committed
    subject = "Payoffs that equilibria can reach"
    if committed:
        subject += f", with {' and '.join(tree.player_names[i] for i in committed)} committed"
    axes = titled_axes(ax, tree.name, subject, size=(7, 6))

    learned = EFCESolver(tree, keep_device=False).solve(
        target_gap="default",
        max_iterations=MAX_ITERATIONS,
        max_seconds=_SOLVING_SHARE * max_seconds,
        progress=False,
    )
    for rank, concept in enumerate(_WIDEST_FIRST):
        seconds = deadline.remaining / (len(CONCEPTS) - rank)
        _draw_region(axes, reachable_payoffs(tree, concept, seconds, committed=committed), rank)

    name = "found by the dynamics" + ("" if learned.converged else " (not converged)")
    axes.plot(*learned.report.values, "o", color="black", markersize=5, zorder=4, label=name)
    if best is not None and best.report is not None:
        name = f"best {best.concept.upper()}" + ("" if best.converged else " so far")
        axes.plot(*best.report.values, "*", color="gold", mec="black", markersize=14, label=name)

    # Where every equilibrium pays the same, the axes would zoom in on the rounding.
    across, up = payoff_scales(tree)
    axes.set_xlim(_widened(axes.get_xlim(), across))
    axes.set_ylim(_widened(axes.get_ylim(), up))
    first, second = tree.player_names
    name_axes(axes, across=f"payoff of {first}", up=f"payoff of {second}")
    axes.grid(alpha=0.3)
    if ax is None:
        axes.figure.legend(loc="outside lower center", ncols=3, frameon=False, labelspacing=1.2)
    else:
        axes.legend(fontsize="small", markerscale=0.6)
    return figure_of(axes)


def _draw_region(axes: Axes, region: PayoffRegion, rank: int) -> None:
    vertices = region.vertices
    name = _WIDEST_FIRST[rank].upper()
    if not region.converged:
        name += " (in part)" if len(vertices) else " (none found in time)"
    has_area = len(vertices) > 2
    outline = np.vstack([vertices, vertices[:1]]) if has_area else vertices
    axes.fill(*vertices.T, color=COLOURS[rank], alpha=0.15, linewidth=0)
    axes.plot(
        *outline.T,
        "o-" if region.converged else "o--",
        color=COLOURS[rank],
        solid_capstyle="round",
        linewidth=_LINE_WIDTHS[rank],
        markersize=0 if has_area else _POINT_SIZES[rank],
        label=name,
    )


def _widened(limits: tuple[float, float], scale: float) -> tuple[float, float]:
    low, high = limits
    least_span = _LEAST_SPAN * scale or 1.0
    padding = max(least_span - (high - low), 0) / 2
    return low - padding, high + padding
