"""Calls the functions of a module in a child process, which can be killed at any moment.

This is the package's one way to start Python. The child is a new interpreter that imports one
module. Unlike a child of `multiprocessing`, it never runs the user's script, and the daemon workers
of a `Pool` may start one. It ends with its parent, however that dies. `child_server` is its half.
"""

import collections
import contextlib
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, Self

from efce_spiel.errors import EFCESpielError
from efce_spiel.runtime import child_server
from efce_spiel.runtime.child_server import ERROR, PROGRESS, RESULT, receive, send
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.runtime.lifeline import Lifeline

_POLL_SECONDS = 0.05
_SECONDS_TO_DIE = 1.0  # From the closing of a child's pipe to its exit code.
_SHOWN_BYTES = 2000  # Of what a dead child printed.
_NAME_OF_PYTHON = re.compile(r"(platform-)?python[\d.]*[dtw]?(_d|-dbg)?(\.exe)?", re.IGNORECASE)

_ENDED = "ended"  # A kind of reply that the child never sends. It stands for a closed pipe.

_Replies = queue.SimpleQueue[tuple[str, Any]]

_children: weakref.WeakSet["ChildProcess"] = weakref.WeakSet()
_starting = threading.RLock()  # A fork waits for this, so that it knows every pipe that it copies.


class ChildDiedError(EFCESpielError):
    """A child ended in the middle of a call.

    Attributes:
        progress: the last progress that it reported, or None.
        was_killed: whether the system killed it, as Linux does when memory runs out.
    """

    progress: Any = None
    was_killed = False


def can_start_child() -> bool:
    """Whether `sys.executable` is Python, and not a program that has Python frozen or embedded."""
    is_frozen = getattr(sys, "frozen", False)
    is_embedded = not sys.orig_argv  # Then `sys.executable` is a guess, perhaps another Python.
    if is_frozen or is_embedded or not sys.executable or not os.path.isfile(sys.executable):
        return False
    names = [sys.executable, os.path.realpath(sys.executable)]
    return any(_NAME_OF_PYTHON.fullmatch(os.path.basename(name)) for name in names)


