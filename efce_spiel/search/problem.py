"""What a search is asked."""

import numpy as np

from efce_spiel.search import tuning
from efce_spiel.search.concepts import Concept
from efce_spiel.search.objective import Objective
from efce_spiel.search.rescaled import RescaledGame
from efce_spiel.search.tolerance import Tolerance


class Problem:
    """The best equilibrium of a concept, to a tolerance. With weights of 0, any one will do.

    Attributes:
        game, concept, objective, tolerance: as given. The last two are in the game's units.
        scaled: the objective as the methods see it, with each value shifted and counted in its own
            scales. The original is `base + unit` times this one, whose scale is about 1.
        has_objective: whether one equilibrium could be better than another.
    """

    def __init__(
        self, game: RescaledGame, concept: Concept, objective: Objective, tolerance: Tolerance
    ) -> None:
        self.game = game
        self.concept = concept
        self.objective = objective
        self.tolerance = tolerance

        spans = abs(objective.weights) @ game.scales
        self.has_objective = bool(spans.any())
        self.unit = float(spans[spans > 0].min()) if self.has_objective else 1.0
        varies = game.scales > 0
        offsets = objective.offsets + objective.weights @ np.where(varies, game.shifts, game.lowest)
        self.base = float(offsets.min())

        floors = np.full(len(varies), -np.inf)
        binds = varies & (objective.floors > game.lowest)
        floors[binds] = (objective.floors - game.shifts)[binds] / game.scales[binds]
        weights = objective.weights * game.scales / self.unit
        self.scaled = Objective(weights, (offsets - self.base) / self.unit, floors)

    @property
    def is_for_a_team(self) -> bool:
        """Whether all players have the same payoffs, and the objective rises with those."""
        payoffs = self.game.tree.payoffs
        weights = self.objective.weights
        rises = (weights[:, :-1].sum(axis=1) > 0).all() and not weights[:, -1].any()
        if not rises or payoffs.num_terminals > tuning.MAX_TABLE_ROWS:
            return False
        table = payoffs.table().payoffs
        return bool((table == table[:, :1]).all())

    def to_scaled(self, objective: float) -> float:
        """An objective in the game's units, as the methods see it."""
        return (objective - self.base) / self.unit

    def from_scaled(self, objective: float) -> float:
        """The inverse of `to_scaled`."""
        return self.base + self.unit * objective
