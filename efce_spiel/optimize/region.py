"""The pairs of values that a concept's equilibria can give two players: a convex polygon.

It is traced from within. Each edge of the points found so far is pushed outwards, which either
finds a new point or proves the edge.
"""

import dataclasses
import math

import numpy as np
import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.linear_program import start_early
from efce_spiel.optimize.arguments import check_choice
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.incumbent import Held, Incumbent
from efce_spiel.optimize.model import Model
from efce_spiel.optimize.polygon import Pair, convex_hull, outward_normals
from efce_spiel.runtime.budget import Budget

_AXES = [(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)]
_RESOLUTION = 3 * defaults.OPTIMIZE_TOLERANCE  # In scales, as are all points and directions.
_SHARE = 0.25  # Of the time left, for the first try of a direction.
_MOST_UNPROVED = 16  # Without proofs the tracing has no natural end, so it stops after so many.


@dataclasses.dataclass(frozen=True, eq=False)
class PayoffRegion:
    """What `reachable_payoffs` found.

    Attributes:
        vertices: (k, 2), anticlockwise; each holds the values of a checked equilibrium. A segment
            has two, a point one, and there are none if time ran out before the first.
        exact: whether every edge is proved. If not, the true region may be larger.
        tolerance: the concept's distance that those equilibria were held to, in the game's units.
    """

    vertices: Floats
    exact: bool
    tolerance: float = math.nan

    def _repr_html_(self) -> str:
        caption = "Reachable payoffs" if self.exact else "Some of the reachable payoffs"
        return html_table(self.vertices.tolist(), ("player 0", "player 1"), caption)


def reachable_payoffs(
    game: pyspiel.Game | GameTree, concept: str = "efce", max_seconds: float | None = None
) -> PayoffRegion:
    """Finds every pair of values that the equilibria of a two-player game can give.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        concept: "efce", "efcce" or "cce".
        max_seconds: when to return the part found so far.

    Returns:
        The polygon's vertices, and whether it is proved to be complete.

    Raises:
        InvalidInputError: an argument makes no sense, or the game has not two players.

    Example:
        >>> from efce_spiel import game_from_arrays, reachable_payoffs
        >>> chicken = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])
        >>> reachable_payoffs(chicken).vertices.round(2).tolist()
        [[2.0, 7.0], [3.6, 3.6], [7.0, 2.0], [5.25, 5.25]]
    """
    budget = Budget(max_seconds)
    check_choice("concept", concept, defaults.CONCEPTS)
    start_early()
    tree = GameTree.from_game(game)
    if tree.num_players != 2:
        raise InvalidInputError(
            f"reachable_payoffs needs two players, and the game has {tree.num_players}. "
            "optimal_efce finds the extreme of any game in a direction of your choice."
        )

    tracer = _Tracer(Model(tree, soften=concept == "efce"), concept)
    unproved: list[Pair] = []
    while tracer.untried() and len(unproved) < _MOST_UNPROVED and not budget.is_spent:
        direction = tracer.untried()[0]
        if not tracer.push(direction, budget.share(_SHARE)):
            unproved.append(direction)
    if max_seconds is not None:
        # A direction may only have lacked time. All of the rest goes to one after another.
        while (waiting := tracer.untried() or unproved) and not budget.is_spent:
            if not tracer.push(waiting[0], budget):
                return tracer.region(exact=False)
            waiting.pop(0)
    return tracer.region(exact=not tracer.untried() and not unproved)


class _Tracer:
    """The polygon so far, and the directions in which it has been pushed."""

    def __init__(self, model: Model, concept: str) -> None:
        from efce_spiel.optimize.search import Search  # It loads SciPy, which takes a while.

        self._model = model
        self._concept = concept
        self._search = Search(model)
        self._equilibria: dict[Pair, Held] = {}
        self._corners: list[Pair] = []
        self._tried: set[Pair] = set()

    def untried(self) -> list[Pair]:
        directions = _AXES + outward_normals(self._corners)
        return [direction for direction in directions if direction not in self._tried]

    def push(self, direction: Pair, budget: Budget) -> bool:
        """Looks for a point further out in `direction`. Returns whether the furthest is proved."""
        model = self._model
        self._tried.add(direction)
        weights = direction * model.inverse_scales[:-1]
        best = Incumbent(model, self._concept, Goal.weighted_sum(weights), None)
        reach = -math.inf
        if self._corners:
            furthest = max(self._corners, key=lambda corner: np.dot(direction, corner))
            reach = np.dot(direction, furthest)
            known = self._equilibria[furthest]
            best.offer(known.device, known.method)

        self._search.improve(best, budget)
        if best.held is not None:
            x, y = (best.held.report.values - model.shifts[:-1]) * model.inverse_scales[:-1]
            if np.dot(direction, (x, y)) > reach + _RESOLUTION:
                self._equilibria[x, y] = best.held
                self._corners = convex_hull(self._equilibria, _RESOLUTION / 100)
        return best.is_optimal

    def region(self, exact: bool) -> PayoffRegion:
        equilibria = [self._equilibria[corner] for corner in self._corners]
        vertices = np.array([held.report.values for held in equilibria]).reshape(-1, 2)
        tolerance = max((held.tolerance for held in equilibria), default=math.nan)
        return PayoffRegion(vertices, exact, tolerance)
