"""What a benchmark leaves behind: Markdown tables, a JSON file and a plot."""

import dataclasses
import importlib.metadata
import json
import os
import platform
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from absl import flags

import efce_spiel
from benchmarks import harness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = ("open_spiel", "numba", "numpy", "highspy", "distributed", "LiteEFG")
_VECTOR_EXTENSIONS = ("sse4", "avx", "fma", "neon", "sve")  # How their names begin.

Row = dict[str, object]  # A table's cells, by the heading of their column.
Item = TypeVar("Item")
Key = TypeVar("Key")


def show_number(value: float) -> str:
    """Three significant digits, or the whole number from 100 up."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def show_seconds(seconds: float) -> str:
    """A time, in the unit that suits it."""
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if abs(seconds) >= size:
            return f"{show_number(seconds / size)} {unit}"
    return f"{show_number(seconds / 1e-6)} µs"


def show_gap(gap: float) -> str:
    """Two significant digits and a short exponent, as in 1.5e-7."""
    if gap == 0:
        return "0"
    return f"{gap:.1e}".replace("e-0", "e-").replace("e+00", "")


def show_value(value: float | None) -> str:
    """A payoff to four decimals, or "none"."""
    if value is None:
        return "none"
    return f"{round(value, 4) + 0.0:.4f}"  # Adding zero turns -0 into 0.


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items of each key, with keys and items in their first order."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def print_table(title: str, rows: Iterable[Row]) -> None:
    """Prints a Markdown table, if it has rows. A cell that is missing or None gets a dash."""
    rows = list(rows)
    if not rows:
        return
    header = list(dict.fromkeys(column for row in rows for column in row))
    lines = [header, ["---"] * len(header)]
    for row in rows:
        lines.append(["-" if row.get(column) is None else str(row[column]) for column in header])
    print(f"\n{title}\n")
    for cells in lines:
        print(f"| {' | '.join(cells)} |", flush=True)


def write_json(name: str, results: object) -> None:
    """Writes `name`.json, with the hardware, the versions and the flags that were given."""
    own_flags = flags.FLAGS.get_flags_for_module("__main__")
    document = {
        "benchmark": name,
        "quick": harness.QUICK.value,
        "on_cluster": harness.SCHEDULER.value is not None,
        "flags_given": {flag.name: flag.value for flag in own_flags if flag.present},
        "hardware": hardware(),
        "versions": _versions(),
        "failures": harness.failures,
        "results": results,
    }
    _output_path(f"{name}.json").write_text(json.dumps(_plain(document)) + "\n")


def new_plot(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.0, 3.2), **options: Any
) -> tuple["Figure", Any]:
    """A figure and its 2-D array of axes, each `size` inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def write_plot(name: str, figure: "Figure", dpi: int = 90) -> None:
    """Writes `name`.png, with one legend above for all that the panels have labelled."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = max(int(figure.get_figwidth() / 2.4), 1)
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False
        )
    figure.savefig(_output_path(f"{name}.png"), dpi=dpi, pil_kwargs={"optimize": True})


def _output_path(file_name: str) -> Path:
    folder = Path(harness.OUTPUT_DIR.value)
    folder.mkdir(parents=True, exist_ok=True)
    return folder / file_name


def _plain(value: Any) -> Any:
    """`value` in JSON's types; named tuples keep their names."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def hardware() -> dict[str, Any]:
    """This machine. Our kernels' speed depends on its vector extensions, and the rivals' hardly."""
    from llvmlite.binding import get_host_cpu_features  # What Numba compiles for.

    cpu_file = Path("/proc/cpuinfo")
    cpu_text = cpu_file.read_text() if cpu_file.exists() else ""
    models = re.findall(r"model name\s*: (.+)", cpu_text)
    features = [name for name, is_present in get_host_cpu_features().items() if is_present]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return {
        "processor": models[0] if models else platform.processor(),
        "vector_extensions": sorted(f for f in features if f.startswith(_VECTOR_EXTENSIONS)),
        "cores": os.cpu_count(),
        "memory_gb": round(memory / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "efce_spiel": efce_spiel.__version__}
    for package in _PACKAGES:
        for found in importlib.metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    return versions
