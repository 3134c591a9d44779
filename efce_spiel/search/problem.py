"""What a search is asked. Objectives and floors are rows of weights on a device's `Values`."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.terminals import list_terminals
from efce_spiel.checker import Number, Reading
from efce_spiel.equilibrium.measuring.scales import payoff_magnitudes, payoff_scales, robust_range
from efce_spiel.equilibrium.measuring.targets import Target
from efce_spiel.games.keys import inner_state
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.budget import Budget, require_memory
from efce_spiel.search.deviations import Deviations, list_deviations
from efce_spiel.search.programs.constraints import Formulation, Terms, list_terms
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.payoffs import Payoffs, PayoffTable, gradients_of
from efce_spiel.sequence_form.treeplex import Forest

_BYTES_PER_MONOMIAL = 100  # At the peak of sorting them.

TerminalFunction = Callable[[pyspiel.State], Number]


class Objective:
    """The least of some *parts*, subject to floors. "maxmin" has a part for each player.

    Args:
        weights: for each part, a weight for each player's value and then for the function's mean.
        at_least: by player, its floor or None.

    Attributes:
        weights, at_least: as they were given, for a certificate's question.
        rows: the parts, and then a row for each floor, which must not be negative.
        parts, floors: the two kinds of rows.
    """

    def __init__(self, weights: Sequence[Sequence[Number]], at_least: Sequence[Number | None]):
        self.weights = weights
        self.at_least = at_least
        parts = as_meant([weight for part in weights for weight in part]).reshape(len(weights), -1)
        players = [player for player, floor in enumerate(at_least) if floor is not None]
        floors = as_meant([floor for floor in at_least if floor is not None])
        self.rows = objective_rows(parts, dict(zip(players, floors, strict=True)), np.float64)
        self.parts, self.floors = np.split(self.rows, [len(weights)])

    @classmethod
    def weighted_sum(cls, weights: Sequence[Number]) -> "Objective":
        """That of one weight for each player's value, and no floors."""
        return cls([[*weights, 0]], [None] * len(weights))


def objective_rows(parts: Any, floors: dict[int, Any], dtype: type) -> np.ndarray:
    """The `rows` of an `Objective`, from its parts and each player's floor."""
    rows = [[*part, 0] for part in parts]
    for player, floor in floors.items():
        own_value = [int(other == player) for other in range(len(parts[0]))]
        rows.append([*own_value, -floor])
    return np.array(rows, dtype)


def as_meant(numbers: Sequence[Number]) -> Floats:
    """The floats nearest to what the checker reads in a table of numbers."""
    return np.array(Reading().of(numbers), np.float64)


class Function(NamedTuple):
    """The caller's function: its worth at each terminal, and a table that pays all players that."""

    given: list[Number]  # As the function returned them.
    worths: Floats
    table: PayoffTable

    @classmethod
    def tabulate(
        cls, tree: GameTree, function: TerminalFunction, check: Callable[[], None]
    ) -> "Function":
        """Walks the game again. `check` may raise to stop that."""
        given: list[Number] = []

        def visit(state: pyspiel.State, _: object) -> None:
            check()
            if tree.sequential_game is not tree.original_game:
                state = inner_state(state).clone()  # It would live only as long as the outer one.
            given.append(function(state))

        terminals = list_terminals(tree, visit, lambda _: check())
        worths = as_meant(given)
        payoffs = (terminals.chance * worths)[:, None].repeat(tree.num_players, axis=1)
        table = PayoffTable.merged(terminals.sequences, payoffs, tree.forest.sequence_bounds)
        return cls(given, worths, table)


