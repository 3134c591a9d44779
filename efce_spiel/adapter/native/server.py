"""The child's half of the native walker: it loads the compiled walker.cc, and calls it.

This module imports neither NumPy nor pyspiel, so that the child starts quickly.
"""

import ctypes
import os
import random
from collections.abc import Callable

_Numbers = ctypes.POINTER(ctypes.c_int64)
_Send = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_void_p), _Numbers, ctypes.c_int64)
_Draw = ctypes.CFUNCTYPE(ctypes.c_double)


def produce(
    put: Callable[[list[bytes] | None], None],
    pyspiel_path: str,
    library: bytes,
    parameters: list[bytes],
    subtrees: list[int],
    settings: bytes,
) -> None:
    """Walks, and puts out each piece as a list of raw arrays. After a fault it puts out None."""
    # Loading it registers OpenSpiel's games, and offers its functions to the walker.
    ctypes.CDLL(pyspiel_path, os.RTLD_GLOBAL)
    walk = _loaded(library).walk
    walk.restype = ctypes.c_bool

    def send(arrays: list[int], sizes: list[int], count: int) -> None:
        try:
            put([ctypes.string_at(arrays[number], sizes[number]) for number in range(count)])
        except BaseException:  # ctypes would swallow it, and the tree would lack a piece.
            os.abort()

    is_sound = walk(
        (ctypes.c_char_p * len(parameters))(*parameters),
        (ctypes.c_int64 * len(subtrees))(*subtrees),
        settings,
        _Send(send),
        _Draw(random.Random(0).random),  # The draws of a walk in Python, and so its samples.
    )
    if not is_sound:
        put(None)


def _loaded(library: bytes) -> ctypes.CDLL:
    """Loads the very bytes that were checked, from a file that nobody else can reach."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("walker")
    else:
        import tempfile

        with tempfile.TemporaryFile() as nameless:
            descriptor = os.dup(nameless.fileno())
    with open(descriptor, "wb") as file:
        file.write(library)
        file.flush()
        return ctypes.CDLL(f"/proc/self/fd/{descriptor}")
