"""How the package's Numba code is compiled and cached, and the array types that it takes.

A *kernel* is a compiled function that Python calls. A *step* is a named part of a kernel, which
only compiled code calls.

Some of Numba's options and methods that we use are private. Without any of them the package loses
speed, the cache or a notice, and still solves.
"""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

from efce_spiel.errors import EFCESpielError
from efce_spiel.numerics.kernel_cache import keep_on_disk
from efce_spiel.numerics.linking import options_for_steps
from efce_spiel.runtime.child_process import ChildProcess, can_start_child
from efce_spiel.runtime.garbage import garbage_collection_paused
from efce_spiel.runtime.interrupts import DeferredInterrupt, deliver_interrupt

Floats: TypeAlias = npt.NDArray[np.float64]
Ints: TypeAlias = npt.NDArray[np.int64]
Indices: TypeAlias = npt.NDArray[np.uint32]

_Function = TypeVar("_Function", bound=Callable[..., object])


def _known_options(**options: object) -> dict[str, Any]:
    """Those of the options that this version of Numba has. It would refuse any other."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Without fastmath, sums keep the order in which they are written, and results repeat to the bit.
_OPTIONS = _known_options(
    _nrt=False,  # Kernels never allocate, so Numba's reference counting is pure cost.
    forceinline=True,  # A call that was not inlined would pass each field of each array.
    no_cfunc_wrapper=True,
) | {"error_model": "numpy"}  # Division by zero gives infinity, and needs no check.
_STEP_OPTIONS = _OPTIONS | _known_options(no_cpython_wrapper=True) | options_for_steps()


def kernel(function: _Function) -> _Function:
    """Compiles a function on its first call from Python. It is cached, and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_run)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(dispatcher, _OPTIONS)
    with contextlib.suppress(AttributeError):
        dispatcher.compile = _watched(dispatcher.compile)
    return cast(_Function, dispatcher)


def as_step(compiled: _Function) -> _Function:
    """A kernel, for another kernel to call. It would otherwise be optimised for Python too."""
    return step(getattr(compiled, "py_func", compiled))


def step(function: _Function) -> _Function:
    """Compiles a named step of a kernel. It is always inlined, so the name costs nothing."""
    compile_inline = numba.njit(**_STEP_OPTIONS)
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
    start_helper: Callable[[], object] | None = None


_compiling = _Compiling()
_notices: list[Callable[[], object]] = []  # Those of `on_first_compile`.


def _watched(compile_for: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps the method by which Numba compiles a kernel, or loads it, for new argument types."""

    @functools.wraps(compile_for)
    def watched(*arguments: Any, **options: Any) -> Any:
        if _compiling.is_under_way:  # One kernel calls another.
            return compile_for(*arguments, **options)
        started = time.monotonic()
        # A signal would be lost inside a callback from LLVM, so it waits for Numba's next pass.
        with DeferredInterrupt() as deferred, garbage_collection_paused(), _on_each_pass(deferred):
            try:
                _compiling.is_under_way = True
                return compile_for(*arguments, **options)
            finally:
                _compiling.is_under_way = False
                _compiling.seconds += time.monotonic() - started

    return watched


class _PassListener:
    """What Numba's `event.Listener` describes. A kernel that is in the cache needs no pass."""

    def __init__(self, deferred: DeferredInterrupt) -> None:
        self._deferred = deferred

    def notify(self, event: Any) -> None:
        if event.is_start and _compiling.is_under_way:
            for notice in _notices or [_say_so_to_a_person]:
                notice()
            if start_helper := _compiling.start_helper:
                _compiling.start_helper = None
                start_helper()
            if self._deferred.is_outermost:
                deliver_interrupt()


def _on_each_pass(deferred: DeferredInterrupt) -> contextlib.AbstractContextManager[object]:
    try:
        from numba.core import event

        event.Listener.register(_PassListener)
        return event.install_listener("numba:run_pass", _PassListener(deferred))
    except (ImportError, AttributeError):
        return contextlib.nullcontext()


@functools.cache
def _say_so_to_a_person() -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # There may be no stream.
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            print("efce_spiel is compiling. That happens only once.", file=sys.stderr, flush=True)


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """If a kernel has to be compiled within this, another core compiles the next ones meanwhile."""
    with contextlib.ExitStack() as helpers:

        def start_helper() -> None:
            with contextlib.suppress(EFCESpielError):  # The system may refuse a process.
                helper = helpers.enter_context(ChildProcess("efce_spiel.warm_up", "compiles"))
                helper.notify("warm_up", ())

        if numba.config.NUMBA_NUM_THREADS > 1 and can_start_child():
            _compiling.start_helper = start_helper
        try:
            yield
        finally:
            _compiling.start_helper = None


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
