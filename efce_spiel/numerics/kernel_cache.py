"""Files each kernel in Numba's cache under a digest of its sources.

Numba checks a cached kernel against the kernel's own file only. It would miss a change to a step,
a constant or a named tuple that comes from another file, and run stale code.
"""

import functools
import hashlib
import re
import sys
from pathlib import Path
from typing import Any

_DIGITS = 10
_IMPORT = re.compile(r"^from (efce_spiel\S*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module's source, and of all that it imports from this package."""
    loader: Any = sys.modules[module].__loader__
    source = loader.get_source(module) or ""  # A frozen program has none.
    digest = hashlib.sha256(source.encode())
    for origin, names in _IMPORT.findall(source):
        for name in re.findall(r"\w+", names):
            is_module = f"{origin}.{name}" in sys.modules
            digest.update(source_digest(f"{origin}.{name}" if is_module else origin).encode())
    return digest.hexdigest()[:_DIGITS]


def remove_stale_files(dispatcher: Any) -> None:
    """Deletes what Numba has cached of a kernel under other digests."""
    function = dispatcher.py_func
    module = function.__module__.rpartition(".")[2]
    pattern = f"{module}.{function.__name__}_{'[0-9a-f]' * _DIGITS}-*.nb[ic]"
    for path in Path(dispatcher.stats.cache_path).glob(pattern):
        if function.__qualname__ not in path.name:
            path.unlink(missing_ok=True)
