"""How much memory this process can still have, under the caps that a cluster job may set."""

import contextlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

if sys.platform != "win32":
    import resource

# Linux describes a process's control groups in files, which psutil does not read.
_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """The most that this process could allocate on top of what it holds.

    Memory that other processes hold is not subtracted, because they may give it back. So a
    computation that is refused for want of this much could never have run.
    """
    held = psutil.Process().memory_info()
    private = held.rss - getattr(held, "shared", 0)  # Linux can drop the pages of mapped files.
    rooms = [limit - private for limit in (psutil.virtual_memory().total, *_cgroup_limits())]
    if sys.platform != "win32":
        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            rooms.append(address_space - held.vms)
    return max(min(rooms), 0)


def describe_bytes(count: float) -> str:
    """A size for a message, such as "340 MB" or "1.2 GB"."""
    if count < 2**30:
        return f"{math.ceil(count / 2**20)} MB"
    return f"{count / 2**30:.1f} GB"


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
