"""Stationary distributions of Markov chains whose rates are all positive.

The method is Grassmann-Taksar-Heyman elimination. It removes the last state, sending what entered
that state straight on to where it would have gone, and repeats until one state is left. It then
restores the states in order, each with the share that balances what enters it and what leaves.
It never subtracts, so it is accurate however unequal the rates are.

`solve_in_lanes` solves eight chains, one to a SIMD lane. `solve_alone` solves one, whose states
fill the lanes. Both ignore the diagonal, overwrite the rates, and find a multiple of the answer.
"""

from typing import NamedTuple

from efce_spiel.learning.rows import add_multiple, clear, entry, rows_for, set_entry
from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import WIDTH, Lanes, broadcast, lane_sum, load, store

# States that one pass over the rates removes. With one, the pass would mostly wait for memory.
_BLOCK = 4
# The vectors of a `Chain` other than its rates.
CHAIN_VECTORS = 4 + _BLOCK


class Chain(NamedTuple):
    """Where one chain lies in the work array, as vectors by state (see rows.py)."""

    size: int
    rows: int  # The length of each vector.
    shares: int  # The distribution.
    leaving: int  # The total rate at which each state is left.
    arriving: int  # Scratch.
    kept: int  # 1 for each state in the closed class (see closed_class.py), and 0 for the others.
    exits: int  # `_BLOCK` vectors: where each state that is being removed leads, as probabilities.
    rates: int  # `size` vectors: the rates from each state, padded with zeros.


@step
def chain_at(start: int, size: int) -> Chain:
    """Lays a chain out in `size + CHAIN_VECTORS` vectors, from row `start`."""
    rows = rows_for(size)
    return Chain(
        size=size,
        rows=rows,
        shares=start,
        leaving=start + rows,
        arriving=start + 2 * rows,
        kept=start + 3 * rows,
        exits=start + 4 * rows,
        rates=start + CHAIN_VECTORS * rows,
    )


@step
def rates_from(chain: Chain, source: int) -> int:
    """The vector of the rates from one state."""
    return chain.rates + source * chain.rows


@step
def solve_in_lanes(work: Floats, rates: int, shares: int, size: int) -> Lanes:
    """Solves the chain of each lane, writes its shares to the rows from `shares`, and sums them.

    Row `rates + source * size + target` of `work` holds the rate from `source` to `target`.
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
    store(work, shares, total)
    for target in range(1, size):
        share = load(work, rates + target)
        for source in range(1, target):
            share += load(work, shares + source) * load(work, rates + source * size + target)
        store(work, shares + target, share)
        total += share
    return total


@step
def solve_alone(work: Floats, chain: Chain, size: int) -> float:
    """Solves the chain on its first `size` states, writes `chain.shares`, and sums them."""
    for last in range(size - 1, 0, -_BLOCK):
        # Until a state of the block has its exits they are zero, and rerouting passes it by.
        clear(work, chain.exits, _BLOCK * chain.rows)
        for source in range(last, -1, -1):
            _reroute(work, chain, source, last)
            if source > max(last - _BLOCK, 0):
                _find_exits(work, chain, source, chain.exits + (last - source) * chain.rows)

    total = 0.0
    clear(work, chain.arriving, chain.rows)
    for state in range(size):
        share = 1.0
        if state > 0:
            share = entry(work, chain.arriving, state) / entry(work, chain.leaving, state)
        set_entry(work, chain.shares, state, share)
        add_multiple(work, chain.arriving, share, rates_from(chain, state), rows_for(size))
        total += share
    return total


@step
def _find_exits(work: Floats, chain: Chain, state: int, exits: int) -> None:
    """Writes to `exits` the probability that `state` is left for each earlier state."""
    rows = rows_for(state)
    add_multiple(work, exits, 1.0, rates_from(chain, state), rows)
    for later in range(state, rows * WIDTH):
        set_entry(work, exits, later, 0.0)

    total = broadcast(0.0)
    for row in range(rows):
        total += load(work, exits + row)
    leaving = lane_sum(total)
    set_entry(work, chain.leaving, state, leaving)
    for row in range(rows):
        store(work, exits + row, load(work, exits + row) / leaving)


@step
def _reroute(work: Floats, chain: Chain, source: int, last: int) -> None:
    """Sends on what goes from `source` to the block, whose state k is `last - k`."""
    rates = rates_from(chain, source)
    exits0 = chain.exits
    exits1 = exits0 + chain.rows
    exits2 = exits1 + chain.rows
    exits3 = exits2 + chain.rows
    # The final block may be short. Its missing states have no exits, so any index will do.
    state1 = max(last - 1, 0)
    state2 = max(last - 2, 0)
    state3 = max(last - 3, 0)

    # Each state is entered directly, or through those of the block that are removed before it.
    into0 = entry(work, rates, last)
    into1 = entry(work, rates, state1) + into0 * entry(work, exits0, state1)
    into2 = entry(work, rates, state2) + into0 * entry(work, exits0, state2)
    into2 += into1 * entry(work, exits1, state2)
    into3 = entry(work, rates, state3) + into0 * entry(work, exits0, state3)
    into3 += into1 * entry(work, exits1, state3) + into2 * entry(work, exits2, state3)

    for row in range(rows_for(last)):
        detours = into0 * load(work, exits0 + row) + into1 * load(work, exits1 + row)
        detours += into2 * load(work, exits2 + row) + into3 * load(work, exits3 + row)
        store(work, rates + row, load(work, rates + row) + detours)
