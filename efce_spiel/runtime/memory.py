"""How much memory this process can still have, under the caps that a cluster job may set."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import resource

# Linux describes a process and its control groups in files. Elsewhere these are missing.
_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """The most that this process could allocate on top of what it holds; infinite if unknown.

    Memory that other processes hold is not subtracted, because they may give it back. So a
    computation that is refused for want of this much could never have run.
    """
    held = _bytes_held()
    resident = held.get("RssAnon", 0)
    rooms = [limit - resident for limit in (_physical_bytes(), *_cgroup_limits())]
    if sys.platform != "win32":
        for kind, counted in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                rooms.append(limit - held.get(counted, 0))
    return max(min(rooms), 0)


def describe_bytes(count: float) -> str:
    """A size for a message, such as "340 MB" or "1.2 GB"."""
    if count < 2**30:
        return f"{math.ceil(count / 2**20)} MB"
    return f"{count / 2**30:.1f} GB"


def _physical_bytes() -> float:
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _bytes_held() -> dict[str, int]:
    """The sizes of this process, by the names that Linux gives them."""
    sizes = {}
    for line in _lines(_PROCESS / "status"):
        if line.endswith(" kB"):
            name, kilobytes = line.removesuffix(" kB").split(":")
            sizes[name] = 1024 * int(kilobytes)
    return sizes


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group, and of every group around it."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers == "":  # Version 2 has one hierarchy for all controllers.
            root, name = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own_group = Path(group.lstrip("/"))
        for folder in (own_group, *own_group.parents):
            for limit in _lines(root / folder / name):
                if limit.isdigit():  # A group without a limit says "max".
                    yield int(limit)


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []
