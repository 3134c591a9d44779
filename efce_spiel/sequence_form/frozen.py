"""Read-only arrays, so that what a game tree hands out cannot change the solvers that share it."""

from typing import TypeVar

import numpy as np
import numpy.typing as npt

_Element = TypeVar("_Element", bound=np.generic)


def frozen(array: npt.NDArray[_Element]) -> npt.NDArray[_Element]:
    """A read-only view of `array`, which itself stays as it was.

    Numba compiles a kernel once for writable arrays and once more for read-only ones. So a class
    that freezes its arrays does so however it is made, by unpickling too.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
