"""`optimal_efce` on random matrix games, against SciPy's `linprog` on the textbook program."""

import statistics
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from absl import app
from scipy import optimize, sparse

from benchmarks import costs, harness, output
from efce_spiel import game_from_arrays, optimal_efce


class Kind(NamedTuple):
    """Some games of one shape, with seeds from 0 on and payoffs that are uniform in [0, 1]."""

    shape: tuple[int, int]
    weights: tuple[int, int]
    games: int


class Result(NamedTuple):
    """How one game went."""

    is_proved: bool
    difference: float  # Between the two values.
    seconds: float
    peer_seconds: float


_KINDS = [
    Kind((30, 30), (1, 1), 20),
    Kind((70, 70), (1, 1), 20),
    Kind((100, 100), (1, 1), 20),
    Kind((150, 150), (1, 1), 5),
    Kind((10, 300), (1, 1), 5),
    Kind((70, 70), (1, 0), 10),
    Kind((50, 50), (1, -1), 5),
    Kind((30, 30), (-1, -1), 5),
]
_QUICK_KINDS = [Kind((20, 20), (1, 1), 2)]


def textbook_optimum(payoffs: np.ndarray, weights: Sequence[float]) -> float:
    """The best correlated equilibrium, with a row for each action and each other action."""
    cells = np.arange(payoffs[0].size).reshape(payoffs[0].shape)
    blocks = []
    for own, own_cells in [(payoffs[0], cells), (payoffs[1].T, cells.T)]:
        for told in range(len(own)):
            gains = sparse.coo_array(own - own[told])
            where = (gains.row, own_cells[told, gains.col])
            blocks.append(sparse.coo_array((gains.data, where), (len(own), cells.size)))
    rows = sparse.vstack(blocks)
    objective = np.tensordot(weights, payoffs, 1).ravel()
    total = np.ones((1, cells.size))
    return -optimize.linprog(-objective, rows, np.zeros(rows.shape[0]), total, [1]).fun


def compare(kind: Kind, seed: int) -> Result:
    """Each side's time runs from the arrays to the answer."""
    payoffs = np.random.default_rng(seed).random((2, *kind.shape))
    start = time.perf_counter()
    best = optimal_efce(game_from_arrays(*payoffs), kind.weights)
    middle = time.perf_counter()
    value = textbook_optimum(payoffs, kind.weights)
    end = time.perf_counter()
    return Result(best.optimal, abs(best.value - value), middle - start, end - middle)


def _row(kind: Kind, results: list[Result]) -> output.Row:
    ratios = [result.seconds / result.peer_seconds for result in results]
    seconds = statistics.median(result.seconds for result in results)
    return {
        "shape": "{} x {}".format(*kind.shape),
        "weights": str(kind.weights),
        "proved": f"{sum(result.is_proved for result in results)} of {kind.games}",
        "values differ by": output.show_gap(max(result.difference for result in results)),
        "median time": output.show_seconds(seconds),
        "median ratio": f"{statistics.median(ratios):.2f}",
        "worst ratio": f"{max(ratios):.2f}",
        "late": str(sum(result.seconds > 3 * result.peer_seconds + 1 for result in results)),
    }


def main(_: Sequence[str]) -> int:
    costs.warm_up_searches()
    kinds = _QUICK_KINDS if harness.QUICK.value else _KINDS
    results = []
    for kind in kinds:
        compare(kind, seed=kind.games)  # A larger game may need more kernels.
        results.append([compare(kind, seed) for seed in range(kind.games)])
    output.print_table(
        "A ratio is our time over `linprog`'s. A late call took over three times that, plus 1 s.",
        map(_row, kinds, results),
    )
    output.write_json("matrices", results)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
