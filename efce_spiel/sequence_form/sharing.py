"""Shares the work on many groups of profiles among threads."""

import itertools
from collections.abc import Callable

from efce_spiel.numerics.compiled import Ints
from efce_spiel.numerics.threads import even_shares, run_together, threads_for


def run_for_groups(
    function: Callable[..., None],
    work_bounds: Ints,
    items: range,
    groups: int,
    arguments: tuple[object, ...],
) -> None:
    """Calls `function(*arguments, start, stop)` on pieces of `items`, on threads if they pay.

    Args:
        function: a kernel that serves every group, and writes only what belongs to its items.
        work_bounds: the running total of the work of the items, for one group.
        items: all that must be done.
        groups: how many times the kernel does that work.
        arguments: what the kernel takes before `start` and `stop`.
    """
    work = work_bounds.item(items.stop) - work_bounds.item(items.start)
    # Waking a helper for one call takes more work to repay than keeping one busy does.
    threads = threads_for(work * groups // 2)
    if threads == 1:
        function(*arguments, items.start, items.stop)
        return
    bounds = even_shares(work_bounds, items.start, items.stop, threads).tolist()
    run_together(function, [(*arguments, *share) for share in itertools.pairwise(bounds)])
