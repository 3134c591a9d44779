"""The incumbent: the best device so far and the best bound, which together end the search.

A device is *accepted* if it is within the tolerance. That is not enough: in a centipede, one piece
of bad advice in a billion plays can hold up the whole chain. The search is over once an upper bound
meets a lower one, which holds for every equilibrium, or comes from a device on which no trigger
gains more than rounding. All of this is in floats, and proves nothing.
"""

import math
from typing import cast

import numpy as np

from efce_spiel import defaults
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.search.bounds import upper_bound
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import MOST_BOUGHT, Candidate, is_exact, measure
from efce_spiel.search.findings import Findings
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.problem import Problem


class Incumbent:
    """Keeps the best device, the best infeasible one and the best bounds, all in the game's units.

    Args:
        problem: what is asked.
        budget: it limits the work of finding bounds too.
        wants_best: false if any equilibrium will do.

    Attributes:
        upper_bound: no exact equilibrium that meets the floors has a greater objective. It is -inf
            once the floors are refuted.
        multipliers: those that gave it.
        best_infeasible: the most promising device that was not accepted, but met the floors.
    """

    def __init__(self, problem: Problem, budget: Budget, wants_best: bool = True) -> None:
        self.problem = problem
        self.upper_bound = math.inf
        self.multipliers: Multipliers | None = None
        self.best_infeasible: Candidate | None = None
        self._budget = budget
        self._wants_best = wants_best
        self._least = np.full(len(problem.objective.parts), -math.inf)  # In every equilibrium.
        self._exact: Candidate | None = None
        self._inexact: Candidate | None = None

    @property
    def best(self) -> Candidate | None:
        """The accepted device whose value is nearest the upper bound; of equals, an exact one."""
        if self.is_refuted:
            return None
        if self._exact is None or self._inexact is None:
            return self._exact or self._inexact
        if self._exact.value >= self.upper_bound - self.margin:
            return self._exact
        is_nearer = self._would_improve(self._inexact.value, self._exact)
        return self._inexact if is_nearer else self._exact

    @property
    def value(self) -> float:
        """That of the best device; -inf without one."""
        return -math.inf if self.best is None else self.best.value

    @property
    def margin(self) -> float:
        """Objectives that differ by no more than this count as equal."""
        held = self._exact or self._inexact
        return 0.0 if held is None else held.margin

    @property
    def shown_bound(self) -> float:
        """The upper bound, raised to the best value if that passes it only by the margin."""
        bound = min(self.upper_bound, self.problem.value_range[1])
        return float(bound if self.value > bound + self.margin else max(bound, self.value))

    @property
    def is_refuted(self) -> bool:
        """Whether a bound shows that no equilibrium meets the floors."""
        return self.upper_bound == -math.inf

    @property
    def meets_bound(self) -> bool:
        """Whether the best device, exact or not, is worth the upper bound; or there is none."""
        return self.value >= self.upper_bound - self.margin

    @property
    def is_settled(self) -> bool:
        """Whether there is nothing left to search for."""
        if self.best is None:
            return self.is_refuted
        if not self._wants_best:
            return True
        lower_bound = -math.inf if len(self.problem.objective.floors) else self._least.min()
        if self._exact is not None:
            lower_bound = max(lower_bound, self._exact.value)
        apart = max(abs(self.upper_bound - self.value), self.value - lower_bound)
        return bool(apart <= self.margin)

    @property
    def is_constant(self) -> bool:
        """Whether any equilibrium will do, since all seem to be worth the same."""
        slack = defaults.OPTIMIZE_TOLERANCE * self.problem.unit
        least = float(self._least.min())
        return not len(self.problem.objective.floors) and least >= self.upper_bound - slack

    @property
    def near_miss(self) -> Candidate | None:
        """The nearest miss, if it is better than the best device by more than it could buy."""
        if self.best_infeasible is None or self.is_settled:
            return None
        is_far_better = self.best is None or self._worth(self.best_infeasible) > self.value
        return self.best_infeasible if is_far_better else None

    def consider(self, findings: Findings) -> None:
        """Keeps whatever is better than before."""
        for multipliers in findings.multipliers:
            if not multipliers.lets_disobey(self.problem.committed):
                self._take_multipliers(multipliers)
        for candidate in findings.candidates:
            self._take_candidate(candidate._replace(method=findings.method))

    def prefer(self, candidate: Candidate) -> bool:
        """Puts a simpler device in the place of the best, if it is no worse. Says if it has."""
        best = cast(Candidate, self.best)
        candidate = candidate._replace(method=best.method)
        if not candidate.is_accepted or abs(candidate.value - best.value) > self.margin:
            return False
        if best is self._exact and not is_exact(candidate):
            return False
        built = candidate.built()
        self._exact, self._inexact = (built, None) if best is self._exact else (None, built)
        return True

    def peel(self) -> None:
        """Prefers the members of a flow that has few."""
        flow = self.best and self.best.device.members
        if isinstance(flow, Flow) and flow.has_at_most(defaults.FEW_PLANS):
            self.prefer(measure(self.problem, flow.blocks))

    def _take_multipliers(self, multipliers: Multipliers) -> None:
        parts, floors = np.split(multipliers.rows, [len(self._least)])
        most = upper_bound(self.problem, multipliers, self._budget.check)
        if parts.sum() < 0:
            self._least[parts < 0] = np.maximum(self._least[parts < 0], most / parts.sum())
        elif not parts.any():
            if most < 0:
                self.upper_bound = -math.inf
                self.multipliers = multipliers
        elif most / parts.sum() < self.upper_bound:
            if most / parts.sum() >= self.problem.value_range[0] or not floors.any():
                self.upper_bound = float(most / parts.sum())
                self.multipliers = multipliers
            else:  # No play is worth so little.
                self._take_multipliers(multipliers._replace(rows=np.append(0 * parts, floors)))

    def _take_candidate(self, held: Candidate) -> None:
        """Judges by the candidate's sums, and builds it only if it promises to be kept."""
        if held.is_accepted:
            value = held.value
            may_settle = self._wants_best and (
                self._exact is None or value > self._exact.value + self.margin / 2
            )
            is_better = self._would_improve(value, self.best)
            if not is_better and not (may_settle and held.may_be_exact):
                return
            held = held.built()
            if held.is_accepted and may_settle and is_exact(held):
                self._exact = held
            elif held.is_accepted and is_better:
                self._inexact = held
        if held.is_accepted or not held.meets_floors:
            return
        if self.best_infeasible is None or self._worth(held) > self._worth(self.best_infeasible):
            self.best_infeasible = held

    def _would_improve(self, value: float, held: Candidate | None) -> bool:
        if held is None:
            return True
        bound = self.upper_bound
        before = held.value
        if max(value, before) <= bound:  # A distant bound would round the gain away.
            return value - before > self.margin / 2
        return abs(bound - before) - abs(bound - value) > self.margin / 2

    def _worth(self, miss: Candidate) -> float:
        """Its objective, less the most that its violation is likely to have bought."""
        return miss._replace(value=min(miss.value, self.upper_bound)).penalised(MOST_BOUGHT)
