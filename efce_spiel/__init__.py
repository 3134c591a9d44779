"""Extensive-form correlated equilibria for OpenSpiel games.

Start with `EFCESolver`, `find_efce` or `optimal_efce`. Each gives a `Result`, which holds a
`CorrelationDevice` and its `Report`. Pictures are in `efce_spiel.plots`.
"""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING

__version__ = "0.4.0"

# Names are imported on first use, so that the command can answer `--help` without loading Numba.
if TYPE_CHECKING:
    from efce_spiel.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return importlib.import_module("efce_spiel.public").__all__
        if name.isidentifier() and not name.startswith("_"):
            if find_spec(f"{__name__}.{name}"):
                return importlib.import_module(f"{__name__}.{name}")
            public = importlib.import_module("efce_spiel.public")
            if name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return ["__version__", *__getattr__("__all__")]
