"""The best equilibrium, by one linear program over all joint pure plans."""

import math
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog

from tests.support.brute_force import Enumeration


def deviations(enumeration, player, concept):
    """Each deviation as (the sequences that set it off, infosets replaced, continuation)."""
    own = {key: at for key, at in enumeration.infosets.items() if at.player == player}
    if concept == "cce":
        yield from ((None, set(own), plan) for plan in enumeration.plans(player))
        return
    for top, infoset in own.items():
        replaced = {key for key in own if enumeration.is_at_or_below(key, top)}
        sequences = [(top, action) for action in infoset.actions]
        for firing in [sequences] if concept == "efcce" else [[s] for s in sequences]:
            yield from ((firing, replaced, rest) for rest in enumeration.continuations(top))


class JointPlans:
    """A game in normal form, with the incentive constraints of a concept.

    With `number=Fraction` its entries are exact, if chance's probabilities multiply exactly.

    Attributes:
        values: by player and joint plan.
        gains: by deviation and joint plan.
    """

    def __init__(self, game, concept, number=float, committed=()):
        self._number = number
        self._enumeration = enumeration = Enumeration(game)
        self._plans = plans = [enumeration.plans(player) for player in enumeration.players]
        payoffs = [self._mean(lambda payoffs, i=i: payoffs[i]) for i in enumeration.players]
        self.values = np.array([own.ravel() for own in payoffs])

        gains = [0 * payoffs[0].ravel()]
        for player, own in enumerate(plans):
            if player in committed:
                continue
            for firing, replaced, continuation in deviations(enumeration, player, concept):
                played = [
                    own.index(continuation.union(s for s in plan if s[0] not in replaced))
                    if firing is None or plan.intersection(firing)
                    else number
                    for number, plan in enumerate(own)
                ]
                gains.append((payoffs[player].take(played, player) - payoffs[player]).ravel())
        self.gains = np.array(gains)

    def mean(self, function):
        """By joint plan, the mean of a function of a terminal's payoffs."""
        return self._mean(function).ravel()

    def _mean(self, function):
        means = np.full([len(own) for own in self._plans], self._number(0))
        for end in self._enumeration.terminals:
            reaching = [
                [plan.issuperset(path) for plan in own]
                for own, path in zip(self._plans, end.paths, strict=True)
            ]
            means[np.ix_(*reaching)] += self._number(end.chance) * self._number(
                function(end.payoffs)
            )
        return means


def maximise_least(parts, gains, values=(), at_least=()):
    """Maximises the least row of `parts` over distributions under which no row of `gains` is
    positive, and the rows of `values` meet their floors. Gives -inf if there is none."""
    count = len(parts[0])
    # The last variable is the least part.
    rows = [[*-part, 1] for part in parts] + [[*gain, 0] for gain in gains]
    limits = [0] * len(rows)
    for own, floor in zip(values, at_least, strict=False):
        if floor is not None:
            rows.append([*-own, 0])
            limits.append(-floor)
    bounds = [(0, None)] * count + [(None, None)]
    result = linprog([0] * count + [-1], rows, limits, [[1] * count + [0]], [1], bounds)
    assert result.status in (0, 2), result.message
    return -result.fun if result.status == 0 else -math.inf


def brute_force_optimum(game, weights, concept):
    """The greatest weighted sum of values."""
    plans = JointPlans(game, concept)
    return maximise_least([np.dot(weights, plans.values)], plans.gains)


def exact_optimum(game, weights, concept, at_least=(), number=Fraction, committed=()):
    """The greatest weighted sum of values, in rational arithmetic; -inf if the floors are too high.

    The simplex method runs on the dual: the least t, with multipliers y >= 0, such that no joint
    plan's objective less the multiplied rows is above t. Without a device it is unbounded.
    """
    plans = JointPlans(game, concept, number, committed)
    objective = np.dot([Fraction(weight) for weight in weights], plans.values)
    rows = {tuple(gain) for gain in plans.gains if max(gain) > 0}
    for own, floor in zip(plans.values, at_least, strict=False):
        if floor is not None:
            rows.add(tuple(Fraction(floor) - own))
    # With t = top - s, the origin is feasible: maximise s, with s - y @ rows <= top - objective.
    top = max(objective)
    columns = [[Fraction(1)] * len(objective), *(-np.array(row) for row in sorted(rows))]
    return top - _simplex(np.array(columns).T, top - objective)


def _simplex(matrix, limits):
    """The greatest x[0] with `matrix @ x <= limits` and x >= 0, by Bland's rule."""
    costs = [Fraction(-1)] + [Fraction(0)] * matrix.shape[1]
    table = np.vstack([np.column_stack([matrix, limits]), costs])
    free = list(range(matrix.shape[1]))
    basic = list(range(len(free), len(free) + len(limits)))
    while entering := [column for column in range(len(free)) if table[-1, column] < 0]:
        column = min(entering, key=free.__getitem__)
        leaving = [row for row in range(len(basic)) if table[row, column] > 0]
        if not leaving:
            return math.inf
        row = min(leaving, key=lambda row: (table[row, -1] / table[row, column], basic[row]))
        pivot_column = table[:, column].copy()
        table[:, column] = Fraction(0)
        table[row, column] = Fraction(1)
        pivot_row = table[row] / pivot_column[row]
        table -= np.outer(pivot_column, pivot_row)
        table[row] = pivot_row
        free[column], basic[row] = basic[row], free[column]
    return table[-1, -1]
