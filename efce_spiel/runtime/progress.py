"""The settings of our progress bars."""

import sys
from typing import Any

from tqdm.std import TqdmDefaultWriteLock, tqdm


class ProgressBar(tqdm):
    """A `tqdm` bar that starts no thread, and is hidden where there is no standard error."""

    monitor_interval = 0

    def __init__(self, *, disable: bool | None, **options: Any) -> None:
        super().__init__(disable=sys.stderr is None or disable, miniters=0, **options)


# After tqdm has made its default lock, `multiprocessing.set_start_method` raises.
ProgressBar.set_lock(TqdmDefaultWriteLock.th_lock)
