"""The paper's Extend: one batch of infosets of the strategy that a deviation leaves unchanged.

FixedPoint is Extend on every batch, parents first (see `learners.py`).
"""

from efce_spiel.learning.layout import Batch, Layout, cell_row, link_row
from efce_spiel.learning.state import LearnerState
from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    broadcast,
    gather,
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
    shares = batch.work_row
    rates = shares + batch.actions
    inherited = batch.triggers - batch.actions

    # The off-diagonal entries of the paper's W: row `rates + c * actions + a` leads from c to a.
    _inflow(layout, state, batch, shares)
    for source in range(batch.actions):
        weight = (load(state.mixture, batch.sequence_row + source) + MIXTURE_FLOOR) * reach
        for action in range(batch.actions):
            switch = weight * load(state.behaviour, cell_row(batch, action, inherited + source))
            rate = switch + load(state.work, shares + action)
            store(state.work, rates + source * batch.actions + action, rate)

    scale = reach / stationary_distribution(state.work, rates, shares, batch.actions)

    for source in range(batch.actions):
        played = _unless_negligible(scale * load(state.work, shares + source), NEGLIGIBLE_REACH)
        _play(layout, state, batch, source, played)
        fired = (load(state.mixture, batch.sequence_row + source) + MIXTURE_FLOOR) * played
        for action in range(batch.actions):
            flow = fired * load(state.behaviour, cell_row(batch, action, inherited + source))
            store(state.flow, link_row(batch, action, 1 + inherited + source), flow)


@step
def _play(layout: Layout, state: LearnerState, batch: Batch, action: int, weight: Lanes) -> None:
    scatter(state.strategy, action, layout.first_sequence, batch.number, weight, batch.lanes)
    store(state.flow, link_row(batch, action, 0), weight)


@step
def _inflow(layout: Layout, state: LearnerState, batch: Batch, out: int) -> None:
    """The paper's r, to work rows from `out`: what triggers above send to each action."""
    for action in range(batch.actions):
        store(state.work, out + action, broadcast(RATE_FLOOR))
    for trigger in range(batch.triggers - batch.actions):
        arriving = gather(state.flow, (1 + trigger) * WIDTH, layout.parent_link, batch.number)
        arriving = _unless_negligible(arriving, RATE_FLOOR)
        for action in range(batch.actions):
            flow = arriving * load(state.behaviour, cell_row(batch, action, trigger))
            store(state.flow, link_row(batch, action, 1 + trigger), flow)
            store(state.work, out + action, load(state.work, out + action) + flow)


@step
def stationary_distribution(work: Floats, rates: int, out: int, size: int) -> Lanes:
    """Solves a chain with positive rates by Grassmann-Taksar-Heyman elimination.

    The method never subtracts, so it is accurate however unequal the rates are. It overwrites the
    size x size rows from `rates`, ignoring the diagonal, writes a multiple of the distribution to
    the rows from `out`, and returns their sum.
    """
    for last in range(size - 1, 0, -1):
        exits = rates + last * size
        leaving = load(work, exits)
        for target in range(1, last):
            leaving += load(work, exits + target)
        for source in range(last):
            row = rates + source * size
            via_last = load(work, row + last) / leaving
            store(work, row + last, via_last)
            for target in range(last):
                detour = via_last * load(work, exits + target)
                store(work, row + target, load(work, row + target) + detour)

    total = broadcast(1.0)
    store(work, out, total)
    for target in range(1, size):
        share = load(work, rates + target)
        for source in range(1, target):
            share += load(work, out + source) * load(work, rates + source * size + target)
        store(work, out + target, share)
        total += share
    return total


@step
def _unless_negligible(value: Lanes, threshold: float) -> Lanes:
    return where_above(value, threshold, value, 0.0)
