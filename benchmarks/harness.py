"""The flags that every benchmark takes, and the running of its jobs, here or on a Dask cluster."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from absl import flags

if TYPE_CHECKING:
    from distributed import Client

QUICK = flags.DEFINE_bool("quick", False, "Run for seconds, only to show that it works.")
OUTPUT_DIR = flags.DEFINE_string("output_dir", "results", "The folder for the JSON and the plot.")
GAMES = flags.DEFINE_spaceseplist(
    "games", None, "Names from games.py or OpenSpiel game strings, separated by spaces."
)
SCHEDULER = flags.DEFINE_string(
    "scheduler",
    None,
    "The address of a Dask scheduler to spread the jobs over. Its workers must be able to import "
    "`benchmarks`. For timings, give each worker one thread and a core of its own.",
)

Result = TypeVar("Result")

failures: list[str] = []  # The jobs of this run that raised, in words.


def define_parts(names: list[str]) -> "flags.FlagHolder[list[str]]":
    """Gives a benchmark the flag --parts, which chooses among `names`; by default, all of them."""
    parts = flags.DEFINE_list("parts", names, "The parts to run.", module_name="__main__")
    flags.register_validator(parts, set(names).issuperset, f"Choose from {names}.")
    return parts


def chosen_games(full: Sequence[str], quick: Sequence[str]) -> list[str]:
    """The games of --games; without that flag, those of a full or of a quick run."""
    if GAMES.value:
        return list(GAMES.value)
    return list(quick if QUICK.value else full)


def flag_or_quick(flag: "flags.FlagHolder[Result]", quick: Result) -> Result:
    """The flag's value, or `quick` in a quick run that leaves the flag out."""
    return quick if QUICK.value and not flag.present else flag.value


@contextlib.contextmanager
def dask_client() -> Iterator["Client | None"]:
    """A client of `--scheduler`. Without that flag, Dask is not imported."""
    if SCHEDULER.value is None:
        yield None
        return
    from distributed import Client

    with Client(SCHEDULER.value) as client:
        yield client


def map_jobs(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> list[Result]:
    """`function(*job)` for each job, in order. It may run elsewhere, so it must not read flags.

    A job that raises is left out and noted in `failures`, so a result should name its own job.
    """
    results = []
    with dask_client() as client:
        futures = [client.submit(function, *job, pure=False) for job in jobs] if client else []
        for number, job in enumerate(jobs):
            label = f"{function.__name__}{job}"
            print(f"[{number + 1}/{len(jobs)}] {label}", file=sys.stderr, flush=True)
            try:
                result = futures[number].result() if client else function(*job)
                results.append(result)
            except Exception as error:
                print(f"Failed: {error}", file=sys.stderr, flush=True)
                failures.append(f"{label}: {type(error).__name__}")
    return results


def exit_status() -> int:
    """What `main` returns once it has written the results that it has."""
    for failure in failures:
        print(f"Failed: {failure}", file=sys.stderr)
    return 1 if failures else 0
