"""Keeps a run on disk as it goes, and takes it up again."""

import os
import time
from typing import Any

from efce_spiel import EFCESolver, FileFormatError, GameTree, SolveResult, StorageError
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.status import UsageError
from efce_spiel.cli.output.streams import say, say_progress
from efce_spiel.cli.signals import ignoring_stop_requests
from efce_spiel.cli.subcommands.variants import Variant

_UNTOUCHED = "It is left as it was; to start afresh, remove it or give another --checkpoint."


class Checkpoint:
    """A solver and its file. The solver is read from the file if that exists, and is new if not.

    Args:
        path: the file.
        interval: the seconds between two saves.
        tree: the game.
        variant: the solver that the command line asks for.

    Raises:
        UsageError: the file holds anything but a solver of this game and variant.
    """

    def __init__(self, path: str, interval: float, tree: GameTree, variant: Variant) -> None:
        self._path = path
        if os.path.exists(path):
            self.solver = self._resume(tree, variant)
        else:
            self.solver = variant.new_solver(tree)
        self._interval = interval
        self._saved_iterations = self.solver.iterations
        self._saved_at = time.monotonic()

    def _resume(self, tree: GameTree, variant: Variant) -> EFCESolver:
        try:
            solver = EFCESolver.load(self._path, tree)
        except FileFormatError as error:
            raise UsageError(f"Cannot resume. {error} {_UNTOUCHED}") from error
        if difference := variant.difference(solver):
            raise UsageError(
                f"Cannot resume. {self._path} was made {difference}. Repeat the flags that made "
                f"it. {_UNTOUCHED}"
            )
        say_progress(f"Resuming {self._path} at iteration {solver.iterations:,}.")
        return solver

    def solve(self, limits: dict[str, Any], followups: Followups) -> SolveResult:
        """Runs the solver within `limits`. Saves as it goes, at the end, and on any exception."""
        if "max_iterations" in limits:  # The library's budget is for one call, ours for the run.
            remaining = max(limits["max_iterations"] - self.solver.iterations, 0)
            limits = limits | {"max_iterations": remaining}
        try:
            result = self.solver.solve(**limits, callback=self._save_if_due)
            with followups.attempt("checkpoint", self._path):
                self._save()
            if followups.is_interrupted:
                raise KeyboardInterrupt  # The signal cut that save short, so it must be made again.
            return result
        except BaseException:
            # A signal, a lost cluster and a full disk each leave the solver at a whole iteration.
            with ignoring_stop_requests():
                try:
                    self._save()
                except StorageError as error:
                    say(f"error: {error}")
            if self._saved_iterations:
                say(
                    f"{self._path} holds iteration {self._saved_iterations:,}. The same command "
                    "resumes from there."
                )
            raise

    def _save(self) -> None:
        """Writes the file, unless it is up to date."""
        if self.solver.iterations != self._saved_iterations:
            self.solver.save(self._path)
            self._saved_iterations = self.solver.iterations

    def _save_if_due(self) -> None:
        """Saves if the interval has passed. A failure is only a warning."""
        if time.monotonic() - self._saved_at >= self._interval:
            try:
                self._save()
            except StorageError as error:  # The run is still good, and the next save may work.
                say(f"warning: {error}")
            self._saved_at = time.monotonic()
