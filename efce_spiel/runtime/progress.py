"""Progress bars that leave the user's process as they found it."""

import os
import sys
from typing import Any

from tqdm.std import TqdmDefaultWriteLock, tqdm


class ProgressBar(tqdm):
    """A `tqdm` bar, with the same arguments. It is hidden if there is no standard error.

    A plain bar, even a hidden one, makes a lock of `multiprocessing`, after which the user can no
    longer call `set_start_method`. It also starts a thread that lasts as long as the process.
    """

    monitor_interval = 0  # No thread.

    def __init__(self, **options: Any) -> None:
        # That thread would redraw a bar whose updates have slowed. We check the time at each.
        options.setdefault("miniters", 0)
        stream = options.get("file") or sys.stderr
        wants_terminal = options.get("disable", False) is None
        if not _is_open(stream) or (wants_terminal and not hasattr(stream, "isatty")):
            options["disable"] = True
        super().__init__(**options)


def _is_open(stream: Any) -> bool:
    if stream is None or getattr(stream, "closed", False):
        return False
    try:
        descriptor = stream.fileno()
    except (AttributeError, OSError):  # It is no file, but a notebook's stream or a logger's.
        return True
    try:
        os.fstat(descriptor)
    except OSError:
        return False
    return True


# This is the part of tqdm's own lock that keeps threads apart, so the user's bars share it.
ProgressBar.set_lock(TqdmDefaultWriteLock.th_lock)
