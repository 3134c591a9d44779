"""Keeps a run of `solve` on disk as it goes, and takes it up again."""

import time
from argparse import Namespace
from typing import Any

from efce_spiel import (
    ClassicEFCESolver,
    EFCESolver,
    FileFormatError,
    GameTree,
    Result,
    StorageError,
    defaults,
)
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.console import Status, UsageError, say

_UNTOUCHED = "It is left as it was; to start afresh, remove it or give another --checkpoint."


def resume(flags: Namespace, tree: GameTree, fresh: EFCESolver) -> EFCESolver:
    """The checkpoint's solver, which must be of this game and have the options of a `fresh` one."""
    try:
        solver = EFCESolver.load(flags.checkpoint, tree)
    except FileFormatError as error:
        raise UsageError(f"Cannot resume. {error} {_UNTOUCHED}") from error
    if difference := _difference(solver, flags, fresh):
        raise UsageError(f"Cannot resume. {flags.checkpoint} was made {difference}. {_UNTOUCHED}")
    return solver


def _difference(solver: EFCESolver, flags: Namespace, fresh: EFCESolver) -> str | None:
    """How `solver` was made otherwise, as in "with --variant=plus"; None if it was not."""
    found, wanted = solver.options, fresh.options
    variant = found.regret_matching.replace(defaults.REGRET_MATCHING, "default")
    if isinstance(solver, ClassicEFCESolver):
        variant = "classic" if found.sampling_key >= 0 else "classic-mixed"
    if variant != (flags.variant or "default"):
        return f"with --variant={variant}"
    for name in ("concept", "alternating_updates", "averaging_power", "keep_device", "seed"):
        if (value := getattr(found, name)) != getattr(wanted, name):
            return f"without --{name}" if value is None else f"with --{name}={value}"
    # Without --seed, the classic solver drew its key at random, so any key will do.
    if flags.seed is not None and found.sampling_key != wanted.sampling_key:
        return "with another --seed"
    return None


def solve_with_checkpoints(
    solver: EFCESolver, limits: dict[str, Any], flags: Namespace, answer: Answer
) -> Result:
    """Runs the solver within `limits`. Saves as it goes, at the end, and on any exception."""
    path, interval = flags.checkpoint, flags.checkpoint_seconds
    interval = defaults.CHECKPOINT_SECONDS if interval is None else interval
    saved_at = time.monotonic()

    def save_if_due() -> None:
        nonlocal saved_at
        if time.monotonic() - saved_at >= interval:
            try:
                solver.save(path)
            except StorageError as error:  # The run is still good, and the next save may work.
                say(f"warning: {error}")
            saved_at = time.monotonic()

    if "max_iterations" in limits:  # The library's budget is for one call, ours for the whole run.
        limits = limits | {"max_iterations": max(limits["max_iterations"] - solver.iterations, 0)}
    try:
        result = solver.solve(**limits, callback=save_if_due)
        with answer.attempt("checkpoint", path):
            solver.save(path)
        if answer.status is Status.INTERRUPTED:
            raise KeyboardInterrupt  # The signal cut that save short, so it must be made again.
        return result
    except BaseException:
        # A signal, a lost cluster and a full disk each leave the solver at a whole iteration.
        with answer.attempt("checkpoint"):
            solver.save(path)
            say(f"{path} holds iteration {solver.iterations:,}. The same command resumes from it.")
        raise
