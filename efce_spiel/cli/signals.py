"""Makes SIGTERM a Ctrl-C, which the library answers at a whole iteration."""

import contextlib
import math
import signal
import time
from collections.abc import Callable, Iterator
from types import FrameType

from efce_spiel.cli.output.status import Status

_ECHO_SECONDS = 1.0  # `timeout` and `make` can deliver one request twice.

_Handler = Callable[[int, FrameType | None], object]


class StopRequests:
    """Raises KeyboardInterrupt for either signal; `status` then says which one came."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self._raised_at = -math.inf

    def listening(self) -> contextlib.AbstractContextManager[None]:
        """A context in which the two signals are handled here."""
        return _handled(self._on_interrupt, self._on_terminate)

    def _on_terminate(self, number: int, frame: FrameType | None) -> None:
        self.status = Status.TERMINATED
        signal.raise_signal(signal.SIGINT)  # The library defers that one while in mid-step.

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        self.status = self.status or Status.INTERRUPTED
        if time.monotonic() - self._raised_at > _ECHO_SECONDS:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt


def ignoring_stop_requests() -> contextlib.AbstractContextManager[None]:
    """A context that ignores both signals, for the last save of a run that is already stopping."""
    return _handled(_ignore, _ignore)


def _ignore(number: int, frame: FrameType | None) -> None:
    """Unlike SIG_IGN, it also takes a signal that was already on its way."""


@contextlib.contextmanager
def _handled(on_interrupt: _Handler, on_terminate: _Handler) -> Iterator[None]:
    earlier_interrupt = signal.signal(signal.SIGINT, on_interrupt)
    earlier_terminate = signal.signal(signal.SIGTERM, on_terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_terminate)
        signal.signal(signal.SIGINT, earlier_interrupt)
