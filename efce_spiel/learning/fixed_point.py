"""The paper's Extend: one batch of infosets of the strategy that a deviation leaves unchanged.

At an infoset, that strategy is the stationary distribution of a Markov chain on the actions. The
rate from action c to action a, an off-diagonal entry of the paper's matrix W, is

    mixture[c] * reach * behaviour[a, trigger c]  +  inflow[a],

where the inflow, the paper's r, is what triggers above the infoset send to a. FixedPoint is Extend
on every batch, parents first (see learners.py).

A coarse trigger does not see the recommendation, so the rate to an action is the same from every
source. The strategy is in proportion to those rates, and there is no chain to solve.
"""

from efce_spiel.learning.chains import Chain, chain_at, rates_from, solve_in_lanes
from efce_spiel.learning.closed_class import solve_on_closed_class
from efce_spiel.learning.layout import (
    Batch,
    Layout,
    cell_row,
    has_children,
    has_own_triggers,
    link_row,
)
from efce_spiel.learning.rows import clear, entry, set_entry
from efce_spiel.learning.state import LearnerState
from efce_spiel.numerics.compiled import step
from efce_spiel.numerics.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    broadcast,
    gather,
    lane_sum,
    load,
    scatter,
    store,
    where_above,
)

# Reach probabilities below this become 0, so that their products never go denormal.
NEGLIGIBLE_REACH = 1e-30
# Added to every lambda. When no trigger has regret the mixture is thus uniform, as regret matching
# asks, and otherwise the addition is far below rounding.
MIXTURE_FLOOR = 1e-60
# Added to every rate. Most chains are reducible, and any stationary distribution will do: this
# picks one without a branch. It is far below any rate that the two constants above allow.
RATE_FLOOR = 1e-130


@step
def extend(layout: Layout, state: LearnerState, batch: Batch) -> None:
    """Sets the strategy at a batch's sequences, and the flows that its children will read."""
    reach = gather(state.flow, 0, layout.parent_link, batch.number)
    if not any_positive(reach):  # The triggers' flows go stale, but below they meet only zeros.
        for action in range(batch.actions):
            _play(layout, state, batch, action, reach)
        return

    inflow = batch.work_start
    rates = inflow + batch.actions
    _sum_inflow(layout, state, batch, inflow, RATE_FLOOR)
    for source in range(batch.actions):
        weight = (load(state.mixture, batch.sequence_start + source) + MIXTURE_FLOOR) * reach
        for action in range(batch.actions):
            switch = weight * load(state.behaviour, cell_row(batch, action, batch.own_row + source))
            rate = switch + load(state.work, inflow + action)
            store(state.work, rates + source * batch.actions + action, rate)

    shares = inflow  # Those rows are free again.
    scale = reach / solve_in_lanes(state.work, rates, shares, batch.actions)

    for source in range(batch.actions):
        played = _unless_negligible(scale * load(state.work, shares + source), NEGLIGIBLE_REACH)
        _play(layout, state, batch, source, played)
        if has_children(batch):
            fired = (load(state.mixture, batch.sequence_start + source) + MIXTURE_FLOOR) * played
            _send_down(state, batch, batch.own_row + source, fired)


@step
def extend_coarse(layout: Layout, state: LearnerState, batch: Batch) -> None:
    """The same as `extend`, for triggers that fire before the recommendation is seen."""
    reach = gather(state.flow, 0, layout.parent_link, batch.number)
    shares, first_share = state.behaviour, batch.cell_start  # CFR plays its one continuation.
    scale = reach
    if has_own_triggers(batch) and any_positive(reach):
        shares, first_share = state.work, batch.work_start
        _sum_inflow(layout, state, batch, first_share, RATE_FLOOR)
        fired = (load(state.mixture, batch.sequence_start) + MIXTURE_FLOOR) * reach
        _send_down(state, batch, batch.own_row, fired)
        total = broadcast(0.0)
        for action in range(batch.actions):
            switch = fired * load(state.behaviour, cell_row(batch, action, batch.own_row))
            rate = switch + load(shares, first_share + action)
            store(shares, first_share + action, rate)
            total += rate
        scale = reach / total

    for action in range(batch.actions):
        played = scale * load(shares, first_share + action)
        _play(layout, state, batch, action, _unless_negligible(played, NEGLIGIBLE_REACH))


