"""The paper's ObserveUtility, for one batch of infosets, children first.

Every trigger has a regret minimizer for its continuation: CFR on the subtree of its infoset
(Algorithm 1). One more, over the triggers, mixes them into their convex hull (Algorithm 2).
The CCE has one trigger and so no mixture, which leaves plain CFR.
"""

import numpy as np

from efce_spiel.learning.layout import (
    Batch,
    Layout,
    cell_row,
    has_children,
    has_own_triggers,
    link_row,
)
from efce_spiel.learning.rows import entry, set_entry
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    broadcast,
    gather,
    load,
    magnitude,
    prefetch,
    scatter_add,
    store,
    where_above,
)

# Regret matching follows any positive regret, however small, so rounding alone would push it off
# an exact equilibrium. Differences below this share of the payoff range count as none.
ROUNDING_NOISE = 2.0**-49
_CACHED_CELLS = 2**16  # So few stay in the processor's cache from one iteration to the next.
_ROWS_AHEAD = 32  # Updating so many rows takes about as long as memory takes to answer.


@step
def observe(
    layout: Layout, state: LearnerState, rule: Rule, batch: Batch, utility: Floats, weight: float
) -> None:
    """Updates a batch's regrets, by `weight`, and from them its continuations and mixture."""
    # Work rows, by action: the utility, a continuation's value, and what the strategy earns.
    utilities = batch.work_start
    values = utilities + batch.actions
    followed = values + batch.actions
    for action in range(batch.actions):
        here = gather(utility, action, layout.first_sequence, batch.number)
        store(state.work, utilities + action, here * state.inverse_scale[batch.player])
    if has_own_triggers(batch):
        _sum_earnings(layout, state, batch, utilities, followed)

    for row in range(batch.trigger_rows - 1, -1, -1):  # As batches run: one stream to prefetch.
        if len(state.regret) > _CACHED_CELLS:
            _prefetch_cells(state, batch, row)
        triggers = np.uint64(batch.trigger_start + row)
        reach = broadcast(1.0)  # CFR's one trigger always fires.
        if has_own_triggers(batch):
            reach = gather(state.strategy, 0, layout.trigger_sequence, triggers)
        value = broadcast(0.0)
        # A trigger that never fires has no regret, and changes only to drop its last prediction.
        # Nobody needs its value, so its links stay zero.
        if any_positive(reach) or state.was_reached[triggers]:
            state.was_reached[triggers] = any_positive(reach)
            value = _continuation_value(state, batch, row, utilities, values)
            _update_continuation(state, rule, batch, row, values, value, reach * weight)
            if row < batch.inherited_rows:
                slot = (1 + row) * WIDTH
                needed = where_above(reach, 0.0, value, 0.0)
                scatter_add(state.value_below, slot, layout.parent_link, batch.number, needed)
        if row >= batch.own_row:
            # At a fixed point the mixture itself gains nothing, so there is no baseline.
            gain = reach * value - load(state.work, followed + row - batch.own_row)
            gain = where_above(magnitude(gain), reach * ROUNDING_NOISE, gain * weight, 0.0)
            own = batch.sequence_start + row - batch.own_row
            prediction = rule.mixture_prediction
            share = _add_regret(state.trigger_regret, own, gain, rule.negative_discount, prediction)
            store(state.mixture, own, share)


@step
def _sum_earnings(
    layout: Layout, state: LearnerState, batch: Batch, utilities: int, followed: int
) -> None:
    """Writes to `followed` what obeying each own trigger earns, and tells the parents the sum."""
    total = broadcast(0.0)
    for action in range(batch.actions):
        here = load(state.work, utilities + action)
        played = gather(state.strategy, action, layout.first_sequence, batch.number)
        earned = played * here + _take(state.value_below, link_row(batch, action, 0))
        store(state.work, followed + action, earned)
        total += earned
    scatter_add(state.value_below, 0, layout.parent_link, batch.number, total)

    if batch.is_coarse:
        store(state.work, followed, total)
    elif batch.is_lone:
        # Each action's earnings move to the lane of its trigger, over rows that are already read.
        for action in range(batch.actions):
            earnings = entry(state.work, followed + action, 0)
            set_entry(state.work, followed, batch.own_lane + action, earnings)


@step
def _prefetch_cells(state: LearnerState, batch: Batch, row: int) -> None:
    """Asks for the cells that come soon. Skipping rows defeats the processor's own guesses."""
    for action in range(batch.actions):
        soon = cell_row(batch, action, row) - _ROWS_AHEAD
        prefetch(state.behaviour, soon)
        prefetch(state.regret, soon)


@step
def _continuation_value(
    state: LearnerState, batch: Batch, row: int, utilities: int, values: int
) -> Lanes:
    """What a row of triggers' continuations earn from here on; by action, in the rows `values`."""
    value = broadcast(0.0)
    for action in range(batch.actions):
        action_value = load(state.work, utilities + action)
        if has_children(batch):
            action_value += _take(state.value_below, link_row(batch, action, 1 + row))
        store(state.work, values + action, action_value)
        value += load(state.behaviour, cell_row(batch, action, row)) * action_value
    return value


@step
def _update_continuation(
    state: LearnerState,
    rule: Rule,
    batch: Batch,
    row: int,
    values: int,
    value: Lanes,
    reach: Lanes,
) -> None:
    """A step of regret matching for the continuations of a row of triggers."""
    total = broadcast(0.0)
    for action in range(batch.actions):
        advantage = load(state.work, values + action) - value
        regret = where_above(magnitude(advantage), ROUNDING_NOISE, reach * advantage, 0.0)
        cells = cell_row(batch, action, row)
        share = _add_regret(
            state.regret, cells, regret, rule.negative_discount, rule.continuation_prediction
        )
        store(state.behaviour, cells, share)
        total += share

    normaliser = 1.0 / total
    for action in range(batch.actions):
        cells = cell_row(batch, action, row)
        matched = load(state.behaviour, cells) * normaliser
        store(state.behaviour, cells, where_above(total, 0.0, matched, 1.0 / batch.actions))


@step
def _add_regret(
    regrets: Floats, row: int, latest: Lanes, discount: float, prediction: float
) -> Lanes:
    """Adds `latest` to a row of regrets. Returns the weight that regret matching now gives it."""
    regret = load(regrets, row) + latest
    regret = where_above(regret, discount * regret, regret, discount * regret)  # The larger.
    store(regrets, row, regret)
    expected = regret + prediction * latest
    return where_above(expected, 0.0, expected, 0.0)


@step
def _take(rows: Floats, row: int) -> Lanes:
    """Reads a row, and clears it for the next iteration."""
    values = load(rows, row)
    store(rows, row, broadcast(0.0))
    return values
