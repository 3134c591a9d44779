"""The pairs of values that a concept's equilibria can give two players: a convex polygon.

It is traced from within. Each edge of the points found so far is pushed outwards, which either
finds a new point or shows that the edge is final.
"""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.errors import InvalidInputError, check_flag
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.arguments import Players, check_concept, check_is_local, pose
from efce_spiel.search.budget import DEFAULT_WORK, Budget
from efce_spiel.search.optimization import Optimization, read_game
from efce_spiel.search.polygon import Pair, convex_hull, dot, outward_normals
from efce_spiel.search.problem import Objective, Problem
from efce_spiel.search.running import Search

_BUDGETS = 4  # A region gets so many times the default budget of one search.
_FIRST_WORK = DEFAULT_WORK / 16  # For each direction.


@dataclasses.dataclass(frozen=True, eq=False)
class PayoffRegion:
    """What `reachable_payoffs` found.

    Attributes:
        vertices: (k, 2), anticlockwise; each holds the values of a checked equilibrium. A segment
            has two, a point one, and there are none if time ran out before the first.
        exact: whether the checker has proved every vertex and every edge.
        tolerance: the concept's distance that those equilibria were held to, in the game's units.
        converged: whether every edge is final, in floating point at least. If not, the true region
            may be larger.
    """

    vertices: Floats
    exact: bool
    tolerance: float = math.nan
    converged: bool = False

    def _repr_html_(self) -> str:
        caption = "Reachable payoffs" if self.converged else "Some of the reachable payoffs"
        return html_table(self.vertices.tolist(), ("player 0", "player 1"), caption)


def reachable_payoffs(
    game: pyspiel.Game | GameTree,
    concept: str = "efce",
    max_seconds: float | None = None,
    *,
    committed: Players = (),
    prove: bool | None = None,
) -> PayoffRegion:
    """Finds every pair of values that the equilibria of a two-player game can give.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        concept: "efce", "efcce" or "cce"; or "ce" if each player moves once, blind.
        max_seconds: when to return the part found so far. Without it, the tracing ends after a
            few minutes' work.
        committed: the players, by number or name, who obey whatever they are told.
        prove: as in `optimal_efce`, for each edge. Once one has no proof, no other is tried.

    Returns:
        The polygon's vertices, and whether it is complete.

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
    prove = None if prove is None else check_flag("prove", prove)
    tree = GameTree.from_game(game)
    if tree.num_players != 2:
        raise InvalidInputError(
            f"reachable_payoffs needs two players, and the game has {tree.num_players}. "
            "optimal_efce finds the extreme of any game in a direction of your choice."
        )

    budget.max_work *= _BUDGETS
    check_is_local(tree)
    as_read, exact = read_game(tree, prove)
    tracer = _Tracer(pose(as_read, concept, committed=committed), budget, exact, prove)
    # One hard direction must not hold up the rest. So each has a limit, which grows in rounds.
    work = _FIRST_WORK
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

    def __init__(
        self, problem: Problem, budget: Budget, exact: ExactGame | None, prove: bool | None
    ) -> None:
        self.tried: set[Pair] = set()
        self._problem = problem
        self._budget = budget
        self._exact = exact
        self._prove = prove
        self._tolerances: dict[Pair, float] = {}  # Of the equilibria at the points so far.
        self._corners: list[Pair] = []
        self._converged: set[Pair] = set()
        self._proved: set[Pair] = set()
        self._exact_points: set[Pair] = set()

    def untried(self) -> list[Pair]:
        return [direction for direction in self._directions() if direction not in self.tried]

    def push(self, direction: Pair, work: float) -> bool:
        """Looks for a point further out in `direction`. Returns False if `work` was too little."""
        self.tried.add(direction)
        self._problem = self._problem.with_objective(Objective.weighted_sum(direction))
        search = Search(self._problem, self._budget, seed=0)
        optimization = Optimization(search, self._exact, self._prove)
        with search.for_work(work):
            optimization.run()
            is_cut_short = search.is_over and not (
                search.incumbent.is_settled or optimization.is_proved
            )
        best, bound = optimization.best, optimization.upper_bound
        if best is None or optimization.value > bound:
            return not is_cut_short

        measured = optimization.proof and optimization.proof.verifier.measured
        if measured and optimization.is_proved:
            x, y = map(Fraction, measured.values)
            resolution = 0.0
            self._proved.add(direction)
            self._exact_points.add((x, y))
        else:
            x, y = map(Fraction, best.report.values.tolist())
            resolution = 3 * best.margin
            if optimization.converged:
                self._prove = False
        reach = max((dot(direction, corner) for corner in self._corners), default=-math.inf)
        if not self._corners or dot(direction, (x, y)) - reach > resolution:
            self._tolerances[x, y] = best.target.efce_dist or 0.0
            self._corners = convex_hull(self._tolerances)
        # A corner beyond the bound owes its place to its distance, and is no exact equilibrium.
        if optimization.converged and reach <= bound + 3 * best.margin:
            self._converged.add(direction)
        return not is_cut_short

    def region(self) -> PayoffRegion:
        edges = self._directions()
        return PayoffRegion(
            vertices=np.array(self._corners, np.float64).reshape(-1, 2),
            exact=self._proved.issuperset(edges) and self._exact_points.issuperset(self._corners),
            tolerance=max((self._tolerances[corner] for corner in self._corners), default=math.nan),
            converged=self._converged.issuperset(edges),
        )

    def _directions(self) -> list[Pair]:
        one, zero = Fraction(1), Fraction(0)
        axes = [(one, zero), (zero, one), (-one, zero), (zero, -one)]
        return axes + outward_normals(self._corners)
