"""Correction as a method."""

from efce_spiel.search import tuning
from efce_spiel.search.judge import Judge, Verdict
from efce_spiel.search.methods.correction.newton import Correction
from efce_spiel.search.schedule import WAIT, Request, Search, Steps


def correct_misses(search: Search) -> Steps:
    """Takes each method's most promising miss in turn. What comes of it is credited to that one."""
    judge = search.judge
    tree = search.problem.game.tree
    while True:
        yield Request(tuning.WORK_PER_CORRECTION + tuning.ITERATIONS_PER_OFFER * tree.payoffs.work)
        while not judge.uncorrected:
            yield WAIT
        method = next(iter(judge.uncorrected))
        block, verdict = judge.uncorrected.pop(method)
        if not _is_worth_correcting(judge, verdict):
            continue

        correction = Correction(search.problem, block)
        while correction.is_promising and _is_worth_correcting(judge, verdict):
            yield Request(correction.next_work)
            if corrected := correction.step(search.budget):
                [verdict] = judge.offer(corrected, method)
        judge.uncorrected.pop(method, None)  # It may be what has just been given up.


def _is_worth_correcting(judge: Judge, verdict: Verdict) -> bool:
    """Whether it would then be the best device, or would prove the best optimal by being exact."""
    if judge.meets_bound(verdict):
        return True
    problem = judge.problem
    may_win = judge.hope(verdict) > problem.to_scaled(judge.value)
    is_outdone = (
        judge.miss is not None and problem.to_scaled(verdict.value) < judge.miss.verdict.merit
    )
    return may_win and not verdict.is_accepted and not is_outdone
