"""The child's half of `ChildProcess`, and the messages between the two halves.

A message is a pickle, after its length. This module imports little, so that a child starts quickly.
"""

import contextlib
import importlib
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

from efce_spiel.runtime.lifeline import die_now, die_when_cut

_LENGTH_BYTES = 8
_GREETING = b"\0efce_spiel is ready\0"  # Before it may come whatever `site` has printed.

# A reply is a pair: one of these kinds, and a value.
PROGRESS = "progress"
RESULT = "result"
ERROR = "error"


def serve(module_name: str, lifeline: int | None) -> None:
    """The whole life of the child: it answers requests until its parent kills it or dies."""
    die_when_cut(lifeline)
    request_pipe, reply_pipe = _take_pipes()
    reply_pipe.write(_GREETING)
    requests: queue.SimpleQueue[bytearray] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=[request_pipe, requests], daemon=True).start()
    with contextlib.suppress(Exception):  # The first request tries again, and reports it.
        importlib.import_module(module_name)
    while True:
        _answer(module_name, requests.get(), reply_pipe)


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Moves the two pipes off the standard streams, where any library may touch them.

    On Windows, a library that is being loaded looks at standard input, and so waits for ever if
    another thread is reading from it. And what a library prints must not get among the replies.
    """
    requests, replies = os.dup(0), os.dup(1)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # It holds nothing back, so a crash loses no line.
    return open(requests, "rb", buffering=0), open(replies, "wb", buffering=0)


def _read_requests(pipe: IO[bytes], requests: queue.SimpleQueue[bytearray]) -> None:
    """Reads on while the main thread computes, so that the parent never waits to send."""
    try:
        while True:
            requests.put(_receive_bytes(pipe))
    except EOFError:  # A dying parent may close this pipe before the lifeline.
        die_now()
    except BaseException:
        sys.excepthook(*sys.exc_info())
    os._exit(1)


def _answer(module_name: str, message: bytearray, replies: IO[bytes]) -> None:
    def report(progress: object) -> None:
        send(replies, (PROGRESS, progress))

    (name, arguments), wants_reply = pickle.loads(message)
    message.clear()  # It can be as large as the program itself.
    reply = reply_to(module_name, name, arguments, report)
    if wants_reply:
        send(replies, reply)


def reply_to(
    module_name: str, name: str, arguments: tuple[object, ...], report: Callable[[Any], None]
) -> tuple[str, Any]:
    """Calls a function of a module, and returns its result or its exception as a reply."""
    try:
        function = getattr(importlib.import_module(module_name), name)
        return RESULT, function(report, *arguments)
    except Exception as error:
        return ERROR, error


def send(pipe: Any, message: object) -> None:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    unsent = memoryview(len(data).to_bytes(_LENGTH_BYTES) + data)
    with _without_sigpipe():
        while unsent:
            unsent = unsent[pipe.write(unsent) :]


@contextlib.contextmanager
def _without_sigpipe() -> Iterator[None]:
    """The user's program may let that signal kill it. We want only the `BrokenPipeError`."""
    if sys.platform == "win32":
        yield
        return
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        yield
    except BrokenPipeError:
        if signal.SIGPIPE in signal.sigpending():
            signal.sigwait([signal.SIGPIPE])
        raise
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def await_greeting(pipe: Any) -> None:
    """Reads up to the child's first reply."""
    latest = b""
    while latest != _GREETING:
        latest = (latest + _read_exactly(pipe, 1))[-len(_GREETING) :]


def receive(pipe: Any) -> Any:
    return pickle.loads(_receive_bytes(pipe))


def _receive_bytes(pipe: Any) -> bytearray:
    length = int.from_bytes(_read_exactly(pipe, _LENGTH_BYTES))
    return _read_exactly(pipe, length)


def _read_exactly(pipe: Any, length: int) -> bytearray:
    data = bytearray(length)
    unfilled = memoryview(data)
    while unfilled:
        count = pipe.readinto(unfilled)
        if not count:
            raise EOFError
        unfilled = unfilled[count:]
    return data
