"""Lemke's pivoting, which finds a Nash equilibrium of a game of two players. That is an EFCE too.

It follows the path of von Stengel, van den Elzen and Talman (2002). Each player believes that the
other plays a fixed *prior* with some chance, and otherwise a best response to such a belief. That
chance goes from 1 to 0. With z the best responses, scaled to a total of t, the path solves

    flows @ z = t at each root, and 0 at each infoset
    loss = flows.T @ values - gradients @ (z + (1 - t) * prior)

where z and the losses are at least 0, and no sequence has both.
"""

from collections.abc import Callable

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import alone, measure
from efce_spiel.search.offers import Offer, Offers
from efce_spiel.search.problem import Problem
from efce_spiel.sequence_form.best_response import best_responses
from efce_spiel.sequence_form.payoffs import gradients_of
from efce_spiel.sequence_form.strategies import random_profile, to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import bounds_of, players_of

_MAX_TABLEAU_ENTRIES = 2**23  # On a larger one, pivoting seldom ends within a minute.
_PRIOR_RANDOMNESS = (0.01, 0.1, 1.0)  # The share of random play in the prior of each path.
_PIVOTS_PER_SEQUENCE = 50  # A longer path is given up.
_PIVOTS_PER_STEP = 64
_NUDGE = 1e-9  # Random amounts of this size break the ties, on which pivoting could cycle.
_LEAST_PIVOT = 1e-9  # A smaller entry of the tableau may be rounding,
_LEAST_FACTOR = 1e-14  # and one below this surely is.


def can_pivot(problem: Problem) -> bool:
    """Whether the game has two players, and is small enough."""
    forest = problem.tree.forest
    entries = (len(forest.infoset_of) + len(forest.parent)) ** 2
    return problem.tree.num_players == 2 and entries <= _MAX_TABLEAU_ENTRIES


def follow_paths(
    problem: Problem, budget: Budget, get_played: Callable[[], Floats], seed: int
) -> Offers:
    """Starts near what has been played, and from ever more random priors if a path gets lost."""
    forest = problem.tree.forest
    size = len(forest.infoset_of)
    rng = np.random.default_rng(seed)
    played = to_sequence_form(forest, to_behaviour(forest, get_played()))
    for randomness in _PRIOR_RANDOMNESS:
        prior = (1 - randomness) * played + randomness * random_profile(forest, rng, 1.0)
        path = _Path(problem, prior, rng)
        while path.is_open and path.pivots < _PIVOTS_PER_SEQUENCE * size and not budget.is_spent:
            rows = sum(path.pivot() for _ in range(_PIVOTS_PER_STEP) if path.is_open)
            budget.spend(rows * size)
        if path.has_arrived:
            candidate = measure(problem, alone(path.profile()))
            yield Offer("Lemke's pivoting", [candidate])
            if candidate.is_accepted:
                return
        budget.check()


