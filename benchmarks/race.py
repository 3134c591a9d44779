"""How long each solver takes, from a loaded game, to bring `efce_gap` down to a target.

Doubts go the rivals' way. They are not charged for recording or measuring their play, and they
finish as soon as any weighting of it meets the target. We are charged for all that `solve` does.
"""

import dataclasses
import math
import statistics
from collections.abc import Callable, Iterable
from typing import NamedTuple

import pyspiel

from benchmarks import costs, rivals
from benchmarks.empirical_play import EmpiricalPlay, best_weighting
from benchmarks.games import make_game
from benchmarks.measuring import numba_threads, timed
from efce_spiel import EFCESolver, GameTree

_OUR_MAX_SECONDS = 300.0
_PATIENCE = 100  # A rival that has taken this many times our seconds has shown enough.
_REPEAT_BELOW_SECONDS = 1.0

Progress = tuple[tuple[float, float], ...]  # (seconds with set-up, relative gap)


class Rules(NamedTuple):
    relative_gap: float
    rivals: list[str]
    max_seconds: float  # For each rival; but never less than we took.
    repeats: int
    any_size: bool


@dataclasses.dataclass(frozen=True)
class Attempt:
    """One solver's run. Unless it has `finished`, its times are lower bounds."""

    solver: str
    finished: bool
    iterations: int
    setup_seconds: float
    playing_seconds: float
    relative_gap: float  # For a rival, the lowest on the way.
    weighting: str | None = None

    @property
    def seconds(self) -> float:
        return self.setup_seconds + self.playing_seconds


@dataclasses.dataclass(frozen=True)
class Race:
    game: str
    nodes: int
    ours: Attempt
    attempts: list[Attempt]
    not_run: list[str]
    our_progress: Progress = ()

    def our_seconds_to(self, relative_gap: float) -> float | None:
        return next((seconds for seconds, gap in self.our_progress if gap <= relative_gap), None)


class Lead(NamedTuple):
    """The rival to beat, and the seconds that no rival undercut; a lower bound unless exact."""

    attempt: Attempt
    seconds: float
    is_exact: bool


def with_setup(attempt: Attempt) -> float:
    return attempt.seconds


def without_setup(attempt: Attempt) -> float:
    return attempt.playing_seconds


def lead(attempts: list[Attempt], clock: Callable[[Attempt], float]) -> Lead:
    """The first to finish or, if none did, the one that came closest.

    A rival that was stopped sooner might have been about to finish, so the bound is its time.
    """
    soonest = min(attempts, key=clock)
    finishers = [attempt for attempt in attempts if attempt.finished]
    closest = min(attempts, key=lambda attempt: attempt.relative_gap)
    return Lead(min(finishers, key=clock, default=closest), clock(soonest), soonest.finished)


def run_race(game_name: str, rules: Rules) -> Race:
    game = make_game(game_name)
    with numba_threads(1):
        costs.warm_up_ours()
        ours, tree, progress = our_attempt(game, rules.relative_gap)
        names = rivals.fit_for(tree, rules.rivals, rules.any_size)
        rivals.warm_up(names)
        budget = max(min(_PATIENCE * ours.seconds, rules.max_seconds), ours.seconds)
        attempts: list[Attempt] = []
        for name in names:
            finishers = [attempt for attempt in attempts if attempt.finished]
            attempts.append(rival_attempt(name, tree, rules.relative_gap, budget, finishers))
        ours, attempts = _timed_again(game, ours, attempts, rules)
    not_run = [name for name in rules.rivals if name not in names]
    return Race(game_name, tree.num_nodes, ours, attempts, not_run, progress)


def our_attempt(game: pyspiel.Game, relative_gap: float) -> tuple[Attempt, GameTree, Progress]:
    solver, setup = timed(EFCESolver, game)
    scale = solver.tree.payoff_range or 1.0
    result, playing = timed(
        lambda: solver.solve(relative_gap * scale, max_seconds=_OUR_MAX_SECONDS, progress=False)
    )
    gap = result.report.efce_gap / scale
    attempt = Attempt(rivals.OURS, result.converged, result.iterations, setup, playing, gap)
    progress = tuple((setup + point.seconds, point.efce_gap / scale) for point in result.history)
    return attempt, solver.tree, progress


def rival_attempt(
    name: str, tree: GameTree, relative_gap: float, budget: float, finishers: Iterable[Attempt] = ()
) -> Attempt:
    """Plays until the target is met, the budget is spent, or a finisher leads by both clocks."""
    play = EmpiricalPlay(name, tree)
    setup = play.setup_seconds
    beaten = min((max(f.seconds, setup + f.playing_seconds) for f in finishers), default=math.inf)
    # With a margin, because the leader is timed again and may then come out slower.
    beaten += min(beaten, _REPEAT_BELOW_SECONDS)
    gap, weighting = math.inf, ""
    for measurements in play.history(math.inf, min(budget, beaten)):
        best = best_weighting(measurements)
        latest = measurements[best].efce_gap / (tree.payoff_range or 1.0)
        gap, weighting = min((gap, weighting), (latest, best))
        if gap <= relative_gap:
            break
    playing = play.seconds - setup
    return Attempt(name, gap <= relative_gap, play.iterations, setup, playing, gap, weighting)


def _timed_again(
    game: pyspiel.Game, ours: Attempt, attempts: list[Attempt], rules: Rules
) -> tuple[Attempt, list[Attempt]]:
    """Medians for the short runs that decide the race, in turn and with nobody reading the rivals.

    Reading a rival evicts it from the processor's caches, which shows in short iterations.
    """
    leaders = {min(attempts, key=clock) for clock in (with_setup, without_setup) if attempts}
    samples: dict[Attempt, list[tuple[float, float]]] = {
        attempt: [] for attempt in (ours, *leaders) if attempt.seconds < _REPEAT_BELOW_SECONDS
    }
    for _ in range(rules.repeats):
        for attempt, taken in samples.items():
            if attempt is ours:
                again = our_attempt(game, rules.relative_gap)[0]
                taken.append((again.setup_seconds, again.playing_seconds))
            else:
                taken.append(_replay(game, attempt))

    def settled(attempt: Attempt) -> Attempt:
        if attempt not in samples:
            return attempt
        setup, playing = map(statistics.median, zip(*samples[attempt], strict=True))
        return dataclasses.replace(attempt, setup_seconds=setup, playing_seconds=playing)

    return settled(ours), [settled(attempt) for attempt in attempts]


def _replay(game: pyspiel.Game, attempt: Attempt) -> tuple[float, float]:
    rival, setup = timed(rivals.RIVALS[attempt.solver].start, game)

    def play() -> None:
        for _ in range(attempt.iterations):
            rival.iterate()

    return setup, timed(play)[1]
