"""`optimal_efce` on random games in normal form, against the textbook program in SciPy."""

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

    shape: tuple[int, ...]
    weights: tuple[int, ...]
    games: int
    has_constant_sum: bool = False  # If so, the players' mean is taken off each payoff.


class Result(NamedTuple):
    """How one game went."""

    converged: bool
    difference: float  # Between the two values.
    seconds: float
    peer_seconds: float


_KINDS = [
    Kind((10, 10), (1, 1), 20),
    Kind((30, 30), (1, 1), 20),
    Kind((70, 70), (1, 1), 10),
    Kind((150, 150), (1, 1), 3),
    Kind((10, 300), (1, 1), 5),
    Kind((50, 50), (1, -1), 5),
    Kind((30, 30), (-1, -1), 5),
    Kind((5, 5, 5), (1, 1, 1), 20),
    Kind((12, 12, 12), (1, 1, 1), 20),
    Kind((8, 8, 8), (1, 1, 1), 20, has_constant_sum=True),
    Kind((12, 12, 12), (1, 1, 1), 10, has_constant_sum=True),
    Kind((12, 12, 12), (1, 0, 0), 10, has_constant_sum=True),
]
_QUICK_KINDS = [Kind((20, 20), (1, 1), 2), Kind((4, 4, 4), (1, 0, 0), 2, has_constant_sum=True)]


def textbook_optimum(payoffs: np.ndarray, weights: Sequence[float]) -> float:
    """The best correlated equilibrium, with a row for each action and each other action."""
    cells = np.arange(payoffs[0].size).reshape(payoffs[0].shape)
    blocks = []
    for player, tensor in enumerate(payoffs):
        own = np.moveaxis(tensor, player, 0).reshape(tensor.shape[player], -1)
        own_cells = np.moveaxis(cells, player, 0).reshape(own.shape)
        for told in range(len(own)):
            gains = sparse.coo_array(own - own[told])
            where = (gains.row, own_cells[told, gains.col])
            blocks.append(sparse.coo_array((gains.data, where), (len(own), cells.size)))
    rows = sparse.vstack(blocks)
    # An objective of nothing but rounding would slow HiGHS down, and flatter us.
    objective = np.tensordot(weights, payoffs, 1).ravel().round(14)
    total = np.ones((1, cells.size))
    return -optimize.linprog(-objective, rows, np.zeros(rows.shape[0]), total, [1]).fun


def compare(kind: Kind, seed: int) -> Result:
    """Each side's time runs from the arrays to the answer."""
    payoffs = np.random.default_rng(seed).random((len(kind.shape), *kind.shape))
    if kind.has_constant_sum:
        payoffs -= payoffs.mean(axis=0)
    start = time.perf_counter()
    best = optimal_efce(game_from_arrays(*payoffs), kind.weights, prove=False)
    middle = time.perf_counter()
    value = textbook_optimum(payoffs, kind.weights)
    end = time.perf_counter()
    return Result(best.converged, abs(best.value - value), middle - start, end - middle)


def _row(kind: Kind, results: list[Result]) -> output.Row:
    ratios = [result.seconds / result.peer_seconds for result in results]
    seconds = statistics.median(result.seconds for result in results)
    return {
        "shape": " x ".join(map(str, kind.shape)) + ", constant sum" * kind.has_constant_sum,
        "weights": str(kind.weights),
        "converged": f"{sum(result.converged for result in results)} of {kind.games}",
        "values differ by": output.show_gap(max(result.difference for result in results)),
        "median time": output.show_seconds(seconds),
        "median ratio": f"{statistics.median(ratios):.2f}",
        "worst ratio": f"{max(ratios):.2f}",
        "late": str(sum(result.seconds > 2 * result.peer_seconds + 0.02 for result in results)),
    }


def main(_: Sequence[str]) -> int:
    costs.warm_up_searches()
    kinds = _QUICK_KINDS if harness.QUICK.value else _KINDS
    results = []
    for kind in kinds:
        compare(kind, seed=kind.games)  # A larger game may need more kernels.
        results.append([compare(kind, seed) for seed in range(kind.games)])
    output.print_table(
        "A ratio is our time over `linprog`'s. A late call took over twice that, plus 20 ms.",
        map(_row, kinds, results),
    )
    output.write_json("matrices", results)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
