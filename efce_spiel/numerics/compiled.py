"""How the package's Numba code is compiled and cached, and the array types that it takes.

A *kernel* is a compiled function that Python calls. A *step* is a named part of a kernel, which
only compiled code calls.
"""

import contextlib
import functools
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt
from numba.core import event

from efce_spiel.errors import EFCESpielError
from efce_spiel.numerics.kernel_cache import remove_stale_files, source_digest
from efce_spiel.numerics.linking import StepCompiler
from efce_spiel.runtime.garbage import garbage_collection_paused
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt
from efce_spiel.runtime.subprocesses import can_start_python, python_environment

Floats: TypeAlias = npt.NDArray[np.float64]
Ints: TypeAlias = npt.NDArray[np.int64]
Indices: TypeAlias = npt.NDArray[np.uint32]

_Function = TypeVar("_Function", bound=Callable[..., object])


# Without fastmath, sums keep the order in which they are written, and results repeat to the bit.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # Kernels never allocate, so Numba's reference counting is pure cost.
    "forceinline": True,  # A call that was not inlined would pass each field of each array.
    "no_cfunc_wrapper": True,
    "error_model": "numpy",  # Division by zero gives infinity, and needs no check.
}


def kernel(function: _Function) -> _Function:
    """Compiles a function on its first call from Python. It is cached, and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_run)
    function.__qualname__ += "_" + source_digest(function.__module__)
    dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    dispatcher.compile = functools.partial(_compile, dispatcher, dispatcher.compile)
    return cast(_Function, dispatcher)


def as_step(compiled: _Function) -> _Function:
    """A kernel, for another kernel to call. It would otherwise be optimised for Python too."""
    return step(getattr(compiled, "py_func", compiled))


def step(function: _Function) -> _Function:
    """Compiles a named step of a kernel. It is always inlined, so the name costs nothing."""
    compile_inline = numba.njit(no_cpython_wrapper=True, pipeline_class=StepCompiler, **_OPTIONS)
    return cast(_Function, compile_inline(function))


def _refuse_to_run(*arguments: object) -> None:
    raise EFCESpielError(
        "NUMBA_DISABLE_JIT is set, but the kernels of efce_spiel use vector instructions that "
        "exist only in compiled code. Unset NUMBA_DISABLE_JIT, and start Python again."
    )


class _Compiling(threading.local):
    """What each thread knows of its own compiling and loading of kernels."""

    seconds = 0.0
    is_under_way = False
    start_warm_up: Callable[[], object] | None = None


_compiling = _Compiling()
_notices: list[Callable[[], object]] = []  # Those of `on_first_compile`.


def _compile(dispatcher: Any, compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Wraps the method by which Numba compiles a kernel, or loads it, for new argument types."""
    if _compiling.is_under_way:  # One kernel calls another.
        return compile_for(signature)
    started = time.monotonic()
    # A signal would be lost inside a callback from LLVM, so it waits for Numba's next pass.
    with (
        DeferredInterrupt() as deferred,
        garbage_collection_paused(),
        event.install_listener("numba:run_pass", _PassListener(deferred)),
    ):
        try:
            _compiling.is_under_way = True
            compiled = compile_for(signature)
        finally:
            _compiling.is_under_way = False
            _compiling.seconds += time.monotonic() - started
    if dispatcher.stats.cache_misses:
        remove_stale_files(dispatcher)
    return compiled


class _PassListener(event.Listener):
    """Hears of each pass of the compiler. A kernel that is in the cache needs none."""

    def __init__(self, deferred: DeferredInterrupt) -> None:
        self._deferred = deferred

    def on_start(self, _: object) -> None:
        if not _compiling.is_under_way:  # Another thread is compiling.
            return
        for notice in _notices or [_say_so_to_a_person]:
            notice()
        if _compiling.start_warm_up:
            _compiling.start_warm_up()
        if self._deferred.is_outermost:
            deliver_interrupt()

    def on_end(self, _: object) -> None:
        pass


@functools.cache
def _say_so_to_a_person() -> None:
    if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("efce_spiel is compiling. That happens only once.", file=sys.stderr, flush=True)


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """If a kernel has to be compiled within this, another core compiles the next ones meanwhile."""
    with contextlib.ExitStack() as on_exit:

        def start_warm_up() -> None:
            _compiling.start_warm_up = None
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "efce_spiel.warm_up"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=python_environment() | {"NUMBA_NUM_THREADS": "1"},
            )
            on_exit.callback(process.wait)
            on_exit.callback(process.kill)

        if numba.config.NUMBA_NUM_THREADS > 1 and can_start_python():
            _compiling.start_warm_up = start_warm_up
        try:
            yield
        finally:
            _compiling.start_warm_up = None


class Stopwatch:
    """Measures time from when it is made, leaving out the compiling and loading of kernels.

    Read it in the thread that made it.
    """

    def __init__(self) -> None:
        self._started = self._now()

    @property
    def elapsed(self) -> float:
        """The seconds so far."""
        return self._now() - self._started

    @staticmethod
    def _now() -> float:
        return time.monotonic() - _compiling.seconds


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], object]) -> Iterator[None]:
    """A context that gives notice of the wait when a kernel is not in the cache.

    Outside it, one line on a terminal or in a notebook does.

    Args:
        notify: a function of no arguments. It is called at most once, as compiling starts.

    Example:
        >>> import sys
        >>> from efce_spiel import EFCESolver, load_game
        >>> with on_first_compile(lambda: print("Compiling...", file=sys.stderr)):
        ...     EFCESolver(load_game("kuhn_poker")).run(10)
    """
    once = functools.cache(lambda: notify())
    _notices.append(once)
    try:
        yield
    finally:
        _notices.remove(once)
