"""Keeps the module paths of earlier releases working, for imports and for pickles.

A pickle names the module of every class in it. When Python finds no module of such a name, the
finder here hands it the module that took its place.
"""

import functools
import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# From each earlier path to the present one, both below `efce_spiel`.
MOVED = {
    "adapter.comparison": "games.checking.comparison",
    "adapter.explicit_game": "games.sources.explicit_game",
    "adapter.gambit": "games.gambit",
    "adapter.gambit.chance": "games.gambit.chance",
    "adapter.gambit.efg": "games.gambit.efg",
    "adapter.gambit.files": "games.gambit.files",
    "adapter.gambit.header": "games.gambit.files",
    "adapter.gambit.nfg": "games.gambit.nfg",
    "adapter.gambit.tokens": "games.gambit.tokens",
    "adapter.game_file": "games.saving.game_file",
    "adapter.histories": "games.histories",
    "adapter.keys": "games.keys",
    "adapter.limits": "games.checking.limits",
    "adapter.loading": "games.sources.loading",
    "adapter.quiet": "games.quiet",
    "adapter.recipes": "games.saving.recipes",
    "adapter.snapshot": "games.saving.recipes",
    "adapter.support": "games.checking.walkable",
    "adapter.whole_walk": "adapter.routes",
    "archive": "runtime.archive",
    "atomic_files": "runtime.atomic_files",
    "dynamics": "solver.dynamics",
    "cli.plots": "plots",
    "equilibrium.advice": "equilibrium.mediating.advice",
    "equilibrium.chunks": "equilibrium.storing.chunks",
    "equilibrium.incentives": "sequence_form.incentives",
    "equilibrium.ledger": "equilibrium.measuring.ledger",
    "equilibrium.linear_program": "numerics.linear_program",
    "equilibrium.matrices": "sequence_form.matrices",
    "equilibrium.measuring.incentives": "sequence_form.incentives",
    "equilibrium.mediated_game": "equilibrium.mediating.mediated_game",
    "equilibrium.mediated_state": "equilibrium.mediating.mediated_state",
    "equilibrium.mediator": "equilibrium.mediating.mediator",
    "equilibrium.members": "equilibrium.storing.members",
    "equilibrium.members_file": "equilibrium.storing.members_file",
    "equilibrium.mixture": "equilibrium.storing.mixture",
    "equilibrium.reading": "equilibrium.outcomes",
    "equilibrium.report": "equilibrium.measuring.report",
    "equilibrium.scales": "equilibrium.measuring.scales",
    "equilibrium.targets": "equilibrium.measuring.targets",
    "find": "search.finding",
    "games.arrays": "games.sources.arrays",
    "games.comparison": "games.checking.comparison",
    "games.consistency": "games.checking.consistency",
    "games.crashes": "games.checking.crashes",
    "games.declarations": "games.sources.declarations",
    "games.explicit_game": "games.sources.explicit_game",
    "games.gambit.header": "games.gambit.files",
    "games.game_file": "games.saving.game_file",
    "games.hidden_information": "games.checking.hidden_information",
    "games.limits": "games.checking.limits",
    "games.loading": "games.sources.loading",
    "games.node_table": "games.sources.node_table",
    "games.parameters": "games.sources.parameters",
    "games.pickling": "games.saving.pickling",
    "games.recipes": "games.saving.recipes",
    "games.rehearsal": "games.checking.rehearsal",
    "games.saving.snapshot": "games.saving.recipes",
    "games.snapshot": "games.saving.recipes",
    "games.support": "games.checking.walkable",
    "games.tensor_game": "games.sources.tensor_game",
    "interrupts": "runtime.interrupts",
    "optimize": "search",
    "optimize.history": "search.history",
    "optimize.optimum": "search.optimum",
    "optimize.region": "search.region",
    "safeguard": "solver.safeguard",
    "self_play": "solver.self_play",
    "sequence_form.sharing": "numerics.threads",
    "solver_file": "solver.solver_file",
    "solving": "solver.solving",
    "tree": "sequence_form",
    "tree.compiled": "numerics.compiled",
    "tree.lanes": "numerics.lanes",
    "tree.layout": "learning.layout",
    "tree.payoffs": "sequence_form.payoffs",
    "tree.strategies": "sequence_form.strategies",
    "tree.terms": "sequence_form.terms",
    "tree.threads": "numerics.threads",
    "tree.treeplex": "sequence_form.treeplex",
}
_PREFIX = "efce_spiel."


class _MovedModules:
    """A finder and a loader. `importlib.abc` has bases for both, but is slow to import."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claims the earlier paths, and leaves every other name to the usual finders."""
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves it to Python to make a blank module, which `exec_module` then replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """An import yields whatever `sys.modules` holds under its name once this returns."""
        earlier = module.__name__.removeprefix(_PREFIX)
        present = importlib.import_module(_PREFIX + MOVED[earlier])
        sys.modules[module.__name__] = present
        if hasattr(present, "__path__") and not hasattr(present, "__getattr__"):
            vars(present)["__getattr__"] = functools.partial(_former_submodule, earlier)


def _former_submodule(package: str, name: str) -> ModuleType:
    """`from package import name` looks in the package that took its place, and only there."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {_PREFIX + MOVED[package]!r} has no attribute {name!r}")
    return importlib.import_module(f"{_PREFIX}{package}.{name}")


def install() -> None:
    """Puts the finder first, or `tree.payoffs` would be loaded anew from its package's folder."""
    sys.meta_path.insert(0, _MovedModules())
