"""Imports point back along the flow of data, never forward."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

BASE = {"errors", "defaults", "text"}
ARRAYS = BASE | {"runtime", "numerics", "sequence_form"}
DEVICES = ARRAYS | {"games", "adapter", "equilibrium"}
METHODS = DEVICES | {"learning", "solver", "checker", "certificates", "search"}
MAY_IMPORT = {
    "errors": set(),
    "defaults": set(),
    "text": set(),
    "checker": set(),
    "runtime": BASE,
    "numerics": BASE | {"runtime"},
    "sequence_form": ARRAYS,
    "learning": ARRAYS,
    "games": ARRAYS,
    "adapter": ARRAYS | {"games"},
    "equilibrium": DEVICES,
    "solver": DEVICES | {"learning"},
    "certificates": DEVICES | {"checker"},
    "search": METHODS,
    "display": METHODS,
    "plots": {"display"},
    "public": METHODS,
    "warm_up": METHODS,
    "__init__": {"public"},
    "cli": {"__init__", "defaults", "text", "plots"},
    "__main__": {"cli"},
    "benchmarks": {"__init__", "defaults", "plots"},
}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def place(module):
    top, *rest = module.split(".")
    return top if top != "efce_spiel" else rest[0] if rest else "__init__"


MODULES = {
    module_name(path): path
    for folder in ("efce_spiel", "benchmarks")
    for path in sorted((ROOT / folder).rglob("*.py"))
}


def imports(module):
    """The modules that one imports anywhere, in functions too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


@pytest.mark.parametrize("source", sorted(MAY_IMPORT))
def test_each_place_imports_only_what_it_may(source):
    allowed = MAY_IMPORT[source] | {source}
    strays = [
        (module, target)
        for module in MODULES
        for target in (imports(module) if place(module) == source else ())
        if target in MODULES and place(target) not in allowed
        if module != "benchmarks.route_stages"  # Its subject is the stages of the search.
    ]
    assert not strays


def test_every_place_has_a_rule():
    assert set(map(place, MODULES)) == set(MAY_IMPORT)


def test_no_import_is_circular():
    graph = {module: set(imports(module)) & set(MODULES) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_trees_and_learners_know_nothing_of_openspiel():
    for module in MODULES:
        if place(module) in ("runtime", "numerics", "sequence_form", "learning"):
            assert not {"pyspiel", "open_spiel"} & set(map(place, imports(module))), module


def test_learners_never_see_the_payoffs():
    for module in MODULES:
        if place(module) == "learning":
            assert "efce_spiel.sequence_form.payoffs" not in set(imports(module)), module


def test_a_plain_solve_loads_no_extra_and_opens_no_socket():
    script = (
        "import sys\n"
        "sockets = []\n"
        "sys.addaudithook(lambda event, _: event == 'socket.__new__' and sockets.append(event))\n"
        "from efce_spiel import *\n"
        "EFCESolver(load_game('kuhn_poker')).solve(max_iterations=10)\n"
        "print(sockets, [name for name in ('dask', 'distributed', 'matplotlib', 'highspy')"
        " if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT) == "[] []\n"


def test_a_packer_that_follows_imports_finds_all_that_runs_in_a_frozen_program():
    """PyInstaller does. The other modules run only in a child, which such a program has not."""
    found, waiting = set(), ["efce_spiel", "efce_spiel.plots", "efce_spiel.__main__"]
    while waiting:
        found.add(module := waiting.pop())
        waiting += (set(imports(module)) & set(MODULES)) - found
    missed = {name for name, path in MODULES.items() if path.stem != "__init__"} - found
    assert {name for name in missed if place(name) != "benchmarks"} == {"efce_spiel.warm_up"}
