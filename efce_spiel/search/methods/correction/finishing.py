"""Correction as a method."""

import numpy as np

from efce_spiel.equilibrium.compressing.averaging import Block
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.search import tuning
from efce_spiel.search.judge import Judge, Verdict
from efce_spiel.search.methods.correction.newton import Correction
from efce_spiel.search.schedule import WAIT, Request, Search, Steps
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import Forest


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

        judge.offer([Candidate.of("rounded", tree, _rounded(tree.forest, block))], method)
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
    to_beat = problem.to_scaled(judge.value)
    is_outdone = (
        judge.miss is not None and problem.to_scaled(verdict.value) < judge.miss.verdict.merit
    )
    return verdict.merit > to_beat and not verdict.is_accepted and not is_outdone


def _rounded(forest: Forest, block: Block) -> Block:
    """The same members without their unlikely actions, and without the unlikely members."""
    weights, profiles = block
    is_kept = weights >= tuning.ROUNDED_AWAY * weights.max()
    rounded = []
    for profile in profiles[is_kept]:
        behaviour = to_behaviour(forest, profile)
        behaviour[behaviour < tuning.ROUNDED_AWAY] = 0.0
        rounded.append(to_sequence_form(forest, to_behaviour(forest, behaviour)))
    return weights[is_kept], np.array(rounded)
