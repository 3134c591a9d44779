"""Solves a large chain on the states that matter, where it can be proved that no others do.

Regret matching often leaves a *closed class*: a set of states that only the floors of
fixed_point.py lead out of. Finding one takes time quadratic in the states, and elimination cubic.

Dropping the other states moves the distribution by at most the rate at which the class leaks,
times the longest expected time to come back to one chosen state of it, the *anchor*. They are
dropped only if that product is negligible. With two closed classes it is not, and then the whole
chain is solved, so that the floors choose between the classes as they do in a small chain.
"""

import math

from efce_spiel.learning.chains import Chain, rates_from, solve_alone
from efce_spiel.learning.rows import add_multiple, clear, entry, set_entry
from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import broadcast, lane_sum, load

# Below this many states, looking for a closed class costs as much as it can save.
_FEWEST_STATES = 24
# A rate below this share of the fastest is a leak. The choice affects only speed.
_LEAK = 1e-45
# The most that each layer of `_returns_soon` may add to the error of the distribution.
_NEGLIGIBLE_SHARE = 1e-31
_MOST_LAYERS = 8


@step
def solve_on_closed_class(work: Floats, chain: Chain) -> float:
    """Writes a multiple of the stationary distribution to `chain.shares`, and returns its sum.

    On entry `chain.shares` holds a guess at the distribution, which affects only speed and
    rounding. So does the diagonal of the rates, which should be tiny.
    """
    size = _count_states_that_matter(work, chain)
    if size < chain.size:
        _pack_rates(work, chain)
    total = solve_alone(work, chain, size)
    if size < chain.size:
        _unpack_shares(work, chain, size)
    return total


@step
def _count_states_that_matter(work: Floats, chain: Chain) -> int:
    """If the count is less than all, `chain.kept` marks those states."""
    if chain.size < _FEWEST_STATES:
        return chain.size
    fastest = _sum_leaving_rates(work, chain)
    anchor = _choose_anchor(work, chain)
    size = _keep_reachable(work, chain, anchor, _LEAK * fastest)
    if size == chain.size:
        return size

    leak = 0.0
    for state in range(chain.size):
        if entry(work, chain.kept, state) == 0.0:
            leak += entry(work, chain.arriving, state)
    return size if _returns_soon(work, chain, anchor, leak) else chain.size


@step
def _sum_leaving_rates(work: Floats, chain: Chain) -> float:
    """Fills in `chain.leaving`, and returns its largest entry."""
    fastest = 0.0
    for state in range(chain.size):
        total = broadcast(0.0)
        for row in range(chain.rows):
            total += load(work, rates_from(chain, state) + row)
        leaving = lane_sum(total)
        set_entry(work, chain.leaving, state, leaving)
        fastest = max(fastest, leaving)
    return fastest


@step
def _choose_anchor(work: Floats, chain: Chain) -> int:
    """A state that is hardly ever left if there is one, or else one that the guess favours."""
    anchor = 0
    best_score = 0.0
    for state in range(chain.size):
        likelihood = entry(work, chain.shares, state) + _NEGLIGIBLE_SHARE
        score = likelihood / entry(work, chain.leaving, state)
        if score > best_score:
            anchor = state
            best_score = score
    return anchor


@step
def _keep_reachable(work: Floats, chain: Chain, anchor: int, least_rate: float) -> int:
    """Marks and counts the states that `anchor` leads to, by rates above `least_rate`.

    Afterwards `chain.arriving` holds the total rate from those states to each other one.
    """
    clear(work, chain.kept, chain.rows)
    clear(work, chain.arriving, chain.rows)
    set_entry(work, chain.arriving, anchor, math.inf)
    count = 0
    previous_count = -1
    while count > previous_count:
        previous_count = count
        for state in range(chain.size):
            is_new = entry(work, chain.kept, state) == 0.0
            if is_new and entry(work, chain.arriving, state) > least_rate:
                set_entry(work, chain.kept, state, 1.0)
                add_multiple(work, chain.arriving, 1.0, rates_from(chain, state), chain.rows)
                count += 1
    return count


@step
def _returns_soon(work: Floats, chain: Chain, anchor: int, leak: float) -> bool:
    """Whether what leaks surely spends a negligible share of the time away from `anchor`.

    States are settled in layers, outwards from the anchor. Let `flow` bound the flow from the
    settled states to the others. As much must flow back, so states that lead back at some rate
    hold at most `flow / rate` of the probability. What leaves those states then adds to `flow`.
    """
    settled = chain.shares  # The guess has served its purpose.
    layer = chain.arriving
    clear(work, settled, chain.rows)
    set_entry(work, settled, anchor, 1.0)
    unsettled = chain.size - 1
    flow = leak
    for _ in range(_MOST_LAYERS):
        clear(work, layer, chain.rows)
        growth = 0.0
        for state in range(chain.size):
            if entry(work, settled, state) > 0.0:
                continue
            rate_back = _rate_into(work, chain, state, settled)
            if flow <= _NEGLIGIBLE_SHARE * rate_back:
                set_entry(work, layer, state, 1.0)
                growth = max(growth, entry(work, chain.leaving, state) / rate_back)
                unsettled -= 1
        if unsettled == 0 or growth == 0.0:
            break
        add_multiple(work, settled, 1.0, layer, chain.rows)
        flow += flow * growth
    return unsettled == 0


@step
def _rate_into(work: Floats, chain: Chain, source: int, marked: int) -> float:
    """The total rate from `source` to the states at which the vector `marked` is 1."""
    total = broadcast(0.0)
    for row in range(chain.rows):
        total += load(work, rates_from(chain, source) + row) * load(work, marked + row)
    return lane_sum(total)


@step
def _pack_rates(work: Floats, chain: Chain) -> None:
    """Makes the kept states the first ones. No rate moves to a later place, so none is lost."""
    packed_source = 0
    for source in range(chain.size):
        if entry(work, chain.kept, source) == 0.0:
            continue
        packed_target = 0
        for target in range(chain.size):
            rate = entry(work, rates_from(chain, source), target)
            set_entry(work, rates_from(chain, packed_source), packed_target, rate)
            # Without a branch: the rate to a dropped state is overwritten by the next one.
            packed_target += entry(work, chain.kept, target) > 0.0
        packed_source += 1


@step
def _unpack_shares(work: Floats, chain: Chain, packed: int) -> None:
    """Moves the `packed` shares back to the places of their states."""
    for state in range(chain.size - 1, -1, -1):
        share = 0.0
        if entry(work, chain.kept, state) > 0.0:
            packed -= 1
            share = entry(work, chain.shares, packed)
        set_entry(work, chain.shares, state, share)
