"""Decides when alternating updates, which have no theorem, must give way to simultaneous ones.

While updates alternate, the dynamics take a *look* at the gap each time that the number of
iterations doubles.
"""

from collections.abc import Sequence

_FIRST_LOOK = 64
# Over four doublings, the guaranteed 1 / sqrt(T) pace divides a gap by four.
_DOUBLINGS = 4
_LEAST_FALL = 2.0
_SOLVED = 1e-12  # Of the payoff range: a gap that is only rounding cannot fall.


def next_look(gaps: Sequence[float]) -> int:
    """The iteration at which to measure the gap next, after those in `gaps`."""
    return _FIRST_LOOK * 2 ** len(gaps)


def has_stalled(gaps: Sequence[float], payoff_range: float) -> bool:
    """Whether the last gap is not clearly below those of some doublings ago.

    If this never holds, the gap goes to 0. Once it does, the guarantee for simultaneous updates
    takes over. Comparing with the larger of two old gaps forgives one that was low by luck.
    """
    if len(gaps) < _DOUBLINGS + 2 or gaps[-1] <= _SOLVED * payoff_range:
        return False
    old_gaps = gaps[-_DOUBLINGS - 2 : -_DOUBLINGS]
    return gaps[-1] * _LEAST_FALL > max(old_gaps)
