"""The paper's mixed-strategy minimizer (Algorithm 5), for each treeplex of a forest.

The learners lie in shared arrays so that one kernel can run them all. They stay uncoupled: a batch
reads only its own player's rows and its own player's part of the utility vector.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from efce_spiel.learning.fixed_point import extend
from efce_spiel.learning.regrets import observe
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.tree.compiled import Floats, kernel, step
from efce_spiel.tree.lanes import zero_rows
from efce_spiel.tree.layout import Batch, Batching, Layout, read_batch
from efce_spiel.tree.strategies import uniform_profile
from efce_spiel.tree.threads import run_ranges

_CELL_ARRAYS = ("regret", "behaviour")
_SEQUENCE_ARRAYS = ("trigger_regret", "mixture")


class Learners:
    """One trigger-regret minimizer for each player. `state.strategy` is what they play next."""

    def __init__(self, batching: Batching, rule: Rule, utility_ranges: Floats) -> None:
        self.batching = batching
        self.rule = rule
        self.state = LearnerState(
            strategy=uniform_profile(batching.forest),
            regret=zero_rows(batching.cell_rows),
            behaviour=zero_rows(batching.cell_rows),
            trigger_regret=zero_rows(batching.sequence_rows),
            mixture=zero_rows(batching.sequence_rows),
            inverse_scale=np.ones(len(utility_ranges)),
            flow=zero_rows(batching.link_rows),
            value_below=zero_rows(batching.link_rows),
            work=zero_rows(batching.work_rows),
        )
        actions, triggers = (batching.layout.batches[name] for name in ("actions", "triggers"))
        self.state.behaviour[:] = (1.0 / actions).repeat(actions * triggers)[:, None]
        self.state.flow[: batching.player_parts[-1]] = 1.0
        self.set_utility_ranges(utility_ranges)
        self._parts = list(itertools.pairwise(batching.part_bounds.tolist()))

    @staticmethod
    def bytes_needed(batching: Batching) -> int:
        rows = 2 * (batching.cell_rows + batching.sequence_rows + batching.link_rows)
        return (rows + batching.work_rows) * zero_rows(1).nbytes

    def set_utility_ranges(self, ranges: Floats) -> None:
        """Thresholds are relative to these. Scaling by a power of two rounds nothing."""
        self.state.inverse_scale[:] = np.ldexp(1.0, -np.frexp(ranges)[1].clip(-1000, 1000))

    def compile(self) -> None:
        update_batches(self.batching.layout, self.state, self.rule, self.state.strategy, 1.0, 0, 0)

    def update(self, players: range, utility: Floats, weight: float = 1.0) -> None:
        """Shows `players` their part of `utility`, a profile, and finds their next strategies."""
        first, end = self.batching.player_parts[[players.start, players.stop]]
        arguments = (self.batching.layout, self.state, self.rule, utility, weight)
        run_ranges(update_batches, self._parts[first:end], *arguments)

    def export_arrays(self) -> dict[str, Floats]:
        """All that lasts between iterations, in canonical order: free of the layout."""
        arrays = {name: rows[positions] for name, rows, positions in self._lasting()}
        return {"strategy": self.state.strategy.copy(), **arrays}

    def import_arrays(self, arrays: Mapping[str, Floats]) -> None:
        self.state.strategy[:] = arrays["strategy"]
        for name, rows, positions in self._lasting():
            rows[positions] = arrays[name]

    def _lasting(self) -> list[tuple[str, Floats, np.ndarray]]:
        cells, sequences = self.batching.positions()
        return [
            (name, getattr(self.state, name).reshape(-1), positions)
            for names, positions in ((_CELL_ARRAYS, cells), (_SEQUENCE_ARRAYS, sequences))
            for name in names
        ]


@kernel
def update_batches(
    layout: Layout,
    state: LearnerState,
    rule: Rule,
    utility: Floats,
    weight: float,
    start: int,
    stop: int,
) -> None:
    """ObserveUtility and then FixedPoint, on batches `start:stop`, which must be whole parts."""
    # Most infosets have two or three actions. As constants, those counts unroll every inner loop.
    for number in range(stop - 1, start - 1, -1):
        batch = read_batch(layout, number)
        if batch.actions == 2:
            observe(layout, state, rule, _with_actions(batch, 2), utility, weight)
        elif batch.actions == 3:
            observe(layout, state, rule, _with_actions(batch, 3), utility, weight)
        else:
            observe(layout, state, rule, batch, utility, weight)
    for number in range(start, stop):
        batch = read_batch(layout, number)
        if batch.actions == 2:
            extend(layout, state, _with_actions(batch, 2))
        elif batch.actions == 3:
            extend(layout, state, _with_actions(batch, 3))
        else:
            extend(layout, state, batch)


@step
def _with_actions(batch: Batch, actions: int) -> Batch:
    return Batch(*(batch[:3] + (actions + 0,) + batch[4:]))  # noqa: RUF005 (Numba needs +)
