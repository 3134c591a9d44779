"""The steps after the long work. One that fails costs neither the result nor the others."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar

from absl.flags import FlagValues

from efce_spiel import CorrelationDevice, Found, Optimum, StorageError
from efce_spiel.cli.output.reports import Answer
from efce_spiel.cli.output.status import Status, diagnose
from efce_spiel.cli.output.streams import say
from efce_spiel.cli.signals import ignoring_stop_requests

Result = TypeVar("Result", Found, Optimum)


class Followups:
    """Takes the steps that `flags` ask for. Notes the files written, and how to end."""

    def __init__(self, flags: FlagValues) -> None:
        self._flags = flags
        self._status = Status.SUCCESS
        self._files: dict[str, str] = {}

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C or SIGTERM cut the work short, so that slow steps should be left out."""
        return self._status is Status.INTERRUPTED

    def search_and_save(self, search: Callable[[], Result]) -> Result:
        """Runs `search`, and saves its device. If it is interrupted, takes its best so far."""
        try:
            best = search()
        except KeyboardInterrupt as interrupt:
            salvaged = getattr(interrupt, "best", None)
            if salvaged is None:
                raise
            best = salvaged
            self._status = Status.INTERRUPTED
        if best.device is not None and not self.is_interrupted:
            self.save_device(best.device)
        if best.device is not None and self.is_interrupted:
            with ignoring_stop_requests():  # A search's device is small, so this is soon done.
                self.save_device(best.device)
        return best

    @contextlib.contextmanager
    def attempt(self, step: str, path: str | None = None) -> Iterator[None]:
        """Runs what the flag `step` asks, which may write `path`. If that fails, says so."""
        try:
            yield
        except KeyboardInterrupt:
            self._status = Status.INTERRUPTED
        except Exception as error:
            _, message = diagnose(error) or (None, repr(error))
            say(f"error: --{step} failed. {message}")
            if not self.is_interrupted:
                self._status = Status.FAILURE
        else:
            if path is not None:
                self._files[step] = path

    def save_device(self, device: CorrelationDevice) -> None:
        """Saves to --output, if that is given; failing that, to the temporary folder."""
        path = self._flags.output
        if path is None:
            return
        with self.attempt("output", path):
            try:
                device.save(path)
            except StorageError as error:
                if rescued := _rescue(device):
                    self._files["output"] = rescued
                    raise StorageError(f"{error} The device is in {rescued} instead.") from error
                raise

    def draw(self, flag: str, picture: Callable[[ModuleType], Any]) -> None:
        """If the flag is given, saves there the figure that `picture` makes with `plots`."""
        path = self._flags[flag].value
        if path is not None and not self.is_interrupted:
            with self.attempt(flag, path):
                from efce_spiel import plots  # It needs matplotlib.

                picture(plots).savefig(path)

    def complete(self, answer: Answer) -> Answer:
        """Adds the files written to `answer`, and gives it the worse of the two statuses."""
        answer.document["files"] = self._files
        notes = [f"Wrote the {step} to {path}" for step, path in self._files.items()]
        if notes:
            answer.add_paragraph(*notes)
        answer.status = self._status or answer.status
        return answer


def _rescue(device: CorrelationDevice) -> str | None:
    """Saves to the temporary folder, which is often on another disk. Returns the path, or None."""
    with contextlib.suppress(OSError):
        descriptor, path = tempfile.mkstemp(prefix="rescued-", suffix=".efce")
        os.close(descriptor)
        try:
            device.save(path)
        except BaseException:
            os.remove(path)
            raise
        return path
    return None
