"""Whether a tuned number of the search sits on a cliff: each is tried at half and at double.

A few quick calls are made with each change, but only those that read the number. A number that is
compiled into a kernel cannot be changed here, and is listed among those that no call reads.
"""

import sys
import types
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from absl import app, flags

from benchmarks import costs, harness, output
from benchmarks.games import make_game
from efce_spiel import GameTree, find_efce, optimal_efce
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.search import tuning

_NUMBERS = flags.DEFINE_list("numbers", None, "Names from tuning.py; by default, all of them.")

# A game, and the arguments of `optimal_efce`; or None, for `find_efce`.
_SAMPLE: list[tuple[str, dict[str, Any] | None]] = [
    ("kuhn_3p", None),
    ("sheriff(num_rounds=2)", None),
    ("leduc_poker", None),
    ("random_2_2_2_504", None),
    ("random_3_2_2_20", None),
    ("sheriff(num_rounds=3)", {}),
    ("battleship", {}),
    ("trade_comm(num_items=3)", {}),
    ("random_3_1_2_0", {}),
    # The plain calls above are too easy to need every method.
    ("kuhn_3p", {"weights": [1, 0, 0]}),
    ("one_move_40", {"weights": [1, 0]}),
    ("one_move_20", {"weights": [-1, -1]}),
    ("sheriff_3_1", {"at_least": [None, 0.5]}),
    ("sheriff_3_1", {"method": "steering", "max_steps": 2500}),
]
_CLIFF = 2.0  # Of the sample's time.
_NOISE_SECONDS = 0.05  # A call's time counts as at least this.


class Answer(NamedTuple):
    """What one call gave. `rank` is 2 for a proof, 1 for a device, and 0 for a miss."""

    rank: int
    seconds: float


class Trial(NamedTuple):
    """The sample with one number changed. `time_ratio` is against the sample as it is."""

    number: str
    factor: float
    time_ratio: float
    worse_answers: int


class _Watched(types.ModuleType):
    """Makes a module note which of its names are read."""

    read: set[str] = set()  # noqa: RUF012

    def __getattribute__(self, name: str) -> Any:
        _Watched.read.add(name)
        return super().__getattribute__(name)


def answer(tree: GameTree, arguments: dict[str, Any] | None) -> Answer:
    """Makes one call of the sample."""
    if arguments is None:
        found = find_efce(tree)
        return Answer(int(found.converged), max(found.seconds, _NOISE_SECONDS))
    with warnings.catch_warnings(action="ignore"):
        best = optimal_efce(tree, **arguments)
    return Answer((best.device is not None) + best.optimal, max(best.seconds, _NOISE_SECONDS))


def changed(value: Any, factor: float) -> Iterator[tuple[str, Any]]:
    """The value times a factor, with a suffix for its name. A share changes one at a time."""
    if isinstance(value, tuning.Shares):
        for field, share in value._asdict().items():
            for suffix, new in changed(share, factor):
                yield f".{field}{suffix}", value._replace(**{field: new})
    elif isinstance(value, dict):
        yield "", {size: share * factor for size, share in value.items()}
        yield " (sizes)", {max(int(size * factor), WIDTH): share for size, share in value.items()}
    elif isinstance(value, tuple):
        yield "", tuple(np.multiply(value, factor).tolist())
    else:
        yield "", max(round(value * factor), 1) if isinstance(value, int) else value * factor


def main(_: Sequence[str]) -> int:
    costs.warm_up_searches()
    sample = _SAMPLE[:2] if harness.QUICK.value else _SAMPLE
    calls = [(GameTree.from_game(make_game(name)), arguments) for name, arguments in sample]
    every_number = [name for name in vars(tuning) if name.isupper()]
    numbers = harness.flag_or_quick(_NUMBERS, ["FAIR_TRIAL"]) or every_number

    readers: dict[str, list[int]] = {name: [] for name in numbers}
    tuning.__class__ = _Watched
    for position, call in enumerate(calls):
        _Watched.read.clear()
        answer(*call)
        for name in _Watched.read & readers.keys():
            readers[name].append(position)
    tuning.__class__ = types.ModuleType
    usual = [sorted(answer(*call) for _ in range(3))[1] for call in calls]

    def try_out(name: str, value: Any) -> tuple[float, int]:
        answers = list(usual)
        with mock.patch.object(tuning, name, value):
            for position in readers[name]:
                answers[position] = answer(*calls[position])
        seconds = [sum(each.seconds for each in these) for these in (answers, usual)]
        worse = sum(new.rank < old.rank for new, old in zip(answers, usual, strict=True))
        return seconds[0] / seconds[1], worse

    trials = []
    for name in filter(readers.get, numbers):
        for factor in (0.5, 2.0):
            for suffix, value in changed(getattr(tuning, name), factor):
                trials.append(Trial(name + suffix, factor, *try_out(name, value)))
                print(trials[-1], file=sys.stderr, flush=True)

    cliffs = [trial for trial in trials if trial.worse_answers or trial.time_ratio > _CLIFF]
    slowest = sorted(trials, key=lambda trial: -trial.time_ratio)[:5]
    rows = (
        trial._asdict() | {"time_ratio": output.show_number(trial.time_ratio)}
        for trial in dict.fromkeys(cliffs + slowest)
    )
    output.print_table(f"Of {len(trials)} trials, {len(cliffs)} met a cliff. The worst:", rows)
    print("\nRead by no call:", ", ".join(name for name in numbers if not readers[name]))
    output.write_json("cliffs", trials)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
