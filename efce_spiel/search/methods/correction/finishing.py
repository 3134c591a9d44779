"""Correction as a method."""

import numpy as np

from efce_spiel.equilibrium.compressing.averaging import Block
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.search import tuning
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
        if verdict.merit <= search.problem.to_scaled(judge.value):
            continue

        judge.offer([Candidate.of("rounded", tree, _rounded(tree.forest, block))], method)
        correction = Correction(search.problem, block)
        while correction.is_promising and not verdict.is_accepted:
            yield Request(correction.next_work, correction.is_gaining)
            if corrected := correction.step(search.budget):
                [verdict] = judge.offer(corrected, method)
        judge.uncorrected.pop(method, None)  # It may be what has just been given up.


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
