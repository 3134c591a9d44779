"""Clocks, medians, and the peak memory of a fresh process."""

import contextlib
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import cloudpickle

Result = TypeVar("Result")

_POLL_SECONDS = 0.1


class Spread(NamedTuple):
    """A median, with the least and the greatest of its samples."""

    median: float
    low: float
    high: float
    samples: int

    @classmethod
    def of(cls, samples: Iterable[float]) -> "Spread":
        """The spread of one or more samples."""
        ordered = sorted(samples)
        return cls(statistics.median(ordered), ordered[0], ordered[-1], len(ordered))

    def show(self, style: Callable[[float], str]) -> str:
        """The median in `style`, then half the range as a share of it, if there are several."""
        if self.samples == 1 or not self.median:
            return style(self.median)
        share = (self.high - self.low) / 2 / abs(self.median)
        return f"{style(self.median)} ±{share:.0%}"


def timed(
    function: Callable[..., Result], *args: object, **options: object
) -> tuple[Result, float]:
    """The result of a call, and the seconds that it took."""
    started = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - started


def interleaved(
    tasks: Mapping[str, Callable[[], float]], repeats: int, allowance: float
) -> dict[str, Spread]:
    """Samples the tasks in turn, so that a drift in the machine's speed falls on all alike.

    A task drops out early once it has run for `allowance` seconds in all.
    """
    samples: dict[str, list[float]] = {name: [] for name in tasks}
    spent = dict.fromkeys(tasks, 0.0)
    for _ in range(repeats):
        for name, task in tasks.items():
            if spent[name] < allowance:
                sample, seconds = timed(task)
                samples[name].append(sample)
                spent[name] += seconds
    return {name: Spread.of(taken) for name, taken in samples.items()}


@contextlib.contextmanager
def numba_threads(count: int) -> Iterator[None]:
    """A context in which our kernels use at most `count` threads."""
    import numba  # Here, so that a rival's process is not charged for its memory.

    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        yield
    finally:
        numba.set_num_threads(before)


def peak_megabytes() -> float:
    """The most memory that this process has had resident, in units of 2**20 bytes."""
    if sys.platform == "linux":  # There `ru_maxrss` starts from the parent's peak.
        status = Path("/proc/self/status").read_text()
        kilobytes = status.partition("VmHWM:")[2].split()[0]
        return int(kilobytes) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(
    function: Callable[..., Result], *args: object, with_children: bool = False
) -> tuple[Result, float]:
    """`function(*args)` in a new interpreter, and that process's peak megabytes, imports included.

    It avoids `multiprocessing`, which a Dask worker may not use.

    Args:
        function: what to call, with `args`.
        with_children: add the most that the process's own children held together, as sampled ten
            times a second. Pages that they share count once for each, so the sum errs high.

    Raises:
        subprocess.CalledProcessError: the call failed.
    """
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "call")
        exchange.write_bytes(cloudpickle.dumps((function, args)))
        command = [sys.executable, "-m", "benchmarks.measuring", str(exchange)]
        with subprocess.Popen(command, env=environment) as process:
            children_megabytes = _watch_children(process) if with_children else 0.0
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        result, megabytes = pickle.loads(exchange.read_bytes())
    return result, megabytes + children_megabytes


def _watch_children(process: "subprocess.Popen[bytes]") -> float:
    """Waits for `process` to end. Returns the most megabytes that its descendants held at once."""
    import psutil  # Here, so that a rival's process is not charged for its memory.

    watched = psutil.Process(process.pid)
    peak = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):  # One may end while we look.
            resident = sum(child.memory_info().rss for child in watched.children(recursive=True))
            peak = max(peak, resident)
        time.sleep(_POLL_SECONDS)
    return peak / 2**20


def _answer_call(exchange: Path) -> None:
    function, args = pickle.loads(exchange.read_bytes())
    result = function(*args)
    exchange.write_bytes(cloudpickle.dumps((result, peak_megabytes())))


if __name__ == "__main__":
    _answer_call(Path(sys.argv[1]))
