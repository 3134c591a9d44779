"""Runs one stage at a time, and keeps the record."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from efce_spiel.errors import GameTooLargeError
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.search.budget import LANE_SPEED, Budget, BudgetSpentError
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.incumbent import Incumbent
from efce_spiel.search.methods.dynamics import work_per_iteration
from efce_spiel.search.problem import Problem

_DEFAULT_ITERATIONS = 4000  # Of the dynamics. A large game gets as much work, if that is more.
_SECONDS_PER_DRAWING = 0.2

Made = TypeVar("Made")


class Runner:
    """What every search has: a budget, stages that may be dropped, and a progress bar.

    Attributes:
        budget: as given.
        stage: the name of the one that is running.
        figures: what the bar says of the best so far.
        has_lacked_memory: whether a stage has been dropped for that.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.stage = "starting"
        self.figures = ""
        self.has_lacked_memory = False

    @property
    def stopped_by(self) -> str:
        """What ended a search that is not settled."""
        return self.budget.reached_limit or "no progress"

    @contextlib.contextmanager
    def attempt(self, stage: str) -> Iterator[None]:
        """Drops a stage that runs out of time or memory."""
        self.stage = stage
        try:
            yield
        except BudgetSpentError:
            pass
        except (MemoryError, GameTooLargeError):
            self.has_lacked_memory = True

    @contextlib.contextmanager
    def showing(self, title: str, progress: bool | None) -> Iterator[None]:
        """Shows a bar. A thread redraws it, since a stage can go on for long without a pause."""
        hidden = None if progress is None else not progress
        layout = "{desc} |{bar:12}| {elapsed}{postfix}"
        with ProgressBar(
            desc=title, total=1, bar_format=layout, leave=False, disable=hidden
        ) as bar:
            is_done = threading.Event()

            def keep_drawing() -> None:
                while True:
                    left = self.budget.share_left
                    bar.n = 1 - left
                    bar.set_postfix_str(
                        f"{self.stage}, {left:.0%} of the budget left{self.figures}"
                    )
                    if is_done.wait(_SECONDS_PER_DRAWING):
                        return

            drawer = threading.Thread(target=keep_drawing, daemon=True)
            if not bar.disable:
                drawer.start()
            try:
                yield
            finally:
                is_done.set()
                if drawer.is_alive():
                    drawer.join()


class Search(Runner):
    """A search under way. Once it is over, a stage that is called does nothing.

    Attributes:
        problem, seed, method: as given.
        incumbent: holds all that has been found.
        on_findings: is told of each round's, after the incumbent.
        programs: by its class, each program that has been solved.
    """

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        seed: int,
        method: str = "auto",
        wants_best: bool = True,
    ) -> None:
        super().__init__(budget)
        self.problem = problem
        budget.max_work = max(
            budget.max_work, _DEFAULT_ITERATIONS * work_per_iteration(problem.tree) / LANE_SPEED
        )
        self.seed = seed
        self.method = method
        self.incumbent = Incumbent(problem, budget, wants_best)
        self.on_findings: Callable[[Findings], None] = lambda findings: None
        self.programs: dict[type, Any] = {}
        self._is_enough: Callable[[], bool] = lambda: self.incumbent.is_settled

    @property
    def is_over(self) -> bool:
        return self.budget.is_spent or self._is_enough()

    def run(self, stage: str, rounds: Rounds) -> None:
        """Hands a stage's findings to the incumbent, until the stage or the search is over."""
        with self.attempt(stage):
            while not self.is_over and (findings := next(rounds, None)) is not None:
                self.incumbent.consider(findings)
                self.on_findings(findings)

    def make(self, stage: str, function: Callable[..., Made], *arguments: Any) -> Made | None:
        """What a function returns; None if it is cut short, or the search is over."""
        with self.attempt(stage):
            return None if self.is_over else function(*arguments)
        return None

    @contextlib.contextmanager
    def only_until(self, is_enough: Callable[[], bool]) -> Iterator[None]:
        """Within this, the search goes on until a condition holds, even if it is settled."""
        outer = self._is_enough
        self._is_enough = is_enough
        try:
            yield
        finally:
            self._is_enough = outer

    def until(self, is_enough: Callable[[], bool]) -> contextlib.AbstractContextManager[None]:
        """Within this, the search also counts as over once a condition holds."""
        outer = self._is_enough
        return self.only_until(lambda: outer() or is_enough())

    def for_work(self, work: float) -> contextlib.AbstractContextManager[None]:
        """The same, until so much more work has been done."""
        last_work = self.budget.work + work
        return self.until(lambda: self.budget.work > last_work)

    def require_some_result(self) -> None:
        """Raises if memory was too short for any device at all."""
        if self.has_lacked_memory and not (
            self.incumbent.best or self.incumbent.best_infeasible or self.incumbent.is_settled
        ):
            raise GameTooLargeError(
                f"There is not enough memory to search {self.problem.tree.name}. Try a smaller "
                "game, or a machine with more memory."
            )
