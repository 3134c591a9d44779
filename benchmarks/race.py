"""How long each solver takes, from a loaded game, to bring `efce_gap` down to some targets.

Doubts go the rivals' way. They are not charged for recording or measuring their play, and they
finish as soon as any weighting of it meets a target. We are charged for all that our calls do.
Targets and gaps are shares of the payoff range.
"""

import dataclasses
import math
import statistics
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pyspiel

from benchmarks import costs, rivals
from benchmarks.empirical_play import EmpiricalPlay, best_weighting, next_mark
from benchmarks.games import make_game
from benchmarks.measuring import numba_threads, timed
from efce_spiel import EFCESolver, GameTree, Result, find_efce

FINDER = "find_efce"
SOLVER = "EFCESolver"

_DECISIVE_RATIO = 11  # Shows a tenfold lead, with a little to spare.
_SPARE_SECONDS = 2.0  # A short budget is up to doubled, as the run may be quicker when replayed.
_AMPLE_RATIO = 100  # A rival that has taken this many times our seconds has shown enough.
_LEAST_BUDGET = 0.1
_REPEAT_BELOW_SECONDS = 1.0
_SHORT_ITERATION_SECONDS = 1e-3


class Rules(NamedTuple):
    """The settings of the races on one game.

    Attributes:
        targets: the gaps to reach. Each makes a race.
        rivals: their names. The likely winners should come first.
        our_seconds: the budget of each of our runs.
        rival_seconds: how long a rival may go on, even if the tenfold ratio is decided sooner.
        longest_seconds: when a rival is stopped, even if that ratio is still undecided.
        repeats: how many samples are taken of a short time.
        any_size: whether slow rivals are run on large games too.
    """

    targets: list[float]
    rivals: list[str]
    our_seconds: float
    rival_seconds: float
    longest_seconds: float
    repeats: int
    any_size: bool


@dataclasses.dataclass(frozen=True)
class Attempt:
    """One solver's run towards one target. Unless it has `finished`, its times are lower bounds."""

    solver: str
    finished: bool
    iterations: int
    setup_seconds: float
    playing_seconds: float
    relative_gap: float  # For a rival, the lowest on the way.
    method: str | None = None  # A rival's best weighting, or what gave `find_efce` its device.

    @property
    def seconds(self) -> float:
        """The time with the set-up included."""
        return self.setup_seconds + self.playing_seconds


@dataclasses.dataclass(frozen=True)
class Race:
    """Every attempt at one target on one game. `not_run` names rivals too slow for its size."""

    game: str
    nodes: int
    target: float
    finder: Attempt
    solver: Attempt
    rivals: list[Attempt]
    not_run: list[str]

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Race":
        """A race as an earlier run wrote it."""
        attempts: dict[str, Any] = {
            "finder": Attempt(**fields["finder"]),
            "solver": Attempt(**fields["solver"]),
            "rivals": [Attempt(**rival) for rival in fields["rivals"]],
        }
        return cls(**fields | attempts)


class Lead(NamedTuple):
    """The rival to beat, and the seconds that no rival undercut; a lower bound unless exact."""

    attempt: Attempt
    seconds: float
    is_exact: bool


Clock = Callable[[Attempt], float]


def with_setup(attempt: Attempt) -> float:
    """The clock that a user feels."""
    return attempt.seconds


def without_setup(attempt: Attempt) -> float:
    """The clock that starts once a rival is built, or once we have walked the game."""
    return attempt.playing_seconds


def lead(attempts: list[Attempt], clock: Clock = with_setup) -> Lead:
    """The first rival to finish or, if none did, the one that came closest.

    A rival that was stopped sooner might have been about to finish, so the bound is its time.
    """
    soonest = min(attempts, key=clock)
    finishers = [attempt for attempt in attempts if attempt.finished]
    closest = min(attempts, key=lambda attempt: attempt.relative_gap)
    best = min(finishers, key=clock, default=closest)
    return Lead(best, clock(soonest), soonest.finished)


def run_races(game_name: str, rules: Rules) -> list[Race]:
    """One race for each target, on one thread. A single run of each rival serves them all."""
    game = make_game(game_name)
    with numba_threads(1):
        costs.warm_up_searches()
        tree = GameTree.from_game(game, progress=False)
        EFCESolver(tree).solve(max_iterations=1, progress=False)  # It may need other kernels.
        names = rivals.fit_for(tree, rules.rivals, rules.any_size)
        not_run = [name for name in rules.rivals if name not in names]
        rivals.warm_up(names)

        races = []
        for target in rules.targets:
            finder = our_attempt(FINDER, game, target, rules.our_seconds)
            solver = our_attempt(SOLVER, game, target, rules.our_seconds)
            races.append(Race(game_name, tree.num_nodes, target, finder, solver, [], not_run))
        budgets = {race.target: rival_budget(race.finder, rules) for race in races}
        for name in names:
            earlier = {race.target: race.rivals for race in races}
            attempts = rival_attempts(name, tree, budgets, earlier)
            for race in races:
                race.rivals.append(_undisturbed(attempts[race.target], game))
        return [_timed_again(race, game, rules) for race in races]


