"""Extensive-form correlated equilibria for OpenSpiel games.

Names are imported on first use, so that the command can answer `--help` without loading Numba.
"""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING

from efce_spiel.moved import install as _install_moved_modules

__version__ = "0.1.0"

_install_moved_modules()

if TYPE_CHECKING:
    from efce_spiel.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # The import system asks for submodules here before it loads them.
        if name == "__all__" or not (name.startswith("_") or find_spec(f"{__name__}.{name}")):
            public = importlib.import_module("efce_spiel.public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return ["__version__", *__getattr__("__all__")]
