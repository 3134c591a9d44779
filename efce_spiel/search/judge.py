"""The judge, who keeps the best of what the stages offer, and says when the search is over.

A device is *accepted* if it is within the tolerance. That proves nothing: in a centipede, one piece
of bad advice in a billion plays can hold up the whole ladder. The optimum *seems* to be found once
an upper bound meets a lower one, which comes from an exact device or holds for every equilibrium.
Unless the game is too large for it, the checker must then agree.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Literal, cast

import numpy as np

from efce_spiel import defaults
from efce_spiel.certificates.exact_game import FEW_PLANS, ExactGame, Json
from efce_spiel.certificates.rounding import NotSimpleError, Rounding
from efce_spiel.equilibrium.measuring.scales import payoff_magnitudes
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.search.bounds import Multipliers, upper_bound
from efce_spiel.search.budget import DEFAULT_WORK, Budget
from efce_spiel.search.candidates import MOST_BOUGHT, Candidate, build, is_exact, measure
from efce_spiel.search.offers import Offer
from efce_spiel.search.problem import Problem
from efce_spiel.search.referee import Referee

# The work of a check, for each node of the game, each monomial, and each of the checker's ticks.
_WORK_PER_NODE = 8000
_WORK_PER_MONOMIAL = 700
_WORK_PER_TICK = 3000
_QUICK_CHECK = 6e7  # About a fifth of a second.
_WILD = 1e10

Wants = Literal["any", "best", "proof"]


class Judge:
    """Keeps the best device, the nearest miss and the best bounds, all in the game's units.

    Args:
        problem: what is asked.
        budget: it limits the judge's own work too.
        wants: "any" equilibrium; the "best"; or a "proof" of that, however large the game.

    Attributes:
        upper_bound: no exact equilibrium that meets the floors has a greater objective.
        multipliers: those that gave it; or else, that refute the floors.
        miss: the most promising device that was not accepted, but met the floors.
        is_settled: whether there is nothing left to search for.
    """

    def __init__(self, problem: Problem, budget: Budget, wants: Wants = "best") -> None:
        self.problem = problem
        self.upper_bound = math.inf
        self.multipliers: Multipliers | None = None
        self.miss: Candidate | None = None
        self.is_settled = False
        self._budget = budget
        self._first_work = budget.work
        self._wants = wants
        self._referee: Referee | None = None
        self._least = np.full(len(problem.objective.parts), -math.inf)  # In every equilibrium.
        self._is_refuted = False
        self._has_long_fractions = False
        self._exact: Candidate | None = None
        self._inexact: Candidate | None = None
        self._checked: Candidate | None = None  # The referee's device.
        self._rounded: tuple[object, object] = (None, None)  # What was last tried on it.

    @property
    def best(self) -> Candidate | None:
        """The accepted device whose value is nearest the upper bound; of equals, an exact one."""
        if self.is_infeasible:
            return None
        if self.is_settled and self.is_checked:
            return self._checked
        if self._exact is None or self._inexact is None:
            return self._exact or self._inexact
        if self._exact.value >= self.upper_bound - self.margin:
            return self._exact
        is_nearer = self._would_improve(self._inexact.value, self._exact)
        return self._inexact if is_nearer else self._exact

    @property
    def value(self) -> float:
        """That of the best device; -inf without one."""
        if self.is_checked and not self._is_refuted:
            return float(self.referee().upper_bound)
        return -math.inf if self.best is None else self.best.value

    @property
    def margin(self) -> float:
        """Objectives that differ by no more than this count as equal."""
        held = self._exact or self._inexact
        return 0.0 if held is None else held.margin

    @property
    def shown_bound(self) -> float:
        """The upper bound, raised to the best value if that passes it only by the margin."""
        if self.is_infeasible:
            return -math.inf
        if self.is_checked:
            return self.value
        bound = min(self.upper_bound, self.problem.value_range[1])
        return float(bound if self.value > bound + self.margin else max(bound, self.value))

    @property
    def is_optimal(self) -> bool:
        """Whether the best device is proved to be as good as the best exact equilibrium."""
        if not self.is_settled or self.best is None:
            return False
        return self.is_checked or self.best.is_confirmed

    @property
    def meets_bound(self) -> bool:
        """Whether the best device, exact or not, is worth the upper bound; or there is none."""
        return self._is_refuted or self.value >= self.upper_bound - self.margin

    @property
    def is_constant(self) -> bool:
        """Whether any equilibrium will do, since all seem to be worth the same."""
        slack = defaults.OPTIMIZE_TOLERANCE * self.problem.unit
        least = float(self._least.min())
        return not len(self.problem.objective.floors) and least >= self.upper_bound - slack

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no equilibrium meets the floors."""
        return self.is_settled and self._is_refuted

    @property
    def is_checked(self) -> bool:
        """Whether the referee holds a proof."""
        return self._referee is not None and self._referee.is_proof

    @property
    def is_tiny(self) -> bool:
        """Whether a check takes only a moment."""
        return self.check_work <= _QUICK_CHECK

    @property
    def is_small(self) -> bool:
        """Whether it is tiny, or a check should take no longer than the search has."""
        passes = 1
        if self._exact is not None and not self._exact.device.members.is_pure:
            passes = len(self._exact.device)
        searched = self._budget.work - self._first_work
        is_quick = self.is_tiny or passes * self.check_work <= searched
        return is_quick and not self._has_long_fractions

    @property
    def must_check(self) -> bool:
        """Whether only the checker may say what is proved."""
        if self._wants != "best":
            return self._wants == "proof"
        return self.is_small or (self.can_check and self._is_wild)

    @property
    def _is_wild(self) -> bool:
        """Whether a payoff is so large that floats cannot show what a tiny one gains."""
        return any(payoff_magnitudes(self.problem.tree) > _WILD * self.problem.least_payoffs[:-2])

    @property
    def can_check(self) -> bool:
        """Whether a check is worth trying, if floating point proves nothing."""
        return self._wants == "proof" or self.check_work <= DEFAULT_WORK / 2

    @property
    def needs_fractions(self) -> bool:
        """Whether a program that has not settled the search is worth solving exactly."""
        return self.must_check or (self.meets_bound and self.can_check)

    @property
    def check_work(self) -> float:
        """About what the checker needs."""
        return _WORK_PER_NODE * self.problem.tree.num_nodes + _WORK_PER_MONOMIAL * self.problem.size

    @property
    def near_miss(self) -> Candidate | None:
        """The nearest miss, if it is better than the best device by more than it could buy."""
        if self.miss is None or self.is_settled:
            return None
        is_far_better = self.best is None or self._worth(self.miss) > self.value
        return self.miss if is_far_better else None

    def referee(self) -> Referee:
        """The first call walks the game again."""
        if self._referee is None:
            made = self.problem.made
            budget = self._budget
            if ExactGame not in made:
                made[ExactGame] = ExactGame(
                    self.problem.tree, lambda: budget.charge(_WORK_PER_TICK)
                )
            self._referee = Referee(self.problem, made[ExactGame])
        return self._referee

    def read_small_game(self) -> None:
        """Gives the programs a table in which no payoff has been lost to rounding."""
        if self.is_tiny and not self.problem.made:
            self.problem.table = self.referee().exact.table()

    def consider(self, offer: Offer) -> None:
        """Takes what is new in an offer, and sees whether that settles the search."""
        for multipliers in offer.multipliers:
            self._take_multipliers(multipliers)
        for candidate in offer.candidates:
            self._take_candidate(candidate._replace(method=offer.method))
        if offer.exact_device is not None:
            self._take_exact_device(offer.exact_device, offer.method)
        if offer.exact_bound is not None and not self.is_checked:
            self._take_exact_bound(offer.exact_bound)

        if self._wants == "any":
            self.is_settled = self.best is not None
        elif self.is_checked:
            self.is_settled = True
            self._is_refuted = self.referee().upper_bound == -math.inf
        elif self.seems_settled:
            self.is_settled = not self.must_check or self._checker_agrees()
        elif self.meets_bound and self.can_check:
            self.is_settled = self._checker_agrees()

    @contextlib.contextmanager
    def trying_fractions(self) -> Iterator[None]:
        """Limits an exact solve, once floats have settled the search.

        Fractions can grow so long that no check would be quick. The game then counts as large.
        """
        budget = self._budget
        if self.seems_settled and self._wants == "best" and not self._is_wild:
            budget.work_for_long_fractions = 2 * _QUICK_CHECK  # Their check takes far longer.
        try:
            yield
        finally:
            self._has_long_fractions |= budget.work_for_long_fractions < 0
            budget.work_for_long_fractions = math.inf
        if self._has_long_fractions and not self.is_settled:
            self.is_settled = self.seems_settled and not self.must_check

    def prefer(self, candidate: Candidate) -> bool:
        """Puts a simpler device in the place of the best, if it is no worse. Says if it has."""
        best = cast(Candidate, self.best)
        candidate = candidate._replace(method=best.method)
        if not candidate.is_accepted or abs(candidate.value - best.value) > self.margin:
            return False
        if best is self._checked:
            if candidate.part == "marginals":
                return self._take_exact_device(self.referee().marginals(), best.method)
            return self._round_device(candidate.built())
        if best is self._exact and not is_exact(candidate):
            return False
        built = candidate.built()
        self._exact, self._inexact = (built, None) if best is self._exact else (None, built)
        return True

    def peel(self) -> None:
        """Prefers the members of a flow that has few."""
        flow = self.best and self.best.device.members
        if isinstance(flow, Flow) and flow.has_at_most(FEW_PLANS):
            self.prefer(measure(self.problem, flow.blocks))

    @property
    def seems_settled(self) -> bool:
        """Whether the search is over as far as floating point can tell."""
        if self._is_refuted or self.best is None:
            return self._is_refuted
        lower_bound = -math.inf if len(self.problem.objective.floors) else self._least.min()
        if self._exact is not None:
            lower_bound = max(lower_bound, self._exact.value)
        apart = max(abs(self.upper_bound - self.value), self.value - lower_bound)
        return bool(apart <= self.margin)

    def _checker_agrees(self) -> bool:
        """The true figures are often the simple fractions that are near those in floats."""
        referee = self.referee()
        tried_multipliers, tried_device = self._rounded
        self._rounded = (self.multipliers, self.best)
        if self.multipliers is not None and self.multipliers is not tried_multipliers:
            with contextlib.suppress(NotSimpleError):
                self._take_exact_bound(referee.rounded(self.multipliers, Rounding(is_simple=True)))
        if self.best is not None and self.best is not tried_device and not referee.is_proof:
            self._round_device(self.best)
        if referee.is_proof:
            return True
        will_do = self._wants != "proof" and self.best is not None and self.best.is_confirmed
        return will_do and self.is_constant and referee.is_constant()

    def _round_device(self, held: Candidate) -> bool:
        try:
            device = Rounding(is_simple=True).device(self.referee().exact, held.device)
        except NotSimpleError:
            return False
        return self._take_exact_device(device, held.method)

    def _take_exact_device(self, device: Json, method: str) -> bool:
        referee = self.referee()
        if not referee.consider_device(device):
            return False
        built = build(self.problem.tree, referee.exact.read_device(device))
        self._checked = measure(self.problem, built)._replace(method=method)
        self._take_candidate(self._checked)
        return True

    def _take_exact_bound(self, bound: Json) -> None:
        referee = self.referee()
        referee.consider_bound(bound)
        if referee.upper_bound == -math.inf:
            self._is_refuted = True
        elif referee.upper_bound < self.upper_bound:
            self.upper_bound = float(referee.upper_bound)

    def _take_multipliers(self, multipliers: Multipliers) -> None:
        parts, floors = np.split(multipliers.rows, [len(self._least)])
        most = upper_bound(self.problem, multipliers, self._budget.check)
        if parts.sum() < 0:
            self._least[parts < 0] = np.maximum(self._least[parts < 0], most / parts.sum())
        elif not parts.any():
            if most < 0:
                self._is_refuted = True
                self.multipliers = multipliers
        elif most / parts.sum() < self.upper_bound and not self._is_refuted:
            if most / parts.sum() >= self.problem.value_range[0] or not floors.any():
                self.upper_bound = float(most / parts.sum())
                self.multipliers = multipliers
            else:  # No play is worth so little.
                self._take_multipliers(multipliers._replace(rows=np.append(0 * parts, floors)))

    def _take_candidate(self, held: Candidate) -> None:
        """Judges by the candidate's sums, and builds it only if it promises to be kept."""
        if held.is_accepted:
            value = held.value
            may_be_proof = self._wants != "any" and (
                self._exact is None or value > self._exact.value + self.margin / 2
            )
            is_better = self._would_improve(value, self.best)
            if not is_better and not (may_be_proof and held.may_be_exact):
                return
            held = held.built()
            if held.is_accepted and may_be_proof and is_exact(held):
                self._exact = held
            elif held.is_accepted and is_better:
                self._inexact = held
        if held.is_accepted or not held.meets_floors:
            return
        if self.miss is None or self._worth(held) > self._worth(self.miss):
            self.miss = held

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
