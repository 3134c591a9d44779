"""Keeps the best result so far of a search that is cut short."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def leaving_best_on_error(best_so_far: Callable[[], object]) -> Iterator[None]:
    """A context that gives any exception passing through it the attribute `best`.

    That covers Ctrl-C, and equally a timeout that a signal handler raises.
    """
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(Exception):  # The first exception is the one to see.
            error.best = best_so_far()  # type: ignore[attr-defined]
            if error.best is not None:  # type: ignore[attr-defined]
                error.add_note("The best result so far is this exception's attribute `best`.")
        raise
