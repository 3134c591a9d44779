"""The steps after the long work. One that fails costs neither the result nor the others."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import TypeVar

from efce_spiel import CorrelationDevice, StorageError
from efce_spiel.cli.output.status import Answer, Status, diagnose
from efce_spiel.cli.output.streams import say
from efce_spiel.cli.signals import ignoring_stop_requests

Result = TypeVar("Result")


class Followups:
    """Notes the files that the steps wrote, and how the command should end."""

    def __init__(self) -> None:
        self._status = Status.SUCCESS
        self._files: dict[str, str] = {}

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C or SIGTERM cut the work short, so that slow steps should be left out."""
        return self._status is Status.INTERRUPTED

    def keeping_best(self, search: Callable[[], Result]) -> Result:
        """The result of `search`; or, if it is interrupted, the best that it had found by then."""
        try:
            return search()
        except KeyboardInterrupt as interrupt:
            best = getattr(interrupt, "best", None)
            if best is None:
                raise
            self._status = Status.INTERRUPTED
            return best

    @contextlib.contextmanager
    def attempt(self, step: str, path: str | None = None) -> Iterator[None]:
        """Runs a step. If it fails, says so and carries on.

        Args:
            step: the name of the flag that asked for it.
            path: the file that it writes, if any.
        """
        try:
            yield
        except KeyboardInterrupt:
            self._status = Status.INTERRUPTED
        except Exception as error:
            diagnosis = diagnose(error)
            message = repr(error) if diagnosis is None else diagnosis.message
            say(f"error: --{step} failed. {message}")
            if not self.is_interrupted:
                self._status = Status.FAILURE
        else:
            if path is not None:
                self._files[step] = path

    def save_device(self, device: CorrelationDevice, path: str) -> None:
        """Saves to `path` or, failing that, to the temporary folder."""
        with self.attempt("output", path):
            try:
                device.save(path)
            except StorageError as error:
                if rescued := _rescue(device):
                    self._files["output"] = rescued
                    raise StorageError(f"{error} The device is in {rescued} instead.") from error
                raise

    def save_best(self, device: CorrelationDevice, path: str) -> None:
        """Like `save_device`, but no signal can lose the device. A search's is small."""
        if not self.is_interrupted:
            self.save_device(device, path)
        if self.is_interrupted:
            with ignoring_stop_requests():
                self.save_device(device, path)

    def complete(self, answer: Answer) -> Answer:
        """`answer`, with the files written and the worse of the two statuses."""
        notes = [f"Wrote the {step} to {path}" for step, path in self._files.items()]
        lines = [*answer.lines, "", *notes] if notes else answer.lines
        status = answer.status if self._status is Status.SUCCESS else self._status
        return Answer(answer.document | {"files": self._files}, lines, status)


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
