"""Keeps a run on disk as it goes, and takes it up again."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

from efce_spiel import ClassicEFCESolver, EFCESolver, FileFormatError, GameTree, StorageError
from efce_spiel.cli.flags import VARIANTS
from efce_spiel.cli.signals import ignoring_stop_requests
from efce_spiel.cli.status import UsageError
from efce_spiel.cli.streams import say, say_progress

_UNTOUCHED = "It is left as it was; to start afresh, remove it or give another --checkpoint."


class Checkpoint:
    """A solver and its file. `new_solver` makes one with the options on the command line."""

    def __init__(
        self,
        path: str,
        interval: float,
        tree: GameTree,
        new_solver: Callable[[], EFCESolver],
        is_seeded: bool,
    ) -> None:
        self._path = path
        self._interval = interval
        if os.path.exists(path):
            wanted = _settings(new_solver(), is_seeded)  # Dropped at once: it may be large.
            self.solver = self._resume(tree, wanted, is_seeded)
        else:
            self.solver = new_solver()
        self._saved_iterations = self.solver.iterations
        self._saved_at = time.monotonic()

    def _resume(self, tree: GameTree, wanted: dict[str, Any], is_seeded: bool) -> EFCESolver:
        try:
            solver = EFCESolver.load(self._path, tree)
        except FileFormatError as error:
            raise UsageError(f"Cannot resume. {error} {_UNTOUCHED}") from error
        for name, found in _settings(solver, is_seeded).items():
            if found != wanted[name]:
                difference = "another --seed" if name == "seed" else f"--{name}={found}"
                raise UsageError(
                    f"Cannot resume. {self._path} was made with {difference}. "
                    f"Repeat the flags that made it. {_UNTOUCHED}"
                )
        say_progress(f"Resuming {self._path} at iteration {solver.iterations:,}.")
        return solver

    def save(self) -> None:
        if self.solver.iterations != self._saved_iterations:
            self.solver.save(self._path)
            self._saved_iterations = self.solver.iterations

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._interval:
            try:
                self.save()
            except StorageError as error:  # The run is still good, and the next save may work.
                say(f"warning: {error}")
            self._saved_at = time.monotonic()

    @contextlib.contextmanager
    def saving_if_stopped(self) -> Iterator[None]:
        """A signal, a lost cluster and a full disk each leave the solver at a whole iteration."""
        try:
            yield
        except BaseException:
            with ignoring_stop_requests():
                try:
                    self.save()
                except StorageError as error:
                    say(f"error: {error}")
            if self._saved_iterations:
                say(
                    f"{self._path} holds iteration {self._saved_iterations:,}. The same command "
                    "resumes from there."
                )
            raise


def _settings(solver: EFCESolver, is_seeded: bool) -> dict[str, Any]:
    """What must agree, by flag. With no --seed, any will do: the first run drew one at random."""
    options = solver.options
    variant = options.regret_matching if options.regret_matching in VARIANTS else "default"
    if isinstance(solver, ClassicEFCESolver):
        variant = "classic" if options.sampling_key >= 0 else "classic-mixed"
    return {
        "variant": variant,
        "alternating_updates": options.alternating_updates,
        "averaging_power": options.averaging_power,
        "keep_device": options.keep_device,
        "seed": options.sampling_key if is_seeded else None,
    }
