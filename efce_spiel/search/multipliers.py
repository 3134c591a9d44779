"""The Lagrange multipliers that a stage finds, from which `bounds` makes an upper bound."""

from typing import NamedTuple, Protocol

from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.search.deviations import Disobedience


class Shifts(NamedTuple):
    """Amounts that are taken off the products of an infoset's actions, and added to the product
    before them. That changes no plan's total. One of those products stands for all."""

    products: Indices
    players: Ints  # Whose infoset it is.
    amounts: Floats


class Graph(Protocol):
    def best_plan(self, products: Indices, prices: Floats) -> tuple[float, Floats]:
        """The most that a joint plan collects of the prices, and its profile."""


class Multipliers(NamedTuple):
    """Multipliers in the game's units, and how to bound the greatest Lagrangian.

    Attributes:
        rows: by row of the objective. Those of the parts sum to 1 for an upper bound; to 0 for a
            bound that refutes the floors if it is negative; or to -1, for minus a lower bound.
        disobedience: the deviations' multipliers and continuations, if there are any.
        graph: the plan graph, which finds the greatest Lagrangian itself.
        shifts: if there is no graph, these come before the perfect-information bound.
    """

    rows: Floats
    disobedience: Disobedience | None = None
    graph: Graph | None = None
    shifts: Shifts | None = None

    def lets_disobey(self, players: tuple[int, ...]) -> bool:
        """Whether they use a deviation of some players. They bound nothing if one is committed."""
        if self.disobedience is None:
            return False
        deviations, rates, _ = self.disobedience
        return any(rates[deviations.player == player].any() for player in players)
