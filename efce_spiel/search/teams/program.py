"""The linear program of a game between two sides, over any description of their strategies.

Let one side's strategies be the x >= 0 with E x = (1, 0, 0, ...), and the other's the y >= 0 with
F y = (1, 0, 0, ...). Let y' A x be what the first wins. The program maximises v[0], where

    E x = (1, 0, 0, ...)
    F' v - A x <= 0

and v is free. The duals of the second rows are the other side's strategy. With one player on each
side, this is the sequence-form program of von Stengel (1996).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.folding import Program
from efce_spiel.search.budget import Budget
from efce_spiel.search.programs.constraints import Polytope
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.programs.solving import FoldedProgram, fold
from efce_spiel.search.teams.sides import Strategy, TeamGame

# With a centre, these are the costs of v[0] and of the distance from it. The second only breaks
# ties, and both are far from HiGHS's tolerances.
_ON_VALUE = 2.0**12
_ON_DISTANCE = 2.0**-18
_GRID = 2.0**-20  # The centre is rounded to it. Finer differences would cost many exact pivots.


class SideProgram(NamedTuple):
    """The program in which one `side` maximises. `width` is the number of columns x."""

    side: int
    folded: FoldedProgram
    width: int
    other_width: int

    def weights(self, solution: np.ndarray, duals: np.ndarray) -> dict[int, np.ndarray]:
        """By side, the weights of its columns."""
        first = np.count_nonzero(self.folded.whole.is_equality)
        return {
            self.side: solution[: self.width].clip(0),
            1 - self.side: duals[first : first + self.other_width].clip(0),
        }


def pose(
    game: TeamGame,
    polytopes: Sequence[Polytope],
    budget: Budget,
    max_size: float = math.inf,
    *,
    side: int = 0,
    centre: Floats | None = None,
    may_fold: bool = False,
) -> SideProgram | None:
    """None if it is larger than `max_size`. Of the best x, it prefers the nearest to a `centre`."""
    own, other = polytopes[side], polytopes[1 - side]
    num_equalities, num_columns = own.equalities.shape
    pulled = np.empty(0, np.int64) if centre is None else np.flatnonzero(centre)
    num_guarantees, num_replies = other.equalities.shape

    # A last block of columns holds how far each x is below the centre: -x - shortfall <= -centre.
    below = scipy.sparse.csr_array(scipy.sparse.eye(num_columns))[pulled]
    direct = scipy.sparse.csr_array(
        scipy.sparse.bmat(
            [
                [own.equalities, None, None],
                [None, other.equalities.T, None],
                [-below, None, -below[:, pulled]],
            ]
        )
    )
    height, width = direct.shape
    limits = np.eye(1, height).ravel()
    costs = np.eye(1, width, num_columns).ravel()
    if centre is not None:
        limits[height - len(pulled) :] = -np.floor(centre[pulled] / _GRID) * _GRID
        costs *= _ON_VALUE
        costs[width - len(pulled) :] = -_ON_DISTANCE

    replies = scipy.sparse.eye(height, num_replies, k=-num_equalities, dtype=np.int8)
    plays = scipy.sparse.eye(num_columns, width, dtype=np.int8)
    program = Program(
        direct=direct,
        factors=(
            scipy.sparse.csr_array(-replies @ other.plays),
            game.terms[side].matrix(game.payoffs_to(side)),
            scipy.sparse.csr_array(own.plays.T @ plays),
        ),
        limits=limits,
        is_equality=np.arange(height) < num_equalities,
        costs=costs,
        is_free=np.isin(np.arange(width), num_columns + np.arange(num_guarantees)),
    )
    folded = fold(program, budget, max_size, may_fold)
    if folded is None or folded.size > max_size:
        return None
    return SideProgram(side, folded, num_columns, num_replies)


def flows_on(graph: PricedGraph) -> Polytope:
    """The strategies that take only open edges, with a column for each of those."""
    equalities = graph.conservation()[:, graph.open_edges]
    is_reached = np.diff(equalities.indptr) > 0
    return Polytope(equalities[is_reached], graph.plays[graph.open_edges])


class FlowProgram(NamedTuple):
    """A program on the open edges of both sides' graphs."""

    graphs: Sequence[PricedGraph]
    program: SideProgram

    def flows(self, solution: np.ndarray, duals: np.ndarray) -> dict[int, np.ndarray]:
        """By side, the weight of every edge."""
        flows = {}
        for side, weights in self.program.weights(solution, duals).items():
            flows[side] = np.zeros(self.graphs[side].plays.shape[0], weights.dtype)
            flows[side][self.graphs[side].open_edges] = weights
        return flows

    def strategies(self, game: TeamGame, solved: tuple[Floats, Floats] | None) -> list[Strategy]:
        """Those of a solution, the maximiser's first. There are none if HiGHS has failed."""
        flows = {} if solved is None else self.flows(*solved)
        return [game.of_flow(side, weights) for side, weights in flows.items()]


def pose_on_graphs(
    game: TeamGame, budget: Budget, max_size: float = math.inf, may_fold: bool = True
) -> FlowProgram | None:
    """The program on the whole of both graphs; None if it is larger than `max_size`."""
    polytopes = [flows_on(graph) for graph in game.graphs]
    program = pose(game, polytopes, budget, max_size, may_fold=may_fold)
    return program and FlowProgram(game.graphs, program)