def our_attempt(name: str, game: pyspiel.Game, target: float, max_seconds: float) -> Attempt:
    """Runs `find_efce` or `EFCESolver.solve`, with default settings but for the target."""
    tree, setup = timed(GameTree.from_game, game, progress=False)
    scale = tree.payoff_range or 1.0
    limits: dict[str, Any] = {"target_gap": target * scale, "max_seconds": max_seconds}

    def run() -> Result:
        if name == FINDER:
            return find_efce(tree, **limits, progress=False)
        return EFCESolver(tree).solve(**limits, progress=False)

    result, playing = timed(run)
    method = result.method if name == FINDER else None
    gap = result.report.efce_gap / scale
    iterations = result.history[-1].iterations
    return Attempt(name, gap <= target, iterations, setup, playing, gap, method)


def rival_budget(ours: Attempt, rules: Rules) -> float:
    """The seconds that a rival gets: enough to tell whether we are ten times sooner."""
    if not ours.finished:
        return ours.seconds  # No lead can be shown, but a loss can.
    decisive = max(_DECISIVE_RATIO * ours.seconds, _LEAST_BUDGET)
    decisive += min(decisive, _SPARE_SECONDS)
    ample = min(_AMPLE_RATIO * ours.seconds, rules.rival_seconds)
    return min(max(decisive, ample), rules.longest_seconds)


def rival_attempts(
    name: str, tree: GameTree, budgets: dict[float, float], earlier: dict[float, list[Attempt]]
) -> dict[float, Attempt]:
    """Runs a rival once, for as long as any target is unmet and has time left.

    Args:
        name: the rival.
        tree: the game.
        budgets: the seconds allowed for each target.
        earlier: other rivals' attempts at each target. One that finished can cut the time short.

    Returns:
        The rival's attempt at each target.
    """
    play = EmpiricalPlay(name, tree)
    setup = play.setup_seconds
    limits = {
        target: min(budget, _when_beaten(setup, earlier.get(target, [])))
        for target, budget in budgets.items()
    }
    attempts: dict[float, Attempt] = {}
    lowest_gap = math.inf
    while True:
        play.advance(next_mark(play.iterations), max(limits.values()))
        measurements = play.measure()
        weighting = best_weighting(measurements)
        gap = measurements[weighting].efce_gap / (tree.payoff_range or 1.0)
        if gap < lowest_gap:
            lowest_gap = gap
            method = weighting

        playing = play.seconds - setup
        for target in list(limits):
            finished = lowest_gap <= target
            attempts[target] = Attempt(
                name, finished, play.iterations, setup, playing, lowest_gap, method
            )
            if finished:
                del limits[target]
        if all(play.seconds >= limit for limit in limits.values()):
            return attempts


def _when_beaten(setup: float, earlier: Iterable[Attempt]) -> float:
    """When a rival that took `setup` seconds to start is behind a finisher by both clocks."""
    times = [
        max(attempt.seconds, setup + attempt.playing_seconds)
        for attempt in earlier
        if attempt.finished
    ]
    beaten = min(times, default=math.inf)
    # With a margin, because the leader is timed again and may then come out slower.
    return beaten + min(beaten, _REPEAT_BELOW_SECONDS)


def _undisturbed(attempt: Attempt, game: pyspiel.Game) -> Attempt:
    """A rival's attempt, or a replay of it with nobody reading its policies, if that is quicker.

    Reading a rival evicts it from the processor's caches, which shows in short iterations.
    """
    if attempt.playing_seconds > _SHORT_ITERATION_SECONDS * attempt.iterations:
        return attempt
    return min(attempt, _replay(game, attempt), key=with_setup)


def _timed_again(race: Race, game: pyspiel.Game, rules: Rules) -> Race:
    """Medians for the short runs that decide the race, sampled in turn."""
    deciding = [race.finder, race.solver]
    if race.rivals:
        deciding += [min(race.rivals, key=clock) for clock in (with_setup, without_setup)]
    samples: dict[Attempt, list[Attempt]] = {
        attempt: [] for attempt in deciding if attempt.seconds < _REPEAT_BELOW_SECONDS
    }
    for _ in range(rules.repeats):
        for attempt, taken in samples.items():
            if attempt.solver in rivals.RIVALS:
                taken.append(_replay(game, attempt))
            else:
                taken.append(our_attempt(attempt.solver, game, race.target, rules.our_seconds))

    def settled(attempt: Attempt) -> Attempt:
        if attempt not in samples:
            return attempt
        taken = samples[attempt]
        return dataclasses.replace(
            attempt,
            finished=attempt.finished and all(sample.finished for sample in taken),
            setup_seconds=statistics.median(sample.setup_seconds for sample in taken),
            playing_seconds=statistics.median(sample.playing_seconds for sample in taken),
        )

    return dataclasses.replace(
        race,
        finder=settled(race.finder),
        solver=settled(race.solver),
        rivals=[settled(attempt) for attempt in race.rivals],
    )


def _replay(game: pyspiel.Game, attempt: Attempt) -> Attempt:
    rival, setup = timed(rivals.RIVALS[attempt.solver].start, game)

    def play() -> None:
        for _ in range(attempt.iterations):
            rival.iterate()

    _, playing = timed(play)
    return dataclasses.replace(attempt, setup_seconds=setup, playing_seconds=playing)
