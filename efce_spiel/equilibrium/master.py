"""The *master program*: the best weights for the members at hand, against the cuts found so far.

Column generation and `compress` both grow it as they solve it, with promising members and with cuts
that still gain. The members at hand may admit no equilibrium. So each sequence has a *charge*, and
a cut may gain as much as is charged at and below its deviation. The least sum of a player's charges
is its part of `efce_dist`.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.cuts import Cut, worst_cuts
from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Incentives
from efce_spiel.sequence_form.matrices import descendants, indicators, parent_sequences
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.treeplex import players_of

NEGLIGIBLE = 1e-9  # In the program's units.
_CUTS_PER_ROUND = 400


class Goal(NamedTuple):
    """Maximise the least of some rows, while the last `floors` of them stay at least 0.

    A row is an affine function of the values, less a sum of the players' distances.
    """

    on_values: Callable[[Floats, Floats], Floats]  # (rows, members), from profiles and values.
    on_distances: Floats  # (rows, players).
    floors: int = 0


class Solution(NamedTuple):
    """An optimum of the master program."""

    weights: Floats
    profiles: Floats  # Of the members that have weight.
    value: float  # The least of the goal's rows.
    violation: float  # The sum of the charges, and the worst shortfall from a floor.
    goal_duals: Floats
    cut_duals: dict[Cut, float]  # Those that are positive.


class Master:
    """Columns: the goal's value, the shortfall, the charges, members. Rows: a sum, the goal, cuts.

    Args:
        tree: the game.
        concept: whose deviations count.
        units: by player, the payoff that counts as 1.
        goal: what to maximise.
        patience: the rounds after which a member or a cut that is not used is dropped.
    """

    def __init__(
        self, tree: GameTree, concept: Concept, units: Floats, goal: Goal, patience: int
    ) -> None:
        self._tree = tree
        self._concept = concept
        self._goal = goal
        self._patience = patience
        size = len(tree.forest.infoset_of)
        players = players_of(tree.forest, np.arange(size))
        self._units = units[players]
        self._below = descendants(parent_sequences(tree.forest))
        self._first_member = 2 + size
        self._first_cut = 1 + len(goal.on_distances)

        self.profiles = np.empty((0, size))
        self.cuts: list[Cut] = []
        self._gradients = np.empty((0, size))
        self._idle_members = np.empty(0)
        self._idle_cuts = np.empty(0)

        is_floor = np.arange(len(goal.on_distances)) >= len(goal.on_distances) - goal.floors
        goal_rows = np.column_stack([~is_floor, -1.0 * is_floor, goal.on_distances[:, players]])
        self._program = LinearProgram()
        costs = np.arange(self._first_member) == 0
        self._program.add_columns(np.empty((0, len(costs))), costs, np.where(costs, -math.inf, 0))
        self._program.add_rows(np.empty((1, 0)), 1.0, 1.0)
        self._program.add_rows(goal_rows, -math.inf, 0.0)

    def set_penalty(self, penalty: float) -> None:
        """Takes so much off the goal's value for each unit of violation. At first it is 0."""
        self._program.set_costs(1, np.full(self._first_member - 1, -penalty))

    def set_fine(self, fine: float) -> None:
        """The same for the shortfall from the floors alone."""
        self._program.set_costs(1, np.array([-fine]))

    def solve(self, seconds: float) -> Solution | None:
        """Returns None if HiGHS fails, or runs out of time."""
        solved = self._program.solve(seconds)
        if solved is None:
            return None
        self._solved = solved
        weights = solved.solution[self._first_member :]
        is_used = weights > 1e-13
        cut_duals = solved.duals[self._first_cut :].tolist()
        return Solution(
            weights=weights[is_used],
            profiles=self.profiles[is_used],
            value=float(solved.solution[0]),
            violation=float(solved.solution[1 : self._first_member].sum()),
            goal_duals=solved.duals[1 : self._first_cut].clip(0.0),
            cut_duals={cut: y for cut, y in zip(self.cuts, cut_duals, strict=True) if y > 0},
        )

    @property
    def work(self) -> int:
        """About how many entries the last `solve` has read."""
        return (self._solved.iterations + 1) * len(self.profiles) * (len(self.cuts) + 1)

    def reduced_costs(self, profiles: Floats) -> Floats:
        """How fast each profile would improve the last solution, if it were a member."""
        duals = self._solved.duals
        is_binding = duals != 0
        is_binding[: self._first_cut] = True
        cuts = list(itertools.compress(self.cuts, is_binding[self._first_cut :]))
        return -duals[is_binding] @ self._columns(profiles, self._gradients_of(profiles), cuts)

    def broken_cuts(self, incentives: Incentives) -> list[Cut]:
        """New cuts that gain more than is charged. `incentives` are the last solution's."""
        forest = self._tree.forest
        charged = self._below @ self._solved.solution[2 : self._first_member]
        faults = self._concept.gains(forest, incentives) / self._units - charged - NEGLIGIBLE
        held = set(self.cuts)
        cuts = worst_cuts(forest, incentives, self._concept, faults, _CUTS_PER_ROUND)
        return [cut for cut in cuts if cut not in held]

    def add(self, profiles: Floats, cuts: list[Cut]) -> None:
        """Adds members and cuts."""
        if cuts:
            gains = self._gains(self.profiles, self._gradients, cuts)
            charges = self._below[[cut.deviation for cut in cuts]]
            blocks = [np.zeros((len(cuts), 2)), -charges, gains]
            self._program.add_rows(scipy.sparse.hstack(blocks), -math.inf, 0.0)
            self.cuts += cuts
            self._idle_cuts = np.append(self._idle_cuts, np.zeros(len(cuts)))
        if len(profiles):
            gradients = self._gradients_of(profiles)
            self._program.add_columns(self._columns(profiles, gradients, self.cuts), 0.0, 0.0)
            self.profiles = np.vstack([self.profiles, profiles])
            self._gradients = np.vstack([self._gradients, gradients])
            self._idle_members = np.append(self._idle_members, np.zeros(len(profiles)))

    def drop_idle(self) -> None:
        """Drops the members and cuts that the last few solutions have not used."""
        is_basic = self._solved.is_basic
        self._idle_members = (self._idle_members + 1) * ~is_basic[self._first_member :]
        kept = self._idle_members < self._patience
        self._program.delete_columns(self._first_member + np.flatnonzero(~kept))
        self.profiles = self.profiles[kept]
        self._gradients = self._gradients[kept]
        self._idle_members = self._idle_members[kept]

        self._idle_cuts = (self._idle_cuts + 1) * self._solved.is_slack[self._first_cut :]
        kept = self._idle_cuts < self._patience
        self._program.delete_rows(self._first_cut + np.flatnonzero(~kept))
        self.cuts = list(itertools.compress(self.cuts, kept))
        self._idle_cuts = self._idle_cuts[kept]

    def _gradients_of(self, profiles: Floats) -> Floats:
        return gradients_of(self._tree.payoffs, profiles) / self._units

    def _columns(self, profiles: Floats, gradients: Floats, cuts: list[Cut]) -> Floats:
        values = np.add.reduceat(profiles * gradients, self._tree.forest.sequence_bounds[:-1], 1)
        goal_rows = -self._goal.on_values(profiles, values)
        return np.vstack(
            [np.ones(len(profiles)), goal_rows, self._gains(profiles, gradients, cuts)]
        )

    def _gains(self, profiles: Floats, gradients: Floats, cuts: list[Cut]) -> Floats:
        """(cuts, members)."""
        played = indicators([cut.played for cut in cuts], len(self._units))
        given_up = indicators([cut.given_up for cut in cuts], len(self._units))
        fires = profiles.T[[cut.condition for cut in cuts]]
        return fires * (played @ gradients.T) - given_up @ (profiles * gradients).T
