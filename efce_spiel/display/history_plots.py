"""Plots of how a run or a search went."""

from collections.abc import Mapping

import numpy as np

from efce_spiel.display.canvas import COLOURS, Axes, Figure, figure_of, titled_axes
from efce_spiel.equilibrium.result import Result
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.optimum import Optimum
from efce_spiel.search.teams.equilibrium import TeamEquilibrium

# The colour and the size of marker of each figure. The two often coincide, and must both show.
_STYLES = {"dist": (COLOURS[0], 6), "gap": (COLOURS[1], 3)}


def convergence(
    result: Result,
    title: str = "",
    targets: Mapping[str, float] | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Plots the gap and the distance of the result's concept as a run went on, on log axes.

    Args:
        result: what `solve`, `find_efce` or `optimal_efce` returned. The first is plotted against
            iterations. A search may have used several methods, so it is plotted against seconds.
        title: a heading, such as the game's name.
        targets: maps a figure's name, such as "efce_gap", to a level to mark. By default, the
            result's own target is marked.
        ax: the axes to draw on; by default, those of a new figure.

    Returns:
        The figure.

    Raises:
        InvalidInputError: `result` is something else, or has no measurements.

    Example:
        >>> from efce_spiel import EFCESolver, load_game, plots
        >>> result = EFCESolver(load_game("kuhn_poker")).solve()
        >>> plots.convergence(result, "Kuhn poker").savefig("convergence.png")
    """
    if isinstance(result, TeamEquilibrium):
        raise InvalidInputError(
            "A team's result has bounds, and no gaps. Draw it with plots.search."
        )
    if not isinstance(result, Result):
        raise InvalidInputError(
            f"Expected the result of solve() or find_efce(); got {type(result).__name__}."
        )
    if not result.history:
        raise InvalidInputError("The result has no measurements to plot. Give it more time.")
    if targets is None:
        targets = {} if result.target is None else result.target.to_dict()

    axes = titled_axes(ax, title, "Distance from equilibrium")
    is_search = any(point.steps or not point.iterations for point in result.history)
    unit = "seconds" if is_search else "iterations"
    places = np.array([getattr(measurement, unit) for measurement in result.history])
    places = places.clip(1e-6)  # A coarse clock can read 0, which a log axis lacks.
    for kind, (colour, size) in _STYLES.items():
        name = f"{result.concept}_{kind}"
        levels = np.array([getattr(measurement, name) for measurement in result.history])
        _draw_levels(axes, name, places, levels, colour, size)
        # A `Target` uses the EFCE's names for every concept.
        if target := targets.get(name, targets.get(f"efce_{kind}")):
            axes.axhline(target, color=colour, ls="--", lw=1, label=f"{name} target")
    if not any(measurement.distance > 0 for measurement in result.history):
        axes.set_ylim(1e-16, 1)  # There is nothing to take a scale from.
    axes.set_xlim(places[0] / 1.2, max(places[-1], places[0] * 10) * 1.2)
    axes.set(xscale="log", yscale="log", xlabel=unit, ylabel="gain, in the game's units")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure_of(axes)


def _draw_levels(
    axes: Axes, name: str, places: Floats, levels: Floats, colour: str, size: int
) -> None:
    is_zero = levels <= 0
    line = np.where(is_zero, np.nan, levels)
    axes.plot(places, line, ".-", color=colour, markersize=size, label=name)
    if is_zero.any():  # A log axis has no zero, so these sit on its lower edge.
        axes.plot(
            places[is_zero],
            np.zeros(is_zero.sum()),
            "v",
            color=colour,
            clip_on=False,
            markersize=size + 3,
            transform=axes.get_xaxis_transform(),
            label=f"{name} = 0",
        )


def search(
    optimum: Optimum | TeamEquilibrium, title: str = "", *, ax: Axes | None = None
) -> Figure:
    """Plots how the search for the best equilibrium went, against seconds.

    One line is the value of the best equilibrium found so far, and the other is the upper
    bound. The optimum lies between them. Each device that was measured is a dot, coloured by the
    method that proposed it. Dots above the first line were too far from equilibrium to count.

    Args:
        optimum: what `optimal_efce` or `team_equilibrium` returned.
        title: a heading, such as the game's name.
        ax: the axes to draw on; by default, those of a new figure.

    Returns:
        The figure.

    Raises:
        InvalidInputError: `optimum` is something else, or its search measured no device.
    """
    if not isinstance(optimum, Optimum | TeamEquilibrium):
        raise InvalidInputError(
            f"Expected the result of optimal_efce(); got {type(optimum).__name__}. "
            "plots.convergence draws that of solve() or find_efce()."
        )
    history = optimum.history
    if not history:
        raise InvalidInputError("The search measured no device, so there is nothing to plot.")

    axes = titled_axes(ax, title, f"The search for the best {optimum.concept.upper()}")
    seconds = np.array([point.seconds for point in history])
    values = np.array([point.value for point in history])
    methods = np.array([point.method for point in history])
    for number, method in enumerate(dict.fromkeys(methods.tolist())):
        is_own = methods == method
        colour = COLOURS[number % len(COLOURS)]
        axes.plot(seconds[is_own], values[is_own], ".", color=colour, alpha=0.6, label=method)

    # The bound may have tightened after the last device was measured.
    ends = np.append(seconds, seconds[-1])
    bounds = np.array([point.upper_bound for point in history] + [optimum.upper_bound])
    axes.step(ends, bounds, "--", where="post", color="grey", label="upper bound")
    is_team = isinstance(optimum, TeamEquilibrium)  # Every plan of a team counts.
    accepted = np.where([is_team or point.accepted for point in history], values, np.nan)
    best = np.fmax.accumulate(accepted)
    axes.step(seconds, best, where="post", color="black", label="best so far")
    if optimum.device is not None:
        name = "result (proved optimal)" if optimum.optimal else "result"
        axes.plot(seconds[-1], optimum.value, "*", color="gold", mec="black", ms=14, label=name)
    axes.set_xlim(left=0)
    axes.set(xlabel="seconds", ylabel="objective")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure_of(axes)
