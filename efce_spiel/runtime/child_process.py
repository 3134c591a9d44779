"""Calls the functions of a module in a child process, which can be killed at any moment.

The child is a new interpreter that imports one module. Unlike a child of `multiprocessing`, it
never runs the user's script, and the daemon workers of a `Pool` may start one. It ends when its
input pipe closes, and so with its parent, however that dies. Messages are pickles.
"""

import collections
import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from efce_spiel.errors import EFCESpielError
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt

_POLL_SECONDS = 0.05
_LENGTH_BYTES = 8

# A reply is a pair: one of these kinds, and a value.
_PROGRESS = "progress"
_RESULT = "result"
_ERROR = "error"
_ENDED = "ended"  # The child never sends this one. It stands for a closed pipe.

_children: weakref.WeakSet["ChildProcess"] = weakref.WeakSet()
_starting = threading.RLock()  # A fork waits for this, so that it knows every pipe that it copies.


class ChildProcess:
    """A process that serves the functions of one module. It starts at once, in the background.

    Args:
        module: the module's full name. Each of its functions takes, as its first argument, a
            function by which it may report progress.
        purpose: a few words for error messages, such as "solves linear programs".

    Raises:
        EFCESpielError: no process can be started.
    """

    def __init__(self, module: str, purpose: str) -> None:
        self._purpose = purpose
        self._is_in_call = False
        self._pipes_in_use = threading.Lock()
        self._notices: collections.deque[object] = collections.deque()
        with DeferredInterrupt(), _starting:
            try:
                self._process = _start(module)
            except OSError as error:
                raise EFCESpielError(
                    f"Cannot start the process that {purpose}: {error}. Check the limits on "
                    "processes, open files and memory, and that sys.executable is Python."
                ) from error
            self._stop = weakref.finalize(self, _stop, self._process)
            _children.add(self)

    @property
    def is_ready(self) -> bool:
        """Whether the child is ours, is alive, and is not in the middle of a call."""
        return self._stop.alive and not self._is_in_call and self._process.poll() is None

    def call(self, function: str, arguments: tuple[object, ...], deadline: Deadline) -> Any:
        """Calls a function in the child, and waits for it.

        If the deadline passes, or a signal's handler raises, the child is killed.

        Returns:
            What the function returned. After the deadline, the last progress that it reported, or
            None if there was none.

        Raises:
            EFCESpielError: the child has died. An exception of the function is raised here too.
        """
        replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        # Pipes have no timeout on every platform, so a thread of its own blocks on them.
        courier = threading.Thread(
            target=self._exchange, args=[(function, arguments), replies], daemon=True
        )
        kind = _ENDED
        with self._pipes_in_use:
            try:
                self._is_in_call = True
                courier.start()
                kind, value = _last_reply(replies, deadline)
            finally:
                if kind not in (_RESULT, _ERROR):
                    self._kill(courier)
                self._is_in_call = False
        if kind == _ERROR:
            raise value
        if kind == _ENDED:
            raise EFCESpielError(
                f"The process that {self._purpose} ended with code {self._process.returncode}. "
                "It may have run out of memory. Try a smaller game, or allow more memory."
            )
        return value

    def notify(self, function: str, arguments: tuple[object, ...]) -> None:
        """Calls a function in the child without waiting. Any thread or finalizer may do this."""
        self._notices.append((function, arguments))
        if self.is_ready and self._pipes_in_use.acquire(blocking=False):
            try:
                with contextlib.suppress(OSError, ValueError):  # It has just died.
                    self._send_notices()
            finally:
                self._pipes_in_use.release()

    def _send_notices(self) -> None:
        while self._notices:
            _send(self._process.stdin, (self._notices.popleft(), False))

    def _exchange(self, request: object, replies: queue.SimpleQueue[tuple[str, Any]]) -> None:
        """Sends one request, and passes on its replies."""
        try:
            self._send_notices()
            _send(self._process.stdin, (request, True))
            kind = _PROGRESS
            while kind == _PROGRESS:
                kind, value = _receive(self._process.stdout)
                replies.put((kind, value))
        except Exception:
            replies.put((_ENDED, None))

    def _kill(self, courier: threading.Thread) -> None:
        with DeferredInterrupt():
            self._process.kill()
            if courier.is_alive():
                courier.join()  # It must be off the pipes before they are closed.
            self._stop()

    def _disown(self) -> None:
        """In a forked process, lets go of a child that belongs to the original."""
        if self._stop.detach():
            self._process.returncode = 0  # So that `Popen` neither waits for it nor warns of it.
            _close_pipes(self._process)


