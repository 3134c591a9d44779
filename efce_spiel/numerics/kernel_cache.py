"""Keeps compiled kernels on disk. The cache only saves time, so no fault in it is fatal.

Numba checks a cached kernel against the kernel's own file only. It would miss a change to a step,
a constant or a named tuple that comes from another file. We therefore put a digest of all those
into the name under which the kernel is filed.
"""

import contextlib
import functools
import hashlib
import numbers
import sys
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from efce_spiel.runtime.interrupts import DeferredInterrupt

try:
    from numba.core.caching import FunctionCache
except ImportError:  # It is private, so a later Numba may lack it.
    FunctionCache = object

_PACKAGE = "efce_spiel."
_only_warning = threading.Lock()  # Whoever takes it may warn. It is never released.


def keep_on_disk(dispatcher: Any, options: Mapping[str, object]) -> None:
    """Does for a Numba function what `cache=True` does, with the safeguards of this module.

    Args:
        dispatcher: what `numba.njit` returned.
        options: those that it was given, which also shape the compiled code.
    """
    function = dispatcher.py_func
    sources = module_digest(function.__module__) + repr(options)
    function.__qualname__ += "_" + hashlib.sha256(sources.encode()).hexdigest()[:10]
    try:
        dispatcher._cache = _ForgivingCache(function)
    except RuntimeError:  # Numba found no folder in which it could create a file.
        _warn_once("has no folder that can be written to")
    except (AttributeError, TypeError):
        _warn_once("does not work with this version of Numba")


@functools.cache
def module_digest(name: str) -> str:
    """A digest of a module's source, and of all that its compiled code can take from others."""
    module = sys.modules[name]
    digest = hashlib.sha256()
    with contextlib.suppress(AttributeError, OSError):  # A notebook, say, has no file to read.
        digest.update(Path(module.__file__ or "").read_bytes())
    for key, value in list(vars(module).items()):
        origin = _origin(value)
        if origin.startswith(_PACKAGE) and origin != name:
            digest.update(module_digest(origin).encode())
        if not key.startswith("__"):
            digest.update(_constant_bytes(value))
    return digest.hexdigest()


def _origin(value: object) -> str:
    """The module that defines `value`, if compiled code can use such a value; otherwise ""."""
    if isinstance(value, ModuleType):
        is_package = hasattr(value, "__path__")  # What it holds depends on what has been imported.
        return "" if is_package else value.__name__
    is_named_tuple = isinstance(value, type) and issubclass(value, tuple)
    is_compiled = type(value).__module__.startswith("numba.")  # Kernels, steps and intrinsics.
    return value.__module__ if is_named_tuple or is_compiled else ""


def _constant_bytes(value: object) -> bytes:
    """What Numba would freeze into a kernel that reads `value` as a global."""
    if isinstance(value, numbers.Number | str):
        return repr(value).encode()
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple):
        return b",".join(map(_constant_bytes, value))
    return b""


class _ForgivingCache(FunctionCache):
    """Numba's cache of one function. What cannot be read or written is compiled instead."""

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(AttributeError, IndexError):
            arguments[1].refresh()  # Numba's own start-up, whose failure is not the cache's.
        with DeferredInterrupt():  # A handler's exception would be taken for damage.
            try:
                return super().load_overload(*arguments, **options)
            except Exception as error:  # Unpickling a damaged file can raise nearly anything.
                with contextlib.suppress(OSError, AttributeError):
                    self.flush()  # Saving reads the index, so a damaged one has to go.
                _warn_once(f"in {self._place()} is damaged: {error}")
                return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with DeferredInterrupt():
            try:
                super().save_overload(*arguments, **options)
            except Exception as error:
                _warn_once(f"in {self._place()} cannot be written: {error}")

    def _place(self) -> str:
        return getattr(self, "cache_path", "Numba's folder")


def _warn_once(fault: str) -> None:
    if _only_warning.acquire(blocking=False):
        warnings.warn(
            f"The cache of compiled kernels {fault}. They are compiled anew, with the same "
            "results. If this happens again, set NUMBA_CACHE_DIR to a folder with free space.",
            RuntimeWarning,
            stacklevel=2,
        )
