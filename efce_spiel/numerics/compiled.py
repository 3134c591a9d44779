"""How the package's Numba code is compiled and cached, and the array types that it takes.

A *kernel* is a compiled function that Python calls. A *step* is a named part of a kernel, which
only compiled code calls.

Some of Numba's options and methods that we use are private. Without any of them the package loses
speed, the cache or a notice, and still solves.
"""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

from efce_spiel.errors import EFCESpielError
from efce_spiel.numerics.kernel_cache import keep_on_disk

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
_STEP_OPTIONS = _OPTIONS | _known_options(no_cpython_wrapper=True)


def kernel(function: _Function) -> _Function:
    """Compiles a function on its first call from Python. It is cached, and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_run)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(dispatcher, _OPTIONS)
    with contextlib.suppress(AttributeError):
        dispatcher.compile = _off_the_clock(dispatcher.compile)
    return cast(_Function, dispatcher)


def step(function: _Function) -> _Function:
    """Compiles a named step of a kernel. It is always inlined, so the name costs nothing."""
    compile_inline = numba.njit(**_STEP_OPTIONS)
    return cast(_Function, compile_inline(function))


def _refuse_to_run(*arguments: object) -> None:
    raise EFCESpielError(
        "NUMBA_DISABLE_JIT is set, but the kernels of efce_spiel use vector instructions that "
        "exist only in compiled code. Unset NUMBA_DISABLE_JIT, and start Python again."
    )


class _TimeCompiling(threading.local):
    """The seconds that each thread has spent on compiling kernels and on loading them."""

    seconds = 0.0


_time_compiling = _TimeCompiling()


def _off_the_clock(compile_for: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps the method by which Numba compiles a kernel, or loads it, for new argument types."""

    @functools.wraps(compile_for)
    def timed(*arguments: Any, **options: Any) -> Any:
        seconds_before = _time_compiling.seconds
        started = time.monotonic()
        try:
            return compile_for(*arguments, **options)
        finally:
            # This overwrites what a kernel inside this one added, which would count twice.
            _time_compiling.seconds = seconds_before + time.monotonic() - started

    return timed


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
        return time.monotonic() - _time_compiling.seconds


class _FirstCompileListener:
    """What Numba's `event.Listener` describes."""

    def __init__(self, notify: Callable[[], object]) -> None:
        self._notify = notify
        self._has_notified = False

    def notify(self, event: Any) -> None:
        if event.is_start and not self._has_notified:
            self._has_notified = True
            self._notify()


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], object]) -> Iterator[None]:
    """A context that gives notice of the wait when a kernel is not in the cache.

    Args:
        notify: a function of no arguments. It is called at most once, as compiling starts.

    Example:
        >>> import sys
        >>> from efce_spiel import EFCESolver, load_game
        >>> with on_first_compile(lambda: print("Compiling...", file=sys.stderr)):
        ...     EFCESolver(load_game("kuhn_poker")).run(10)
    """
    with contextlib.ExitStack() as listening:
        with contextlib.suppress(ImportError, AttributeError):
            from numba.core import event

            event.Listener.register(_FirstCompileListener)
            listener = _FirstCompileListener(notify)
            listening.enter_context(event.install_listener("numba:compile", listener))
        yield
