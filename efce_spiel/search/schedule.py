"""Shares work among the methods of a search.

A *method* is a generator. It yields a `Request` before each piece of work, offers what it finds to
the judge, and returns when it is finished or does not apply. Work is an estimate from sizes and
counts, in units of about a nanosecond. No clock enters into it, so a budget can only stop a search,
and never changes its route.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.numerics.compiled import Indices
from efce_spiel.runtime.budget import Budget, BudgetSpentError
from efce_spiel.search import tuning
from efce_spiel.search.judge import Judge, Verdict
from efce_spiel.search.problem import Problem
from efce_spiel.solver.late_play import work_per_iteration

# What to tell the caller of a search that ended unsettled, by what ended it.
ADVICE = {
    "max_seconds": "Raise max_seconds to search for longer.",
    "max_steps": "Raise max_steps to search for longer.",
    "default budget": "The default budget ran out. Give max_seconds to search for longer.",
    "no progress": "The search stopped improving. Another seed may do better.",
    "interrupt": "The search was interrupted.",
    "rounding": "Rounding hides the device's distance. Subtract the payoffs' common constant.",
}


class Request(NamedTuple):
    """The work that a method will do next, and whether its work of late has paid."""

    work: float
    is_gaining: bool = True


WAIT = Request(0.0)  # The method has nothing to do until another has worked.
_START = Request(1.0)
Steps: TypeAlias = Iterator[Request]


@dataclasses.dataclass
class Workspace:
    """What methods leave for each other. It serves all problems that differ only in weights.

    Attributes:
        ruled_out: products that no equilibrium plays; None until they have been looked for.
        constraints: the rows of the linear programs, once one has needed them.
        graph: the plan graph, once it is finished.
        is_broad: whether that has shown signs of exploding.
        has_exploded: whether building it has been given up.
    """

    ruled_out: Indices | None = None
    constraints: Any = None  # The types of these two would load SciPy.
    graph: Any = None
    is_broad: bool = False
    has_exploded: bool = False


class Search(NamedTuple):
    """All that a method is given. The budget is only for counting steps, and for stopping."""

    problem: Problem
    judge: Judge
    budget: Budget
    workspace: Workspace
    seed: int


class Method(NamedTuple):
    """A method, and its share of the work while it is gaining, but not in the lead."""

    start: Callable[[Search], Steps]
    share: float


@dataclasses.dataclass(eq=False)
class _Running:
    """A method under way.

    Attributes:
        clock: the work that it has done, each piece divided by its share at the time.
        merits: those of its last two offers. One alone is too erratic.
    """

    steps: Steps
    share: float
    request: Request = _START
    clock: float = 0.0
    merits: tuple[float, float] = (-math.inf, -math.inf)

    def take_turn(self, judge: Judge) -> bool:
        """Lets it do the work that it has asked for. Returns whether it asks for more."""
        judge.on_offer.append(self._note_merit)
        try:
            self.request = next(self.steps)
        except (StopIteration, BudgetSpentError):
            return False
        finally:
            judge.on_offer.pop()
        return True

    def _note_merit(self, _: str, verdict: Verdict) -> None:
        self.merits = (self.merits[1], verdict.merit)


def default_work(tree: GameTree) -> float:
    """How much a search may do if the caller sets no limit."""
    return max(tuning.DEFAULT_WORK, tuning.DEFAULT_ITERATIONS * work_per_iteration(tree))


def run(search: Search, methods: Sequence[Method], max_work: float = math.inf) -> str:
    """Searches until the judge is satisfied, no method has more to do, or the budget is spent.

    The turn always goes to the method whose clock would be least after it. So a large piece of
    work waits until the others have had their shares of as much.

    Returns:
        What ended the search: "settled", "no progress", "max_work", or a limit of the budget.
    """
    judge = search.judge
    budget = search.budget
    last_work = budget.work + max_work
    running = [_Running(method.start(search), method.share) for method in methods]
    waiting: list[_Running] = []
    while running and not judge.is_settled and not budget.is_spent:
        if budget.work > last_work:
            return "max_work"
        clocks = _clocks_after_a_turn(running, search)
        is_idling = judge.best is not None and not any(m.request.is_gaining for m in running)
        price = tuning.IDLE_PRICE if is_idling else 1
        method = running.pop(clocks.index(min(clocks)))
        method.clock = min(clocks)
        if method.request is not WAIT:
            for other in waiting:  # It has earned no credit by waiting.
                other.clock = max(other.clock, method.clock)
            running += waiting
            waiting = []
        if budget.grants(price * method.request.work) and method.take_turn(judge):
            (waiting if method.request is WAIT else running).append(method)
    return "settled" if judge.is_settled else budget.reached_limit or "no progress"


def _clocks_after_a_turn(running: list[_Running], search: Search) -> list[float]:
    """The leader is the method whose candidates are the most promising of late."""
    leader = max(running, key=lambda method: max(method.merits))
    leads = max(leader.merits) > search.problem.to_scaled(search.judge.value)
    clocks = []
    for method in running:
        share = method.share
        if not method.request.is_gaining:
            share *= tuning.STALLED_SHARE
        if method is leader and leads:
            share *= tuning.LEADING_SHARE
        clocks.append(method.clock + method.request.work / share)
    return clocks
