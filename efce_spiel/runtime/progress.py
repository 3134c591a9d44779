"""Progress bars that leave the user's process as they found it."""

from typing import Any

from tqdm.std import TqdmDefaultWriteLock, tqdm


class ProgressBar(tqdm):
    """A `tqdm` bar, with the same arguments.

    A plain bar, even a hidden one, makes a lock of `multiprocessing`, after which the user can no
    longer call `set_start_method`. It also starts a thread that lasts as long as the process.
    """

    monitor_interval = 0  # No thread.

    def __init__(self, **options: Any) -> None:
        # That thread would redraw a bar whose updates have slowed. We check the time at each.
        options.setdefault("miniters", 0)
        super().__init__(**options)


# This is the part of tqdm's own lock that keeps threads apart, so the user's bars share it.
ProgressBar.set_lock(TqdmDefaultWriteLock.th_lock)
