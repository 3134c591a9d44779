"""Keeps the module paths of earlier releases working, for imports and for pickles.

A pickle names the module of every class in it. When Python finds no module of such a name, the
finder here hands it the module that took its place.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# From each earlier path to the present one, both below `efce_spiel`.
MOVED = {
    "adapter.explicit_game": "games.explicit_game",
    "adapter.histories": "games.histories",
    "adapter.keys": "games.keys",
    "adapter.loading": "games.loading",
    "adapter.recipes": "games.recipes",
    "cli.plots": "display.plots",
    "dynamics": "solver.dynamics",
    "solving": "solver.solving",
    "tree": "sequence_form",
    "tree.compiled": "numerics.compiled",
    "tree.payoffs": "sequence_form.payoffs",
    "tree.terms": "sequence_form.terms",
    "tree.treeplex": "sequence_form.treeplex",
}
_PREFIX = "efce_spiel."


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        # An import yields whatever `sys.modules` holds under its name once this returns.
        present = _PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = importlib.import_module(present)


def install() -> None:
    """Puts the finder first, or `tree.payoffs` would be loaded anew from its package's folder."""
    sys.meta_path.insert(0, _MovedModules())
