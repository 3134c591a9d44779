"""Items that a child process produces ahead of time, while this one works on earlier ones."""

from collections.abc import Callable
from typing import Any

from efce_spiel.adapter.parallel import stream_server
from efce_spiel.errors import ClusterError, EFCESpielError
from efce_spiel.runtime.child_process import ChildDiedError, ChildProcess
from efce_spiel.runtime.deadline import Deadline


class WorkerError(ClusterError):
    """Another process failed to walk, through no fault of the game that shows in this one."""


class CannotBeginError(WorkerError):
    """A process could not be started, or could not get the game or the walker."""


class Stream:
    """A child that walks. Close it when it is no longer needed.

    Args:
        produce: Is called in the child, with a function that puts out one item and then
            `arguments`.
        arguments: They must be plain values, or the child may fail to unpickle them.
        imports_site: As for `ChildProcess`.

    Raises:
        CannotBeginError: The system refused to start a process.
    """

    def __init__(
        self,
        produce: Callable[..., None],
        arguments: tuple[object, ...],
        imports_site: bool = False,
    ) -> None:
        try:
            self._child = ChildProcess(
                stream_server.__name__, "walks the game", imports_site=imports_site
            )
        except EFCESpielError as error:
            raise CannotBeginError(str(error)) from error
        self._child.notify("begin", (produce, arguments))

    def take(self, meanwhile: Callable[[], None]) -> Any:
        """Returns the next item, and calls `meanwhile` several times a second until it comes.

        Raises:
            CannotBeginError: `produce` raised an exception.
            WorkerError: The child has died.
        """
        try:
            while not (items := self._child.call("take", (), Deadline(None))):
                meanwhile()
        except ChildDiedError as error:
            raise WorkerError(str(error)) from error
        if isinstance(items[0], RuntimeError):
            raise CannotBeginError(f"Another process cannot walk the game ({items[0]}).")
        return items[0]

    def close(self) -> None:
        """Kills the child."""
        self._child.close()
