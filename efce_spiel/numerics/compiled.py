"""How the package's Numba code is compiled and cached, and the array types that it takes."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt
from numba.core import event

Floats: TypeAlias = npt.NDArray[np.float64]
Ints: TypeAlias = npt.NDArray[np.int64]
Indices: TypeAlias = npt.NDArray[np.uint32]

_Function = TypeVar("_Function", bound=Callable[..., object])

# Kernels never allocate, so Numba's reference counting (`_nrt`) is pure cost. There is no
# fastmath: sums keep the order in which they are written, and results repeat to the bit.
# A call passes each field of each array, so calls between compiled functions are always inlined.
_OPTIONS = {"_nrt": False, "forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    marks = (b"\n@kernel", b"\n@step", b"\n@intrinsic", b"\nclass LearnerState", b"\n_OPTIONS")
    compiled = [source for source in sources if any(mark in source for mark in marks)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:10]


_DIGEST = _source_digest()


def kernel(function: _Function) -> _Function:
    """Compiles a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba checks a cached kernel against its own file only, not those of the steps that it
    # calls. The cache is filed by qualified name, so a digest there keeps stale code out.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder to cache in: compile in every process instead.
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def step(function: _Function) -> _Function:
    """Compiles a named step of a kernel. It is always inlined, so the name costs nothing."""
    compile_inline = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
    return cast(_Function, compile_inline(function))


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], object]) -> Iterator[None]:
    """Calls `notify` once if, within the context, a kernel is not in the cache."""
    waiting = [notify]

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            if waiting:
                waiting.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
