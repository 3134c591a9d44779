"""The paper's ObserveUtility, for one batch of infosets, children first.

Every trigger has a regret minimizer for its continuation: CFR on the subtree of its infoset
(Algorithm 1). One more, over the triggers, mixes them into their convex hull (Algorithm 2).
"""

from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.tree.compiled import Floats, step
from efce_spiel.tree.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    gather,
    load,
    scatter_add,
    store,
    where_above,
)
from efce_spiel.tree.layout import Batch, Layout, cell_row, link_row

# Regret matching follows any positive regret, however small, so rounding alone would push it off
# an exact equilibrium. Differences below this share of the payoff range count as none.
ROUNDING_NOISE = 2.0**-49


@step
def observe(
    layout: Layout, state: LearnerState, rule: Rule, batch: Batch, utility: Floats, weight: float
) -> None:
    """Updates a batch's regrets, by `weight`, and from them its continuations and mixture."""
    utilities = batch.work_row
    followed = utilities + batch.actions  # By action: what the strategy earns at and below it.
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
    scatter_add(state.value_below, 0, layout.parent_link, batch.number, total, batch.lanes)

    for trigger in range(batch.triggers):
        reach = gather(state.strategy, 0, layout.trigger_sequence, batch.trigger_row + trigger)
        value = _update_continuation(state, rule, batch, trigger, reach * weight)
        if trigger < inherited:
            slot = (1 + trigger) * WIDTH
            scatter_add(
                state.value_below, slot, layout.parent_link, batch.number, value, batch.lanes
            )
        else:
            # At a fixed point the mixture itself gains nothing, so there is no baseline.
            action = trigger - inherited
            gain = reach * value - load(state.work, followed + action)
            gain = where_above(abs(gain), reach * ROUNDING_NOISE, gain * weight, 0.0)
            row = batch.sequence_row + action
            share = _add_regret(
                state.trigger_regret, row, gain, rule.floor, rule.mixture_prediction
            )
            store(state.mixture, row, share)


@step
def _update_continuation(
    state: LearnerState, rule: Rule, batch: Batch, trigger: int, reach: Lanes
) -> Lanes:
    """A step of regret matching for one trigger. Returns the value of its old continuation."""
    value = broadcast(0.0)
    for action in range(batch.actions):
        below = load(state.value_below, link_row(batch, action, 1 + trigger))
        action_value = load(state.work, batch.work_row + action) + below
        value += load(state.behaviour, cell_row(batch, action, trigger)) * action_value

    total = broadcast(0.0)
    for action in range(batch.actions):
        below = _take(state.value_below, link_row(batch, action, 1 + trigger))
        advantage = load(state.work, batch.work_row + action) + below - value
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
    return value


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