def _last_reply(replies: queue.SimpleQueue[tuple[str, Any]], deadline: Deadline) -> tuple[str, Any]:
    """Waits for a reply that ends the call. At the deadline, gives the latest progress instead."""
    kind, value = _PROGRESS, None
    while kind == _PROGRESS:
        deliver_interrupt()
        try:
            kind, value = replies.get(timeout=min(_POLL_SECONDS, deadline.remaining))
        except queue.Empty:
            if deadline.has_passed:
                break
    return kind, value


def _start(module: str) -> subprocess.Popen[bytes]:
    # The child gets our own search path, and skips `site` (-S) and the working folder (-P).
    paths = [os.path.abspath(path) for path in sys.path if isinstance(path, str)]
    package_parent = str(Path(__file__).absolute().parents[2])
    if package_parent not in paths:  # An editable install is found by a hook that `site` sets up.
        paths.insert(0, package_parent)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "OPENBLAS_NUM_THREADS": "1",  # NumPy would start a thread for each core, to no purpose.
    }
    script = f"from {__name__} import serve; serve({module!r})"
    # In a session or group of its own, the child does not get the terminal's Ctrl-C.
    return subprocess.Popen(
        [sys.executable, "-S", "-P", "-c", script],
        bufsize=0,  # A fork would copy what a buffer held, and write it a second time.
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    _close_pipes(process)


def _close_pipes(process: subprocess.Popen[bytes]) -> None:
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            pipe.close()


def _disown_children() -> None:
    """A copy of a child's input pipe would keep that child alive after its parent's death."""
    for child in list(_children):
        child._disown()
    _starting.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_starting.acquire, after_in_parent=_starting.release, after_in_child=_disown_children
    )


def _send(pipe: Any, message: object) -> None:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    unsent = memoryview(len(data).to_bytes(_LENGTH_BYTES) + data)
    while unsent:
        unsent = unsent[pipe.write(unsent) :]


def _receive(pipe: Any) -> Any:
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


def serve(module_name: str) -> None:
    """The whole life of the child: it answers requests until its parent kills it or dies."""
    requests: queue.SimpleQueue[bytearray] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=[requests], daemon=True).start()
    with open(os.dup(1), "wb", buffering=0) as replies:
        os.dup2(2, 1)  # What a library prints must not get among the replies.
        with contextlib.suppress(Exception):  # The first request tries again, and reports it.
            importlib.import_module(module_name)
        while True:
            _answer(module_name, requests.get(), replies)


def _answer(module_name: str, message: bytearray, replies: IO[bytes]) -> None:
    def report(progress: object) -> None:
        _send(replies, (_PROGRESS, progress))

    (name, arguments), wants_reply = pickle.loads(message)
    message.clear()  # It can be as large as the program itself.
    try:
        function: Callable[..., object] = getattr(importlib.import_module(module_name), name)
        reply = (_RESULT, function(report, *arguments))
    except Exception as error:
        reply = (_ERROR, error)
    if wants_reply:
        _send(replies, reply)


def _read_requests(requests: queue.SimpleQueue[bytearray]) -> None:
    """Reads on while the main thread computes, so the parent's death is noticed at once."""
    try:
        with open(0, "rb", buffering=0) as pipe:
            while True:
                requests.put(_receive_bytes(pipe))
    finally:
        os._exit(1)
