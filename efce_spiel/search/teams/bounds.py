"""The best strategy of each side so far. What the two guarantee are bounds on the value."""

import math

from efce_spiel import defaults
from efce_spiel.search.teams.sides import Strategy, TeamGame


class Bounds:
    """It begins with uniform play.

    Attributes:
        strategies: the best of each side.
        guarantees: what each wins for its side at the least, in units.
    """

    def __init__(self, game: TeamGame, tolerance: float | None) -> None:
        self._game = game
        self._tolerance = tolerance
        self.begin_again()

    def begin_again(self) -> None:
        """Forgets all but uniform play."""
        self.strategies = [self._game.uniform(side) for side in (0, 1)]
        self.guarantees = [self._game.guarantee(strategy) for strategy in self.strategies]

    def consider(self, strategy: Strategy) -> None:
        """Keeps a strategy if it guarantees more than the last."""
        guarantee = max(self._game.guarantee(strategy), strategy.known_guarantee)
        if guarantee >= self.guarantees[strategy.side]:
            self.strategies[strategy.side] = strategy
            self.guarantees[strategy.side] = guarantee

    @property
    def value(self) -> float:
        """What the team's strategy guarantees."""
        return self.guarantees[0] * self._game.unit + 0.0

    @property
    def upper_bound(self) -> float:
        """What the opponents' strategy holds the team to."""
        return 0.0 - self.guarantees[1] * self._game.unit

    @property
    def tolerance(self) -> float:
        """How far the bounds may be apart. By default a prize that is never won excuses nothing."""
        if self._tolerance is not None:
            return self._tolerance
        game = self._game
        at_stake = max(game.paid(*self.strategies), game.least_payoff) * game.unit
        return defaults.OPTIMIZE_TOLERANCE * min(game.scale or math.inf, at_stake)

    @property
    def have_met(self) -> bool:
        """Whether they are within the tolerance, after rounding has been counted against them."""
        return self.upper_bound - self.value <= self.tolerance

    @property
    def are_settled(self) -> bool:
        """Whether they have met, or are as near as floating point can show."""
        rounding = 4 * self._game.rounding(*self.strategies)
        return self.have_met or -sum(self.guarantees) <= rounding