class Problem:
    """The best equilibrium of a concept. With weights of 0, any one will do.

    Methods count each value in its `units`, and each row of the objective in its `row_units`. Those
    are powers of two near the scales, so that dividing by them rounds nothing.

    Args:
        tree: the game.
        concept: the kind of equilibrium.
        objective: what is to be maximised.
        target: how near to an equilibrium a device must be. Its `efce_dist` limits the concept's
            distance, and how far a value may be below its floor.
        function: the caller's function, if the objective has one.
        committed: the players who obey whatever they are told.

    Attributes:
        rational: the other players, who must not gain by disobeying.
        has_objective: whether some equilibria are better than others.
        made: what has been built for the game, and would serve any objective.
    """

    def __init__(
        self,
        tree: GameTree,
        concept: Concept,
        objective: Objective,
        target: Target,
        function: Function | None = None,
        committed: tuple[int, ...] = (),
    ) -> None:
        self.tree = tree
        self.concept = concept
        self.objective = objective
        self.target = target
        self.function = function
        self.committed = committed
        self.rational = [player for player in range(tree.num_players) if player not in committed]
        self.has_objective = bool(objective.parts.any())
        self.made: dict[object, Any] = {}

    def with_objective(self, objective: Objective) -> "Problem":
        """The same problem but for its objective. It shares all that has been worked out."""
        problem = copy.copy(self)
        problem.objective = objective
        problem.has_objective = bool(objective.parts.any())
        vars(problem).pop("row_units", None)
        return problem

    def afresh(self, concept: Concept | None = None) -> "Problem":
        """The same problem, or that of another concept, without anything that was worked out."""
        concept = concept or self.concept
        return Problem(
            self.tree, concept, self.objective, self.target, self.function, self.committed
        )

    def without_objective(self) -> "Problem":
        """The same problem, for methods that should be content with any equilibrium."""
        problem = copy.copy(self)
        problem.has_objective = False
        return problem

    def function_means(self, profiles: Floats) -> Floats:
        """By profile, the mean of the caller's function; 0 if there is none."""
        if self.function is None:
            return np.zeros(len(profiles))
        return values_of(self.tree.forest, self.function.table, profiles)[:, 0]

    @property
    def is_complete(self) -> bool:
        """False if the objective weighs a function that has not been tabulated."""
        return self.function is not None or not Values.of(self.objective.parts).function.any()

    @property
    def asks_nothing(self) -> bool:
        """Whether it has neither weights nor floors."""
        return not self.objective.parts.any() and not len(self.objective.floors)

    @property
    def value_range(self) -> tuple[float, float]:
        """The least and the most that the objective could be, by the range of each payoff."""
        if not self.is_complete:
            return -np.inf, np.inf
        worths = np.zeros(1) if self.function is None else self.function.worths
        lowest = Values(self.tree.lowest_payoffs, worths.min()).vector * self.objective.parts
        highest = Values(self.tree.highest_payoffs, worths.max()).vector * self.objective.parts
        least, most = np.sort([lowest, highest], axis=0).sum(axis=2).min(axis=1).tolist()
        return least, most

    @functools.cached_property
    def deviations(self) -> Deviations:
        return list_deviations(self.tree.forest, self.concept, self.rational)

    @functools.cached_property
    def table(self) -> PayoffTable:
        """The payoffs. Those of a diagram are written out, if there is room."""
        require_memory(64 * self.tree.payoffs.num_terminals * self.tree.num_players)
        return self.tree.payoffs.table()

    @functools.cached_property
    def scales(self) -> Values:
        """The size of each value's ordinary differences; 0 if it is constant."""
        worths = np.zeros(1) if self.function is None else self.function.worths
        return Values(payoff_scales(self.tree), robust_range(worths, np.ptp(worths)), 0.0)

    @functools.cached_property
    def units(self) -> Values:
        """What counts as 1 of each value."""
        largest_worth = 0.0 if self.function is None else abs(self.function.worths).max()
        magnitudes = Values(payoff_magnitudes(self.tree), largest_worth).vector
        scales = self.scales.vector
        return Values.of(powers_of_two(np.where(scales > 0, scales, magnitudes)))

    @functools.cached_property
    def row_units(self) -> Floats:
        """By row of the objective. All parts have the unit of the one that varies least."""
        spans = abs(self.objective.rows) @ self.scales.vector
        parts = spans[: len(self.objective.parts)]
        parts[:] = parts[parts > 0].min() if parts.any() else 1.0
        return powers_of_two(spans)

    @property
    def unit(self) -> float:
        """That of the objective."""
        return float(self.row_units[0])

    @property
    def scaled_rows(self) -> Floats:
        """The objective's rows in their own units, for values that are in theirs."""
        return self.objective.rows * self.units.vector / self.row_units[:, None]

    @property
    def allowed_shortfalls(self) -> Floats:
        """By floor, how far a value may be below it."""
        if self.target.efce_dists is None:
            return np.full(len(self.objective.floors), self.target.efce_dist)
        return defaults.OPTIMIZE_TOLERANCE * abs(self.objective.floors) @ self.scales.vector

    @functools.cached_property
    def least_payoffs(self) -> Values:
        """The smallest of each value's terms but for 0."""
        function = np.empty(0) if self.function is None else self.function.table.payoffs[:, 0]
        columns = [*self.table.payoffs.T, function, np.empty(0)]
        return Values.of(np.array([abs(own[own != 0]).min(initial=np.inf) for own in columns]))

    @property
    def formulation(self) -> Formulation:
        """All that the linear programs need of it."""
        return Formulation(
            forest=self.tree.forest,
            table=self.table,
            function=self.function and self.function.table,
            concept=self.concept,
            deviations=self.deviations,
            units=self.units,
            rows=self.scaled_rows,
            row_units=self.row_units,
            num_parts=len(self.objective.parts),
        )

    def terms(self, budget: Budget) -> Terms:
        """Those of the constraints. They are listed once, for all programs and objectives."""
        if Terms not in self.made:
            require_memory(_BYTES_PER_MONOMIAL * self.size)
            self.made[Terms] = list_terms(self.formulation, budget.check)
        return self.made[Terms]

    @functools.cached_property
    def size(self) -> float:
        """About how many monomials the constraints have: one for each payoff and trigger above."""
        players = self.tree.players
        triggers = sum(player.num_cells / player.num_sequences + 1 for player in players)
        return self.tree.payoffs.num_terminals * triggers + int(self.tree.forest.cell_bounds[-1])


def values_of(forest: Forest, game: Payoffs, profiles: Floats) -> Floats:
    """(profiles, players)."""
    earned = profiles * gradients_of(game, profiles)
    return np.add.reduceat(earned, forest.sequence_bounds[:-1], axis=1)


def powers_of_two(sizes: Floats) -> Floats:
    """The nearest to each size; 1 in place of 0."""
    return np.exp2(np.log2(np.where(sizes > 0, sizes, 1.0)).round())
