"""`find_efce`: a good equilibrium, to rounding, by whichever method gets there first.

The dynamics start from a random point, and several parts of their play are measured. If they
stall, they share the work with steering. A tiny game also goes to an exact program, and now and
then its nearest device is corrected.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np
import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compressing.averaging import Block
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.incentives import find_incentives
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.measuring.targets import Target, given_target
from efce_spiel.equilibrium.nearest import Nearest
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.errors import check_count
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.model import Model
from efce_spiel.optimize.steering.correction import Correction
from efce_spiel.optimize.steering.run import SteeringRun, largest_size
from efce_spiel.optimize.trend import Trend
from efce_spiel.runtime.budget import Budget
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.runtime.salvage import leaving_best_on_error
from efce_spiel.solver.late_play import LatePlay
from efce_spiel.solver.solving import Measurement, measurement

_PROBE_ITERATIONS = 72
_FAIR_TRIAL = 1024  # Iterations before a method is said to have stalled.
_TINY_GAME_ITERATIONS = 8192  # After so many, a program is quicker than even steady progress.
_PROGRAM_SIZE = 2500  # In relevant joint sequences. Such a program takes a fraction of a second.
# Steering's first number of members. More land far sooner in a small game, but cost in a large one.
_FIRST_SIZE = 2 * WIDTH
_FIRST_SIZE_IF_CHEAP = 8 * WIDTH
_CHEAP_CELLS = 50_000
_LEADERS_SHARE = 3  # The method that has come closer does this many times the other's work.
_FIRST_CORRECTION = 2e8  # In work. The next is due when that has doubled.
_CORRECTIONS_SHARE = 0.2  # One may take this share of all the work so far.
_LEAST_WORK = 1e9  # Before the whole search is said to have stalled.


@dataclasses.dataclass(frozen=True, eq=False)
class Found:
    """What `find_efce` found.

    Attributes:
        device: the equilibrium; or, if the target was missed, the device that came closest.
        report: `evaluate(device)`.
        converged: whether the report meets the target.
        seconds: the time that the call took, leaving out any compiling.
        history: a `Measurement` of the closest device so far, after each round.
        method: what gave the device, as in "dynamics (last iterate)", "steering (late average)",
            "correction" or "linear program".
        target: what the device was held to.
        stopped_by: "target", "no progress", "max_seconds" or "interrupt"; or "rounding" if the
            payoffs share so large a constant that floating point cannot confirm the default target.
    """

    device: CorrelationDevice
    report: Report
    converged: bool
    seconds: float
    history: list[Measurement] = dataclasses.field(repr=False)
    method: str
    target: Target
    stopped_by: str

    def _repr_html_(self) -> str:
        names = ("converged", "target", "method", "seconds")
        rows = [*((name, getattr(self, name)) for name in names), ("members", len(self.device))]
        return html_table(rows, caption="What find_efce found") + self.report._repr_html_()


def find_efce(
    game: pyspiel.Game | GameTree,
    *,
    target_gap: float | None = None,
    target_dist: float | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Found:
    """Finds an EFCE with few members, for those who do not mind how.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        target_gap: the `efce_gap` to reach, in the game's units.
        target_dist: the same for `efce_dist`. With neither target, each player's part of
            `efce_dist` must reach 1e-10 of that player's own `payoff_scales`.
        max_seconds: when to return the closest device so far. Walking the game and compiling count
            towards it, but are not cut short. Without it, the search ends if it stops improving.
        seed: fixes the random start, and with it which equilibrium is found.
        progress: whether to show a bar; by default, on a terminal.

    Returns:
        The device, its exact report, and which method gave it.

    Raises:
        InvalidInputError: an argument makes no sense.
        KeyboardInterrupt: on Ctrl-C. Its attribute `best` is the `Found` so far, or None.

    Example:
        >>> from efce_spiel import find_efce, load_game
        >>> found = find_efce(load_game("lewis_signaling"))
        >>> found.converged, found.report.values.round(6).tolist()
        (True, [1.0, 1.0])
    """
    budget = Budget(max_seconds)
    stopwatch = Stopwatch()
    target = given_target(target_gap, target_dist)
    seed = check_count("seed", seed)
    tree = GameTree.from_game(game, progress=progress)

    hidden = None if progress is None else not progress
    with ProgressBar(desc="Finding", unit="it", leave=False, disable=hidden) as bar:
        finder = _Finder(Model(tree), target, seed, budget, stopwatch, bar)
        with leaving_best_on_error(lambda: finder.result("interrupt") if finder.history else None):
            finder.run(until_stalled=max_seconds is None)
            return finder.result(budget.spent_limit or "no progress")


class _Finder:
    """One call's search."""

    def __init__(
        self,
        model: Model,
        target: Target | None,
        seed: int,
        budget: Budget,
        stopwatch: Stopwatch,
        bar: ProgressBar,
    ) -> None:
        self._model = model
        self._budget = budget
        self._stopwatch = stopwatch
        self._bar = bar
        self._rng = np.random.default_rng(seed)
        self._nearest = Nearest(model.game, target)
        self._no_objective = Goal.weighted_sum(np.zeros(model.game.num_players))
        self.history: list[Measurement] = []

        self._dynamics = LatePlay(model.tree, seed)
        self._dynamics_trend = Trend()
        self._steering: SteeringRun | None = None
        self._steering_trend = Trend()
        self._is_tiny = model.tree.forest.cell_bounds[-1] <= _PROGRAM_SIZE
        self._has_tried_program = False
        # By method: its nearest small device since the last correction, and that one's excess.
        self._to_correct: dict[str, tuple[Block, float]] = {}
        self._next_correction = _FIRST_CORRECTION
        self._work = 0
        self._overall_trend = Trend()

    def run(self, until_stalled: bool) -> None:
        """Searches until the target is met or the budget is spent."""
        self._play_dynamics()  # Even without any time, so that there is a device.
        is_large = self._dynamics.iterations < _PROBE_ITERATIONS  # Or one stretch would be longer.
        if is_large and self._goes_on():
            self._probe_from_uniform_play()
        while self._goes_on() and not self._dynamics_need_help():
            self._play_dynamics()

        dynamics_due = 0.0
        while self._goes_on() and not (until_stalled and self._is_hopeless()):
            dynamics_lead = self._dynamics_trend.least < self._steering_trend.least
            if self._has_only_dynamics():
                self._play_dynamics()
            elif self._is_tiny and self._is_time_for_program():
                self._solve_program()
            elif self._is_tiny and self._work >= self._next_correction:
                self._correct()
            elif dynamics_due > 0:
                dynamics_due -= self._play_dynamics()
            elif dynamics_lead and self._steering_trend.effort >= _FAIR_TRIAL:
                dynamics_due += self._steer() * _LEADERS_SHARE
            else:
                dynamics_due += self._steer() / _LEADERS_SHARE

    def result(self, stopped_by: str) -> Found:
        """The closest device so far. `stopped_by` is the reason if it misses the target."""
        checked = self._nearest.checked()
        if checked.is_met:
            stopped_by = "target" if checked.is_confirmed else "rounding"
        return Found(
            device=checked.device,
            report=checked.report,
            converged=stopped_by == "target",
            seconds=self._stopwatch.elapsed,
            history=self.history,
            method=checked.method,
            target=checked.target,
            stopped_by=stopped_by,
        )

    def _goes_on(self) -> bool:
        return not self._nearest.is_met and not self._budget.is_spent

    def _dynamics_need_help(self) -> bool:
        trend = self._dynamics_trend
        if trend.effort >= (_TINY_GAME_ITERATIONS if self._is_tiny else defaults.MAX_ITERATIONS):
            return True
        return trend.effort >= _FAIR_TRIAL and trend.has_stalled(growth=4, fall=4)

    def _has_only_dynamics(self) -> bool:
        """The others need the payoffs here. In a large zero-sum duel they would only take time."""
        model = self._model
        return not model.game.payoffs.is_local or (model.is_zero_sum_duel and not self._is_tiny)

    def _is_time_for_program(self) -> bool:
        """Steering does little for two players. With more, it is often quicker than a program."""
        is_due = self._model.game.num_players <= 2 or self._steering_trend.effort >= _FAIR_TRIAL
        return is_due and not self._has_tried_program

    def _is_hopeless(self) -> bool:
        if self._budget.steps >= 3 * defaults.MAX_ITERATIONS:
            return True
        return self._work >= _LEAST_WORK and self._overall_trend.has_stalled(growth=8, fall=2)

    def _play_dynamics(self) -> int:
        dynamics = self._dynamics
        before = dynamics.iterations
        excess = self._offer(dynamics.advance(self._budget), "dynamics")
        self._dynamics_trend.note(dynamics.iterations, excess)
        return self._account((dynamics.iterations - before) * dynamics.work_per_iteration)

    def _probe_from_uniform_play(self) -> None:
        """Uniform play keeps a game's symmetries, and with them may land at once on an equilibrium.

        That can be one in which nobody listens, so its welfare must match that of the seeded play.
        """
        inverse_scales = self._model.inverse_scales[:-1]
        to_beat = self._nearest.incentives.values @ inverse_scales
        probe = LatePlay(self._model.tree, seed=None)
        while self._goes_on() and probe.iterations < _PROBE_ITERATIONS:
            last = next(probe.advance(self._budget))
            incentives = find_incentives(self._model.tree.forest, last.sums)
            if self._nearest.excess_of(incentives) <= 1:
                if incentives.values @ inverse_scales >= to_beat:
                    self._nearest.offer(last, "dynamics (last iterate from uniform play)")
                break
        self._account(probe.iterations * probe.work_per_iteration)

    def _steer(self) -> int:
        run = self._steering
        trend = self._steering_trend
        if run is None or (trend.effort >= 2 * _FAIR_TRIAL and trend.has_stalled(growth=4, fall=2)):
            is_cheap = self._model.tree.forest.cell_bounds[-1] <= _CHEAP_CELLS
            first_size = _FIRST_SIZE_IF_CHEAP if is_cheap else _FIRST_SIZE
            size = min(first_size if run is None else 2 * run.size, largest_size(self._model))
            run = SteeringRun(self._model, "efce", self._no_objective, size, 1.0, self._rng)
            self._steering = run
            self._steering_trend = Trend()

        before = run.iterations
        excess = self._offer(run.advance(self._budget), "steering")
        self._steering_trend.note(run.iterations, excess)
        return self._account((run.iterations - before) * run.work_per_iteration)

    def _correct(self) -> None:
        """Tries to move each method's nearest small device of late onto an equilibrium."""
        self._next_correction = 2 * self._work
        max_work = _CORRECTIONS_SHARE * self._work
        for block, _ in self._to_correct.values():
            correction = Correction(self._model, "efce", self._no_objective, block)
            while self._goes_on() and correction.goes_on(max_work):
                for candidate in correction.step(self._budget):
                    self._nearest.offer(candidate, "correction")
            self._account(correction.work)
        self._to_correct = {}

    def _solve_program(self) -> None:
        self._has_tried_program = True
        from efce_spiel.optimize.search import Search  # It loads SciPy, which takes a while.

        best = Incumbent(self._model, "efce", self._no_objective, self._nearest.safe_distance)
        search = Search(self._model, "programs", program_size=_PROGRAM_SIZE)
        if search.fits_programs(self._budget):
            search.improve(best, self._budget.share(0.5))
        if best.held is not None:
            self._nearest.offer_device(best.held.device, best.held.method)
            self._account(0)

    def _offer(self, candidates: Iterable[Candidate], method: str) -> float:
        """Offers candidates until one meets the target. Returns the least excess among them."""
        excesses = []
        for candidate in candidates:
            excess = self._nearest.offer(candidate, f"{method} ({candidate.name})")
            excesses.append(excess)
            _, to_beat = self._to_correct.get(method, (None, np.inf))
            if candidate.only_block and excess < to_beat:
                self._to_correct[method] = (candidate.only_block, excess)
            if self._nearest.is_met:
                break
        return min(excesses)

    def _account(self, work: int) -> int:
        """Notes a round, and returns its work."""
        self._work += work
        self._overall_trend.note(self._work, self._nearest.excess)
        now = measurement(self._budget.steps, self._stopwatch.elapsed, self._nearest.incentives)
        self.history.append(now)
        self._bar.set_postfix_str(
            f"gap {now.efce_gap:.2e}, dist {now.efce_dist:.2e}", refresh=False
        )
        self._bar.update(now.iterations - self._bar.n)
        return work
