"""The paper's mixed-strategy minimizer (Algorithm 5), for each treeplex of a forest.

The learners lie in shared arrays so that one kernel can run them all. They stay uncoupled: a batch
reads only its own player's rows and its own player's part of the utility vector.
"""

from collections.abc import Mapping

import numpy as np

from efce_spiel.learning.fixed_point import extend
from efce_spiel.learning.layout import Batching, Layout, read_batch, with_actions
from efce_spiel.learning.regrets import observe
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.numerics.lanes import zero_rows
from efce_spiel.sequence_form.strategies import uniform_profile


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
            was_reached=np.ones(len(batching.layout.trigger_sequence), bool),
            inverse_scale=np.ones(len(utility_ranges)),
            flow=zero_rows(batching.link_rows),
            value_below=zero_rows(batching.link_rows),
            work=zero_rows(batching.work_rows),
        )
        actions, triggers = (batching.layout.batches[name] for name in ("actions", "triggers"))
        self.state.behaviour[:] = (1.0 / actions).repeat(actions * triggers)[:, None]
        self.state.flow[batching.root_rows] = 1.0
        self.set_utility_ranges(utility_ranges)

    @staticmethod
    def bytes_needed(batching: Batching) -> int:
        rows = 2 * (batching.cell_rows + batching.sequence_rows + batching.link_rows)
        return (rows + batching.work_rows) * zero_rows(1).nbytes

    def set_utility_ranges(self, ranges: Floats) -> None:
        """Thresholds are relative to these. Scaling by a power of two rounds nothing."""
        self.state.inverse_scale[:] = np.ldexp(1.0, -np.frexp(ranges)[1].clip(-1000, 1000))

    def update(self, players: range, utility: Floats, weight: float = 1.0) -> None:
        """Shows `players` their part of `utility`, which is used up, and finds their next play."""
        start, stop = self.batching.player_parts[[players.start, players.stop]]
        update_parts(self.batching.layout, self.state, self.rule, utility, weight, start, stop)

    def export_arrays(self) -> dict[str, Floats]:
        """All that lasts between iterations, in canonical order: free of the layout."""
        arrays = {"strategy": self.state.strategy.copy()}
        for name, (rows, positions) in self._lasting().items():
            arrays[name] = np.full(len(positions), float(name == "behaviour"))
            arrays[name][positions >= 0] = rows[positions[positions >= 0]]
        return arrays

    def import_arrays(self, arrays: Mapping[str, Floats]) -> None:
        self.state.strategy[:] = arrays["strategy"]
        self.state.was_reached[:] = True
        for name, (rows, positions) in self._lasting().items():
            rows[positions[positions >= 0]] = arrays[name][positions >= 0]

    def _lasting(self) -> dict[str, tuple[Floats, Ints]]:
        cells, sequences = self.batching.positions()
        places = {
            "regret": cells,
            "behaviour": cells,
            "trigger_regret": sequences,
            "mixture": sequences,
        }
        return {name: (getattr(self.state, name).reshape(-1), at) for name, at in places.items()}


@kernel
def update_parts(
    layout: Layout,
    state: LearnerState,
    rule: Rule,
    utility: Floats,
    weight: float,
    start: int,
    stop: int,
) -> None:
    """ObserveUtility and then FixedPoint, for parts `start:stop`."""
    forced = layout.forced[layout.forced_bounds[start] : layout.forced_bounds[stop]]
    for entry in range(len(forced)):
        utility[forced[entry, 1]] += utility[forced[entry, 0]]

    start, stop = layout.batch_bounds[start], layout.batch_bounds[stop]
    # Most infosets have two to four actions. As constants, those counts unroll every inner loop.
    for number in range(stop - 1, start - 1, -1):
        batch = read_batch(layout, number)
        if batch.actions == 2:
            observe(layout, state, rule, with_actions(batch, 2), utility, weight)
        elif batch.actions == 3:
            observe(layout, state, rule, with_actions(batch, 3), utility, weight)
        elif batch.actions == 4:
            observe(layout, state, rule, with_actions(batch, 4), utility, weight)
        else:
            observe(layout, state, rule, batch, utility, weight)
    for number in range(start, stop):
        batch = read_batch(layout, number)
        if batch.actions == 2:
            extend(layout, state, with_actions(batch, 2))
        elif batch.actions == 3:
            extend(layout, state, with_actions(batch, 3))
        elif batch.actions == 4:
            extend(layout, state, with_actions(batch, 4))
        else:
            extend(layout, state, batch)

    for entry in range(len(forced)):
        state.strategy[forced[entry, 0]] = state.strategy[forced[entry, 1]]
