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
from efce_spiel.runtime.budget import Budget
from efce_spiel.search import schedule, tuning
from efce_spiel.search.arguments import check_concept, concept_for
from efce_spiel.search.concepts import Concept
from efce_spiel.search.judge import Checked, Judge
from efce_spiel.search.methods.presets import methods_for
from efce_spiel.search.objective import Objective
from efce_spiel.search.polygon import Pair, convex_hull, outward_normals
from efce_spiel.search.problem import Problem
from efce_spiel.search.rescaled import RescaledGame
from efce_spiel.search.tolerance import Tolerance

_AXES = [(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)]
_RESOLUTION = 3 * defaults.OPTIMIZE_TOLERANCE  # In scales, as are all points and directions.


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
        concept: "efce", "efcce" or "cce"; or "ce" if each player moves once, blind.
        max_seconds: when to return the part found so far. Without it, the tracing ends after a
            few minutes' work.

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
    check_concept(concept)
    start_early()
    tree = GameTree.from_game(game)
    if tree.num_players != 2:
        raise InvalidInputError(
            f"reachable_payoffs needs two players, and the game has {tree.num_players}. "
            "optimal_efce finds the extreme of any game in a direction of your choice."
        )

    if not tree.payoffs.is_local:
        tree.payoffs.table()  # It says that they are on a cluster, before any work.
    budget.set_default_work(tuning.REGION_BUDGETS * schedule.default_work(tree))
    tracer = _Tracer(tree, concept_for(tree, concept), budget)
    # One hard direction must not hold up the rest. So each has a limit, which grows in rounds.
    work = tuning.FIRST_DIRECTION_WORK
    while tracer.untried() and not budget.reached_limit:
        unfinished = set()
        while (untried := tracer.untried()) and not budget.reached_limit:
            if not tracer.push(untried[0], work):
                unfinished.add(untried[0])
        tracer.tried -= unfinished
        work *= 4
    return tracer.region()


class _Tracer:
    """The polygon so far.

    Attributes:
        tried: the directions in which it has been pushed.
    """

    def __init__(self, tree: GameTree, concept: Concept, budget: Budget) -> None:
        self.tried: set[Pair] = set()
        self._game = RescaledGame(tree, concept=concept)
        self._concept = concept
        self._budget = budget
        self._workspace = schedule.Workspace()
        self._equilibria: dict[Pair, Checked] = {}
        self._corners: list[Pair] = []
        self._proved: set[Pair] = set()

    def untried(self) -> list[Pair]:
        return [direction for direction in self._directions() if direction not in self.tried]

    def push(self, direction: Pair, work: float) -> bool:
        """Looks for a point further out in `direction`. Returns False if `work` was too little."""
        game = self._game
        self.tried.add(direction)
        objective = Objective.weighted_sum(direction * game.inverse_scales[:-1])
        problem = Problem(game, self._concept, objective, Tolerance.for_optimum(game, None))
        judge = Judge(problem)
        search = schedule.Search(problem, judge, self._budget, self._workspace, seed=0)
        stopped_by = schedule.run(search, methods_for(problem), work)

        if judge.best is not None and not judge.is_above_bound:
            x, y = (judge.best.report.values - game.shifts[:-1]) * game.inverse_scales[:-1]
            reach = max((np.dot(direction, corner) for corner in self._corners), default=-math.inf)
            if np.dot(direction, (x, y)) > reach + _RESOLUTION:
                self._equilibria[x, y] = judge.best
                self._corners = convex_hull(self._equilibria, _RESOLUTION / 100)
        # A corner beyond the bound owes its place to its distance, and is no exact equilibrium.
        shift = objective.of(game.shifts)
        is_within = all(
            np.dot(direction, corner) + shift <= judge.upper_bound + judge.margin + _RESOLUTION
            for corner in self._corners
        )
        if judge.is_optimal and is_within:
            self._proved.add(direction)
        return stopped_by in ("settled", "no progress")

    def region(self) -> PayoffRegion:
        equilibria = [self._equilibria[corner] for corner in self._corners]
        vertices = np.array([checked.report.values for checked in equilibria]).reshape(-1, 2)
        tolerance = max((checked.tolerance.distance for checked in equilibria), default=math.nan)
        return PayoffRegion(vertices, self._proved.issuperset(self._directions()), tolerance)

    def _directions(self) -> list[Pair]:
        return _AXES + outward_normals(self._corners)