class ChildProcess:
    """A process that serves the functions of one module. It starts at once, in the background.

    Unless `can_start_child()`, the functions run in this process, where nothing can kill them. A
    caller whose functions may crash or hang must ask that first.

    The child is killed by `close`, at the end of a `with` block, or when this object is dropped.

    Args:
        module: the module's full name. Each of its functions takes, as its first argument, a
            function by which it may report progress.
        purpose: a few words for error messages, such as "solves linear programs".
        environment: variables to set in the child, beside our own.
        imports_site: whether the child runs `site`. It then starts later, but it finds the user's
            packages that are installed as editable.

    Raises:
        EFCESpielError: the system refused to start a process.
    """

    def __init__(
        self,
        module: str,
        purpose: str,
        *,
        environment: Mapping[str, str] | None = None,
        imports_site: bool = False,
    ) -> None:
        self._module = module
        self._purpose = purpose
        self._is_in_call = False
        self._has_greeted = False
        self._pipes_in_use = threading.Lock()
        self._notices: collections.deque[object] = collections.deque()
        self._is_here = not can_start_child()
        if self._is_here:
            return
        with DeferredInterrupt(), _starting:
            try:
                self._process = _Interpreter(module, environment or {}, imports_site)
            except OSError as error:
                raise EFCESpielError(
                    f"Cannot start the process that {purpose}: {error}. Check the limits on "
                    "processes, open files and memory."
                ) from error
            self._stop = weakref.finalize(self, self._process.stop)
            _children.add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def is_ready(self) -> bool:
        """Whether the child is ours, is alive, and is not in the middle of a call."""
        if self._is_here:
            return True
        return self._stop.alive and not self._is_in_call and self._process.poll() is None

    def call(self, function: str, arguments: tuple[object, ...], deadline: Deadline) -> Any:
        """Calls a function in the child, and waits for it.

        If the deadline passes, or a signal's handler raises, the child is killed.

        Returns:
            What the function returned. After the deadline, the last progress that it reported, or
            None if there was none.

        Raises:
            ChildDiedError: the child has died. An exception of the function is raised here too.
        """
        if self._is_here:
            kind, value = _call_here(self._module, function, arguments)
        else:
            kind, value = self._call_child(function, arguments, deadline)
        if kind == ERROR:
            raise value
        return value

    def notify(self, function: str, arguments: tuple[object, ...]) -> None:
        """Calls a function in the child without waiting. Any thread or finalizer may do this."""
        if self._is_here:
            child_server.reply_to(self._module, function, arguments, lambda progress: None)
            return
        self._notices.append((function, arguments))
        if self.is_ready and self._pipes_in_use.acquire(blocking=False):
            try:
                with contextlib.suppress(OSError, ValueError):  # It has just died.
                    self._send_notices()
            finally:
                self._pipes_in_use.release()

    def close(self) -> None:
        """Kills the child. A call that another thread is making raises `ChildDiedError`."""
        if self._is_here or not self._stop.alive:
            return
        with DeferredInterrupt():
            self._process.kill()
            with self._pipes_in_use:
                self._stop()

    def _call_child(
        self, function: str, arguments: tuple[object, ...], deadline: Deadline
    ) -> tuple[str, Any]:
        replies: _Replies = queue.SimpleQueue()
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
                if kind == _ENDED:
                    raise self._death(progress=value)
            finally:
                if kind not in (RESULT, ERROR):
                    self._kill(courier)
                self._is_in_call = False
        courier.join()  # A fork warns of any thread that is left.
        return kind, value

    def _send_notices(self) -> None:
        while self._notices:
            send(self._process.stdin, (self._notices.popleft(), False))

    def _exchange(self, request: object, replies: _Replies) -> None:
        """Sends one request, and passes on its replies."""
        kind, value = PROGRESS, None
        try:
            if not self._has_greeted:
                child_server.await_greeting(self._process.stdout)
                self._has_greeted = True
            self._send_notices()
            send(self._process.stdin, (request, True))
            while kind == PROGRESS:
                kind, value = receive(self._process.stdout)
                replies.put((kind, value))
        except Exception as error:
            has_closed = isinstance(error, EOFError | OSError) or not self._stop.alive
            replies.put((_ENDED, value) if has_closed else (ERROR, error))
            if not has_closed:  # A message would not pickle or fit, and half of it may be left.
                self._process.kill()
                self._process.wait()

    def _death(self, progress: object) -> ChildDiedError:
        error = ChildDiedError(f"The process that {self._purpose} {self._process.post_mortem()}")
        error.progress = progress
        error.was_killed = self._process.returncode == -9
        return error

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
            self._process.close_handles()


def _last_reply(replies: _Replies, deadline: Deadline) -> tuple[str, Any]:
    """Waits for a reply that ends the call. At the deadline, gives the latest progress instead."""
    kind, value = PROGRESS, None
    while kind == PROGRESS:
        deliver_interrupt()
        try:
            kind, value = replies.get(timeout=min(_POLL_SECONDS, deadline.remaining))
        except queue.Empty:
            if deadline.has_passed:
                break
    return kind, value


def _call_here(module: str, function: str, arguments: tuple[object, ...]) -> tuple[str, Any]:
    """Stands in for a child. After an interrupt, the function is stopped at its next report.

    It gets a thread of its own, because HiGHS keeps a scheduler for as long as its thread lasts.
    """
    replies: _Replies = queue.SimpleQueue()
    is_abandoned = threading.Event()
    copies = pickle.loads(pickle.dumps(arguments))  # A child may do as it likes with its own.

    def report(progress: object) -> None:
        if is_abandoned.is_set():
            raise InterruptedError

    def work() -> None:
        replies.put(child_server.reply_to(module, function, copies, report))

    worker = threading.Thread(target=work)
    worker.start()
    try:
        return _last_reply(replies, Deadline(None))
    finally:
        is_abandoned.set()
        worker.join()


