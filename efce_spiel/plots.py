"""Pictures of results. They need matplotlib, which the `plot` extra installs.

Each function returns a matplotlib `Figure`. By default it is a new one that pyplot does not know
of, so no window opens: save it with `savefig`, or let a notebook show it. With `ax=`, the function
draws on those axes, and returns their figure.

Names from a game are drawn as plain text, never as formulas. A character that the font lacks is
spelled out as an escape. To draw it, add a font that has it to matplotlib's `font.family`.
"""

from efce_spiel.display.history_plots import convergence, search
from efce_spiel.display.outcome_plot import outcomes
from efce_spiel.display.region_plot import payoff_regions
from efce_spiel.display.tree_plot import tree

__all__ = ["convergence", "outcomes", "payoff_regions", "search", "tree"]
