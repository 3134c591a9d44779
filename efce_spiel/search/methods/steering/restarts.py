"""Steering as a method. Too few members cost value, and so can a bad start, so it tries again."""

import numpy as np

from efce_spiel.search import tuning
from efce_spiel.search.methods.steering.run import SteeringRun, largest_size, work_per_iteration
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.search.trend import Trend


def steer(search: Search, size: int) -> Steps:
    """Plays runs of `size` members and more, until a few in a row have improved on nothing."""
    game = search.problem.game
    rng = np.random.default_rng([search.seed, size])
    failures = 0
    while failures < tuning.STEERING_PATIENCE:
        size = min(size, largest_size(game))
        work_per_member = len(game.tree.forest.infoset_of) * tuning.WORK_PER_ENTRY
        yield Request(size * (work_per_member + tuning.WORK_PER_CALL))
        before = search.judge.value
        yield from _play(search, SteeringRun(search.problem, size, rng))
        if search.judge.value > before + _resolution(search):
            failures = 0
        else:
            failures += 1
        size *= tuning.STEERING_GROWTH


def _play(search: Search, run: SteeringRun) -> Steps:
    """Plays a run until it seems unable to improve on the best device."""
    problem = search.problem
    judge = search.judge
    work = work_per_iteration(problem.game, run.size)
    demerits = Trend()
    while run.iterations < tuning.MAX_STEERING_ITERATIONS:
        for _ in range(tuning.STRETCHES_PER_ROUND):
            yield Request((run.next_stretch + 1) * work + tuning.WORK_PER_OFFER)
            run.play_stretch(search.budget)
            if search.budget.is_spent:
                break
        verdicts = judge.offer(run.candidates(), "steering")
        nearest = min(verdicts, key=lambda verdict: verdict.violation)
        run.opponent.adapt(run.iterations, nearest)
        demerits.note(run.iterations, -max(verdict.merit for verdict in verdicts))
        if run.iterations < max(tuning.FAIR_TRIAL, 2 * run.opponent.raised_at):
            continue

        is_nearing = run.opponent.violations.has_fallen(1 / 4, tuning.CLEAR_FALL)
        rise = abs(demerits.level(1 / 2) - demerits.level()) if problem.has_objective else 0.0
        hope = max(map(judge.hope, verdicts)) + 2 * rise
        if hope <= problem.to_scaled(judge.value + _resolution(search)):
            return
        has_landed = nearest.is_accepted or not is_nearing
        if has_landed and problem.unit * rise <= _resolution(search):
            return


def _resolution(search: Search) -> float:
    """A difference in the objective that the tolerance could buy says nothing about a run."""
    problem = search.problem
    tolerance = problem.tolerance.distance / (problem.game.scales[:-1].max() or 1.0)
    return problem.unit * max(min(tolerance, 1.0), tuning.FINEST_RESOLUTION)