class _Path:
    """The variables are numbered in the order z, losses, t, 1 - t.

    The tableau has a row for each *basic* variable, and a column for each that rests at 0. Its last
    two columns hold the basic variables' levels, without and with the nudges.

    Attributes:
        pivots: how many have been made.
        is_open: whether the path goes on.
        has_arrived: whether t has reached 1.
    """

    def __init__(self, problem: Problem, prior: Floats, rng: np.random.Generator) -> None:
        self._forest = problem.tree.forest
        self._size = size = len(prior)
        self.pivots = 0
        self.is_open = True
        self.has_arrived = False

        # At first each infoset's best action has no loss, even where the plan does not lead.
        best = _best_actions(problem, prior)
        others = np.setdiff1d(np.arange(size), best)
        flows = size + np.arange(len(best))
        tableau = _equations(problem, prior)
        for flow, sequence in zip(flows.tolist(), best.tolist(), strict=True):
            _exchange(tableau, flow, sequence)  # Its z becomes basic.
            _exchange(tableau, sequence, flow)  # Its loss rests, and the infoset's value is basic.

        # The values stay basic and the flows' errors stay at 0, so neither is needed any more.
        rows = np.concatenate([others, flows, [-1]])
        columns = np.concatenate([others, flows, [-3, -2, -1]])
        self._tableau = tableau[np.ix_(rows, columns)]
        self._tableau[:, -1] += _NUDGE * (1 + rng.random(size + 1))
        self._basic = np.concatenate([size + others, best, [2 * size + 1]])
        self._resting = np.concatenate([others, size + best, [2 * size]])
        self._entering = 2 * size

    def pivot(self) -> int:
        """Raises the entering variable until another falls to 0, whose partner enters next.

        Returns:
            How many rows have changed.
        """
        self.pivots += 1
        column = int(np.argmax(self._resting == self._entering))
        rates = self._tableau[:, column]
        falling = np.flatnonzero(rates > _LEAST_PIVOT)
        if not len(falling):
            self.is_open = False
            return 0
        row = int(falling[np.argmin(self._tableau[falling, -1] / rates[falling])])
        leaving = int(self._basic[row])
        self._basic[row] = self._entering
        self._resting[column] = leaving
        self._entering = (leaving + self._size) % (2 * self._size)
        self.is_open = leaving < 2 * self._size
        self.has_arrived = leaving == 2 * self._size + 1
        return _exchange(self._tableau, row, column)

    def profile(self) -> Floats:
        """The players' strategies."""
        levels = np.zeros(2 * self._size + 2)
        levels[self._basic] = self._tableau[:, -2]
        weights = levels[: self._size]
        behaviour = to_behaviour(self._forest, np.where(weights > 10 * _LEAST_FACTOR, weights, 0.0))
        return to_sequence_form(self._forest, behaviour)


def _best_actions(problem: Problem, prior: Floats) -> Ints:
    """The two empty sequences, and then each infoset's best sequence against the prior."""
    forest = problem.tree.forest
    utilities = np.ascontiguousarray(gradients_of(problem.tree.payoffs, prior[None]))
    for player in range(2):
        best_responses(forest, player, utilities, np.empty_like(utilities))
    ranked = np.lexsort((-utilities[0], forest.infoset_of))
    best = ranked[2 + bounds_of(forest.num_actions)[:-1]]
    return np.append(forest.sequence_bounds[:-1], best)


def _equations(problem: Problem, prior: Floats) -> Floats:
    """The tableau whose rows are the losses, the flows' errors and 1 - t.

    Its columns are z, the values, t, and the two of the levels.
    """
    forest = problem.tree.forest
    size = len(prior)
    sequences = np.arange(size)
    players = players_of(forest, sequences)
    end = size + 2 + len(forest.parent)
    tableau = np.zeros((end + 1, end + 3))

    table = problem.table
    for player in range(2):
        places = (table.sequences[:, player], table.sequences[:, 1 - player])
        np.add.at(tableau, places, table.payoffs[:, player] / problem.units.players[player])
    against_prior = (
        gradients_of(problem.tree.payoffs, prior[None])[0] / problem.units.players[players]
    )
    tableau[:size, end:] = -against_prior[:, None]

    own_flow = size + np.where(forest.infoset_of < 0, players, 2 + forest.infoset_of)
    tableau[own_flow, sequences] = 1.0
    tableau[np.arange(size + 2, end), forest.parent] = -1.0
    tableau[:size, size:end] = -tableau[size:end, :size].T
    tableau[size : size + 2, end] = -1.0
    tableau[end, end:] = 1.0
    return tableau


@kernel
def _exchange(tableau: Floats, chosen: int, column: int) -> int:
    """Swaps the variables of a row and a column, and returns how many rows have changed.

    A row's variable is its level, less its entries times the variables of their columns.
    """
    pivot_row = tableau[chosen]
    pivot = pivot_row[column]
    pivot_row[column] = 1.0
    for entry in range(len(pivot_row)):
        pivot_row[entry] /= pivot
    changed = 1
    for row in range(len(tableau)):
        entries = tableau[row]
        factor = entries[column]
        if row != chosen and abs(factor) > _LEAST_FACTOR:
            changed += 1
            entries[column] = 0.0
            for entry in range(len(entries)):
                entries[entry] -= factor * pivot_row[entry]
    return changed