@step
def extend_lone(layout: Layout, state: LearnerState, batch: Batch) -> None:
    """The same as `extend`, for a lone infoset."""
    reach = state.flow[layout.parent_link[batch.number, 0]]
    if reach == 0.0:
        for action in range(batch.actions):
            _play(layout, state, batch, action, broadcast(0.0))
        return

    inflow = batch.work_start
    chain = chain_at(inflow + batch.actions, batch.actions)
    _sum_inflow(layout, state, batch, inflow, RATE_FLOOR / WIDTH)  # The lanes will be added up.
    _write_rates(state, batch, chain, inflow, reach)
    first_sequence = layout.first_sequence[batch.number, 0]
    for action in range(batch.actions):  # The last strategy is a good guess at the next.
        set_entry(state.work, chain.shares, action, state.strategy[first_sequence + action])

    scale = reach / solve_on_closed_class(state.work, chain)

    # What each trigger sends down, in its own lane. Inherited triggers may share the first row.
    fired = inflow
    own_rows = batch.trigger_rows - batch.own_row
    clear(state.work, fired, own_rows)
    if batch.own_lane > 0:
        store(state.work, fired, _arriving(layout, state, batch, batch.own_row))
    for source in range(batch.actions):
        played = scale * entry(state.work, chain.shares, source)
        if played <= NEGLIGIBLE_REACH:
            played = 0.0
        _play(layout, state, batch, source, broadcast(played))
        lane = batch.own_lane + source
        weight = entry(state.mixture, batch.sequence_start, lane) + MIXTURE_FLOOR
        set_entry(state.work, fired, lane, weight * played)
    if has_children(batch):
        for row in range(own_rows):
            _send_down(state, batch, batch.own_row + row, load(state.work, fired + row))


@step
def _write_rates(
    state: LearnerState, batch: Batch, chain: Chain, inflow: int, reach: float
) -> None:
    """Fills in the chain of a lone infoset, from the work rows that `_sum_inflow` wrote."""
    for action in range(batch.actions):
        set_entry(state.work, chain.arriving, action, lane_sum(load(state.work, inflow + action)))

    for source in range(batch.actions):
        place = batch.own_lane + source
        weight = (entry(state.mixture, batch.sequence_start, place) + MIXTURE_FLOOR) * reach
        cells = cell_row(batch, 0, batch.own_row + place // WIDTH)
        rates = rates_from(chain, source)
        store(state.work, rates + chain.rows - 1, broadcast(0.0))  # For the padding.
        for action in range(batch.actions):
            switch = weight * entry(state.behaviour, cells + action, place % WIDTH)
            set_entry(state.work, rates, action, switch + entry(state.work, chain.arriving, action))
        # Not 0, where products of two floors would collect, and go denormal in a third product.
        set_entry(state.work, rates, source, RATE_FLOOR)


@step
def _sum_inflow(layout: Layout, state: LearnerState, batch: Batch, out: int, floor: float) -> None:
    """Writes the inflow plus `floor` to a work row for each action, and passes the flows down."""
    for action in range(batch.actions):
        store(state.work, out + action, broadcast(floor))
    for row in range(batch.inherited_rows):
        arriving = _arriving(layout, state, batch, row)
        for action in range(batch.actions):
            flow = arriving * load(state.behaviour, cell_row(batch, action, row))
            store(state.flow, link_row(batch, action, 1 + row), flow)
            store(state.work, out + action, load(state.work, out + action) + flow)


@step
def _arriving(layout: Layout, state: LearnerState, batch: Batch, row: int) -> Lanes:
    """What a row of inherited triggers sends to the batch's infosets."""
    flow = gather(state.flow, (1 + row) * WIDTH, layout.parent_link, batch.number)
    return _unless_negligible(flow, RATE_FLOOR)


@step
def _send_down(state: LearnerState, batch: Batch, row: int, fired: Lanes) -> None:
    """Divides the flow of a row of triggers among the actions, as their continuations do."""
    for action in range(batch.actions):
        flow = fired * load(state.behaviour, cell_row(batch, action, row))
        store(state.flow, link_row(batch, action, 1 + row), flow)


@step
def _play(layout: Layout, state: LearnerState, batch: Batch, action: int, weight: Lanes) -> None:
    scatter(state.strategy, action, layout.first_sequence, batch.number, weight, batch.infosets)
    store(state.flow, link_row(batch, action, 0), weight)


@step
def _unless_negligible(value: Lanes, threshold: float) -> Lanes:
    return where_above(value, threshold, value, 0.0)
