"""The solver's own dynamics, which reach some equilibrium soon in most games."""

from efce_spiel import defaults
from efce_spiel.search import tuning
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.search.trend import Trend
from efce_spiel.solver.late_play import LatePlay


def play_dynamics(search: Search) -> Steps:
    """Plays until a device is accepted, or play has stalled. In a duel, its bounds are wanted too.

    Without an objective the start is random, as uniform play is often the worst equilibrium.
    """
    problem = search.problem
    seed = None if problem.has_objective else search.seed
    play = LatePlay(problem.game.tree, seed, small_only=problem.has_objective)
    trend = Trend()
    is_gaining = True
    while play.iterations < defaults.MAX_ITERATIONS:
        verdicts = search.judge.offer(play.advance(search.budget), "dynamics")
        trend.note(play.iterations, min(verdict.excess for verdict in verdicts))
        if any(verdict.is_accepted for verdict in verdicts) and not problem.game.is_duel:
            return
        if play.iterations >= tuning.FAIR_TRIAL:
            is_gaining = trend.has_fallen(1 / 4, max(trend.level(), 1.0) ** (-1 / tuning.HORIZON))
        if play.iterations >= tuning.LONG_TRIAL and not trend.has_fallen(1 / 8, tuning.CLEAR_FALL):
            return
        yield _request(play, is_gaining)


def probe_uniform_play(search: Search) -> Steps:
    """Uniform play keeps a game's symmetries, and with them may land at once on an equilibrium.

    That can be one in which nobody listens, so its welfare must match that of the play so far.
    """
    problem = search.problem
    judge = search.judge
    inverse_scales = problem.game.inverse_scales[:-1]
    rival = judge.miss
    play = LatePlay(problem.game.tree, seed=None, small_only=True)
    while play.iterations + play.next_stretch <= tuning.PROBE_ITERATIONS:
        yield _request(play, is_gaining=True)
        last = next(play.advance(search.budget))
        verdict = judge.screen(last)
        if verdict.is_accepted and rival is not None:
            lead = verdict.incentives.values - rival.verdict.incentives.values
            if lead @ inverse_scales >= 0:
                judge.offer([last._replace(name="last iterate from uniform play")], "dynamics")
            return


def _request(play: LatePlay, is_gaining: bool) -> Request:
    iterations = play.next_stretch + tuning.ITERATIONS_PER_OFFER
    return Request(iterations * play.work_per_iteration + tuning.WORK_PER_OFFER, is_gaining)