class _Interpreter(subprocess.Popen[bytes]):
    """The child as the system sees it: a process, two pipes, a lifeline and a file of output."""

    def __init__(self, module: str, environment: Mapping[str, str], imports_site: bool) -> None:
        with _standard_descriptors_taken(), contextlib.ExitStack() as handles:
            self._output = handles.enter_context(_output_file())
            lifeline = handles.enter_context(contextlib.closing(Lifeline()))
            script = (
                f"import {child_server.__name__} as s; s.serve({module!r}, {lifeline.child_end})"
            )
            # -P leaves the working folder off the search path, and -S skips `site`.
            flags = ["-P"] if imports_site else ["-P", "-S"]
            super().__init__(
                [sys.executable, *flags, "-c", script],
                bufsize=0,  # A fork would copy what a buffer held, and write it a second time.
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._output,
                env={**os.environ, **_own_variables(), **environment},
                pass_fds=[] if lifeline.child_end is None else [lifeline.child_end],
                # In a session or group of its own, the child does not get the terminal's Ctrl-C.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            lifeline.tie(self.pid)
            self._handles = handles.pop_all()

    def post_mortem(self) -> str:
        """Says how the process ended, and what it printed last."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(_SECONDS_TO_DIE)
        ending = f"ended with code {self.returncode}"
        if self.returncode is not None and -self.returncode in signal.valid_signals():
            ending += f" ({signal.strsignal(-self.returncode)})"
        printed = ""
        if not self._output.closed:
            size = self._output.seek(0, os.SEEK_END)
            self._output.seek(max(size - _SHOWN_BYTES, 0))
            printed = self._output.read().decode(errors="replace").strip()
        return f"{ending}. It printed:\n{printed}" if printed else f"{ending}. It printed nothing."

    def kill(self) -> None:
        """Kills the process, and any that it has started. On Windows the lifeline does those."""
        if sys.platform != "win32" and self.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):  # They have all ended.
                os.killpg(self.pid, signal.SIGKILL)
        super().kill()

    def stop(self) -> None:
        self.kill()
        self.wait()
        self.close_handles()

    def close_handles(self) -> None:
        for pipe in (self.stdin, self.stdout):
            if pipe is not None:
                pipe.close()
        self._handles.close()


def _own_variables() -> dict[str, str]:
    paths = [os.path.abspath(path) for path in sys.path if isinstance(path, str)]
    package_parent = str(Path(__file__).absolute().parents[2])
    if package_parent not in paths:  # An editable install is found by a hook that `site` sets up.
        paths.insert(0, package_parent)
    return {
        "PYTHONPATH": os.pathsep.join(paths),
        "OPENBLAS_NUM_THREADS": "1",  # NumPy would start a thread for each core, to no purpose.
    }


def _output_file() -> IO[bytes]:
    """A file, since a pipe would need a thread to empty it."""
    try:
        return tempfile.TemporaryFile(buffering=0)
    except OSError:  # No folder can be written to.
        return open(os.devnull, "r+b", buffering=0)


@contextlib.contextmanager
def _standard_descriptors_taken() -> Iterator[None]:
    """Keeps a new pipe from taking the number of a closed stream, to which libraries may print."""
    fillers = [os.open(os.devnull, os.O_RDWR)]
    try:
        while fillers[-1] < 2:
            fillers.append(os.open(os.devnull, os.O_RDWR))
        yield
    finally:
        for filler in fillers:
            os.close(filler)


def _disown_children() -> None:
    """A copy of a child's lifeline would keep that child alive after its parent's death."""
    for child in list(_children):
        child._disown()
    _starting.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_starting.acquire, after_in_parent=_starting.release, after_in_child=_disown_children
    )
