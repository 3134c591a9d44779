"""The paper's mixed-strategy minimizer (Algorithm 5), for each treeplex of a forest.

The learners lie in shared arrays so that one kernel can run them all. They stay uncoupled: a batch
reads only its own player's rows and its own player's part of the utility vector.
"""

from collections.abc import Mapping

import numpy as np

from efce_spiel.learning.fixed_point import extend, extend_coarse, extend_lone
from efce_spiel.learning.layout import Batching, Layout, read_batch, with_actions
from efce_spiel.learning.regrets import observe
from efce_spiel.learning.state import LearnerState, Rule
from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.sequence_form.strategies import to_behaviour, uniform_profile
from efce_spiel.sequence_form.treeplex import triggers_of


class Learners:
    """One trigger-regret minimizer for each player. `state.strategy` is what they play next.

    Args:
        batching: the layout of the players' treeplexes.
        rule: the kind of regret matching.
        utility_ranges: for each player, about how far the utilities of two strategies can differ.
            Utilities are brought to a range of about 1, or left as they are if this is 0.
    """

    def __init__(self, batching: Batching, rule: Rule, utility_ranges: Floats) -> None:
        self.batching = batching
        self.rule = rule
        self.state = LearnerState(
            strategy=uniform_profile(batching.forest),
            regret=zero_rows(batching.cell_rows).ravel(),
            behaviour=zero_rows(batching.cell_rows).ravel(),
            trigger_regret=zero_rows(batching.sequence_rows).ravel(),
            mixture=zero_rows(batching.sequence_rows).ravel(),
            was_reached=np.ones(len(batching.layout.trigger_sequence), bool),
            inverse_scale=_inverse_scales(utility_ranges),
            flow=zero_rows(batching.link_rows).ravel(),
            value_below=zero_rows(batching.link_rows).ravel(),
            work=zero_rows(batching.work_rows).ravel(),
        )
        batches = batching.layout.batches
        uniform = np.repeat(1.0 / batches["actions"], batches["actions"] * batches["trigger_rows"])
        self.state.behaviour.reshape(-1, WIDTH)[:] = uniform[:, None]
        self.state.flow.reshape(-1, WIDTH)[batching.root_rows] = 1.0

    @staticmethod
    def bytes_needed(batching: Batching) -> int:
        """The size of the state that learners with this layout would allocate."""
        rows = 2 * (batching.cell_rows + batching.sequence_rows + batching.link_rows)
        return (rows + batching.work_rows) * zero_rows(1).nbytes

    def start_from(self, profile: Floats) -> None:
        """Makes `profile` the first iterate, and every continuation."""
        forest = self.batching.forest
        sequence_of_cell, _ = triggers_of(forest, np.arange(len(profile)))
        behaviour = to_behaviour(forest, profile)[sequence_of_cell]
        self.import_arrays(self.export_arrays() | {"strategy": profile, "behaviour": behaviour})

    def current_weights(self) -> Floats:
        """By sequence, weights in proportion to which each infoset's actions are played next.

        CFR, unlike the other learners, also has a behaviour where its own play never leads.
        """
        weights = self.state.strategy.copy()
        if not self.batching.concept.begins_in_play:
            forest = self.batching.forest
            moves = np.flatnonzero(forest.infoset_of >= 0)
            is_reached = weights[forest.parent[forest.infoset_of[moves]]] > 0
            weights[moves] = np.where(is_reached, weights[moves], self.export_arrays()["behaviour"])
        return weights

    def update(self, players: range, utility: Floats, weight: float = 1.0) -> None:
        """Shows `players` their part of `utility`, which is used up, and finds their next play."""
        self._observe(players, utility, weight)
        self._extend(players)

    def _observe(self, players: range, utility: Floats, weight: float) -> None:
        parts = self.batching.player_parts[[players.start, players.stop]].tolist()
        observe_parts(self.batching.layout, self.state, self.rule, utility, weight, *parts)

    def _extend(self, players: range) -> None:
        parts = self.batching.player_parts[[players.start, players.stop]].tolist()
        extend_parts(self.batching.layout, self.state, *parts)

    def export_arrays(self) -> dict[str, Floats]:
        """All that lasts between iterations, in canonical order: free of the layout."""
        arrays = {"strategy": self.state.strategy.copy()}
        for name, positions in self._lasting_positions().items():
            # A forced infoset has no regret, and plays its one action for certain.
            array = np.full(len(positions), 1.0 if name == "behaviour" else 0.0)
            is_stored = positions >= 0
            array[is_stored] = getattr(self.state, name)[positions[is_stored]]
            arrays[name] = array
        return arrays

    def import_arrays(self, arrays: Mapping[str, Floats]) -> None:
        """Takes on the state that `export_arrays` gave, under this layout or any other."""
        self.state.strategy[:] = arrays["strategy"]
        self.state.was_reached[:] = True
        for name, positions in self._lasting_positions().items():
            is_stored = positions >= 0
            getattr(self.state, name)[positions[is_stored]] = arrays[name][is_stored]

    def _lasting_positions(self) -> dict[str, Ints]:
        """For each lasting array of the state, where its entries lie, in canonical order."""
        cells, sequences = self.batching.positions()
        return {
            "regret": cells,
            "behaviour": cells,
            "trigger_regret": sequences,
            "mixture": sequences,
        }


def _inverse_scales(utility_ranges: Floats) -> Floats:
    """The factors that bring each range to about 1. They are powers of two, which round nothing."""
    _, exponents = np.frexp(utility_ranges)
    return np.ldexp(1.0, -exponents.clip(-1000, 1000))


@kernel
def observe_parts(
    layout: Layout,
    state: LearnerState,
    rule: Rule,
    utility: Floats,
    weight: float,
    start: int,
    stop: int,
) -> None:
    """ObserveUtility, for parts `start:stop`."""
    forced = layout.forced[layout.forced_bounds[start] : layout.forced_bounds[stop]]
    for infoset in range(np.uint64(len(forced))):
        utility[forced[infoset, 1]] += utility[forced[infoset, 0]]

    first_batch = layout.batch_bounds[start]
    last_batch = layout.batch_bounds[stop] - 1
    # Most infosets have two to four actions. As constants, those counts unroll every inner loop.
    for number in range(last_batch, first_batch - 1, -1):
        batch = read_batch(layout, number)
        if batch.actions == 2:
            observe(layout, state, rule, with_actions(batch, 2), utility, weight)
        elif batch.actions == 3:
            observe(layout, state, rule, with_actions(batch, 3), utility, weight)
        elif batch.actions == 4:
            observe(layout, state, rule, with_actions(batch, 4), utility, weight)
        else:
            observe(layout, state, rule, batch, utility, weight)


@kernel
def extend_parts(layout: Layout, state: LearnerState, start: int, stop: int) -> None:
    """FixedPoint, for parts `start:stop`."""
    for number in range(layout.batch_bounds[start], layout.batch_bounds[stop]):
        batch = read_batch(layout, number)
        if batch.is_coarse:
            extend_coarse(layout, state, batch)
        elif batch.is_lone:
            extend_lone(layout, state, batch)
        elif batch.actions == 2:
            extend(layout, state, with_actions(batch, 2))
        elif batch.actions == 3:
            extend(layout, state, with_actions(batch, 3))
        elif batch.actions == 4:
            extend(layout, state, with_actions(batch, 4))
        else:
            extend(layout, state, batch)

    forced = layout.forced[layout.forced_bounds[start] : layout.forced_bounds[stop]]
    for infoset in range(np.uint64(len(forced))):
        state.strategy[forced[infoset, 0]] = state.strategy[forced[infoset, 1]]
