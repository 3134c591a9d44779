"""The paper's ObserveUtility, for one batch of infosets, children first.

Every trigger has a regret minimizer for its continuation: CFR on the subtree of its infoset
(Algorithm 1). One more, over the triggers, mixes them into their convex hull (Algorithm 2).
"""

import numpy as np

from efce_spiel.learning.layout import Batch, Layout, cell_row, link_row
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    broadcast,
    gather,
    load,
    scatter_add,
    store,
    where_above,
)

# Regret matching follows any positive regret, however small, so rounding alone would push it off
# an exact equilibrium. Differences below this share of the payoff range count as none.
ROUNDING_NOISE = 2.0**-49


@step
def observe(
    layout: Layout, state: LearnerState, rule: Rule, batch: Batch, utility: Floats, weight: float
) -> None:
    """Updates a batch's regrets, by `weight`, and from them its continuations and mixture."""
    # Work rows, by action: the utility, a continuation's value, and what the strategy earns.
    utilities, values, followed = (
        batch.work_row,
        batch.work_row + batch.actions,
        batch.work_row + 2 * batch.actions,
    )
    inherited = batch.triggers - batch.actions

    total = broadcast(0.0)
    for action in range(batch.actions):
        here = gather(utility, action, layout.first_sequence, batch.number)
        here *= state.inverse_scale[batch.player]
        played = gather(state.strategy, action, layout.first_sequence, batch.number)
        earned = played * here + _take(state.value_below, link_row(batch, action, 0))
        store(state.work, utilities + action, here)
        store(state.work, followed + action, earned)
        total += earned
    scatter_add(state.value_below, 0, layout.parent_link, batch.number, total)

    for trigger in range(batch.triggers - 1, -1, -1):  # As batches run: one stream to prefetch.
        row = np.uint64(batch.trigger_row + trigger)
        reach = gather(state.strategy, 0, layout.trigger_sequence, row)
        value = broadcast(0.0)
        # A trigger that never fires has no regret, and changes only to drop its last prediction.
        # Nobody needs its value, so its links stay zero.
        if any_positive(reach) or state.was_reached[row]:
            state.was_reached[row] = any_positive(reach)
            value = _continuation_value(state, batch, trigger, utilities, values)
            _update_continuation(state, rule, batch, trigger, values, value, reach * weight)
            if trigger < inherited:
                slot, needed = (1 + trigger) * WIDTH, where_above(reach, 0.0, value, 0.0)
                scatter_add(state.value_below, slot, layout.parent_link, batch.number, needed)
        if trigger >= inherited:
            # At a fixed point the mixture itself gains nothing, so there is no baseline.
            gain = reach * value - load(state.work, followed + trigger - inherited)
            gain = where_above(abs(gain), reach * ROUNDING_NOISE, gain * weight, 0.0)
            own = batch.sequence_row + trigger - inherited
            share = _add_regret(
                state.trigger_regret, own, gain, rule.floor, rule.mixture_prediction
            )
            store(state.mixture, own, share)


@step
def _continuation_value(
    state: LearnerState, batch: Batch, trigger: int, utilities: int, values: int
) -> Lanes:
    """What a trigger's continuation earns from here on; by action, in the work rows `values`."""
    value = broadcast(0.0)
    for action in range(batch.actions):
        below = _take(state.value_below, link_row(batch, action, 1 + trigger))
        action_value = load(state.work, utilities + action) + below
        store(state.work, values + action, action_value)
        value += load(state.behaviour, cell_row(batch, action, trigger)) * action_value
    return value


@step
def _update_continuation(
    state: LearnerState,
    rule: Rule,
    batch: Batch,
    trigger: int,
    values: int,
    value: Lanes,
    reach: Lanes,
) -> None:
    """A step of regret matching for one trigger's continuation."""
    total = broadcast(0.0)
    for action in range(batch.actions):
        advantage = load(state.work, values + action) - value
        regret = where_above(abs(advantage), ROUNDING_NOISE, reach * advantage, 0.0)
        row = cell_row(batch, action, trigger)
        share = _add_regret(state.regret, row, regret, rule.floor, rule.continuation_prediction)
        store(state.behaviour, row, share)
        total += share

    normaliser = 1.0 / total
    for action in range(batch.actions):
        row = cell_row(batch, action, trigger)
        matched = load(state.behaviour, row) * normaliser
        store(state.behaviour, row, where_above(total, 0.0, matched, 1.0 / batch.actions))


@step
def _add_regret(regrets: Floats, row: int, latest: Lanes, floor: float, prediction: float) -> Lanes:
    """Adds `latest` to a row of regrets. Returns the weight that regret matching now gives it."""
    regret = load(regrets, row) + latest
    regret = where_above(regret, floor, regret, floor)
    store(regrets, row, regret)
    expected = regret + prediction * latest
    return where_above(expected, 0.0, expected, 0.0)


@step
def _take(rows: Floats, row: int) -> Lanes:
    """Reads a row, and clears it for the next iteration."""
    values = load(rows, row)
    store(rows, row, broadcast(0.0))
    return values
