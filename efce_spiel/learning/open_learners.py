"""The learners, with a user's regret minimizers in place of regret matching.

With no clipping, no prediction and regrets of 0, the kernels leave one iteration's regrets in their
arrays. Those go to the minimizers as utilities, and the answers are written where the fixed point
reads them.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from efce_spiel import defaults
from efce_spiel.errors import InvalidInputError
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.state import RULES, Rule
from efce_spiel.learning.triggers import own_trigger_names
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.treeplex import expand_ranges, players_of

_SUM_TOLERANCE = 1e-6
_ADAPTER = """If yours is written for one simplex, pass this class in its place:

class Rows:
    def __init__(self, count, actions):
        self.rows = [YourMinimizer(actions) for _ in range(count)]

    def next_strategy(self):
        return [row.next_strategy() for row in self.rows]

    def observe_utility(self, utility):
        for row, own_utility in zip(self.rows, utility):
            row.observe_utility(own_utility)"""


class Minimizer(Protocol):
    """So many independent regret minimizers, each over so many actions: one to a row."""

    def next_strategy(self) -> Any:
        """A distribution in each row."""

    def observe_utility(self, utility: Floats) -> None:
        """Ends a round. Each row is known only up to a constant."""


MinimizerClass = Callable[[int, int], Minimizer]  # It is given the counts of rows and of actions.


def check_leaves(minimizer: object, concept: object) -> None:
    """Raises unless these are a minimizer or None, and the name of a concept."""
    if not (minimizer is None or callable(minimizer)):
        raise InvalidInputError(
            "minimizer must be a class, or a function, that takes a count and a number of actions; "
            f"got {minimizer!r:.60}."
        )
    if not isinstance(concept, str) or concept not in defaults.CONCEPTS:
        raise InvalidInputError(f"concept must be one of {defaults.CONCEPTS}; got {concept!r:.60}.")


def make_learners(
    batching: Batching, rule: Rule, ranges: Floats, minimizer: MinimizerClass | None
) -> Learners:
    """Learners by `rule`, or by the user's `minimizer` if there is one."""
    if minimizer is None:
        return Learners(batching, rule, ranges)
    return OpenLearners(batching, ranges, minimizer)


@dataclasses.dataclass
class _Leaves:
    """One minimizer, and the entries of the learners' arrays that it stands for."""

    player: int
    regret_name: str
    answer_name: str
    positions: Ints  # (count, actions): where the entries lie.
    minimizer: Any


class OpenLearners(Learners):
    """`Learners` whose regrets are kept by a user's minimizers."""

    def __init__(self, batching: Batching, ranges: Floats, minimizer: MinimizerClass) -> None:
        super().__init__(batching, RULES["vanilla"], ranges)
        self._leaves = list(_make_leaves(batching, minimizer))
        self._answers = [_answer_of(own.minimizer, own.positions.shape) for own in self._leaves]
        self._play_answers(range(len(ranges)))

    def start_from(self, profile: Floats) -> None:
        """Makes `profile` the first iterate. The continuations are the minimizers' to choose."""
        self.state.strategy[:] = profile

    def update(self, players: range, utility: Floats, weight: float = 1.0) -> None:
        """If a minimizer raises, the players go on from the last answers that they have."""
        try:
            self._observe(players, utility, weight)
            for number, leaves in enumerate(self._leaves):
                if leaves.player in players:
                    regrets = getattr(self.state, leaves.regret_name)[leaves.positions]
                    regrets /= self.state.inverse_scale[leaves.player]
                    leaves.minimizer.observe_utility(regrets)
                    self._answers[number] = _answer_of(leaves.minimizer, regrets.shape)
        finally:
            self._play_answers(players)

    def export_arrays(self) -> dict[str, Any]:
        """The arrays, and the minimizers as objects."""
        minimizers = [leaves.minimizer for leaves in self._leaves]
        return {**super().export_arrays(), "minimizers": minimizers}

    def import_arrays(self, arrays: Mapping[str, Any]) -> None:
        super().import_arrays(arrays)
        for number, leaves in enumerate(self._leaves):
            leaves.minimizer = arrays["minimizers"][number]
            self._answers[number] = getattr(self.state, leaves.answer_name)[leaves.positions]

    def _play_answers(self, players: range) -> None:
        for leaves, answer in zip(self._leaves, self._answers, strict=True):
            if leaves.player in players:
                getattr(self.state, leaves.answer_name)[leaves.positions] = answer
                getattr(self.state, leaves.regret_name)[leaves.positions] = 0.0
        self._extend(players)


def _make_leaves(batching: Batching, minimizer: MinimizerClass) -> Iterator[_Leaves]:
    """For each player: its continuations, by their number of actions, and then its mixture."""
    forest = batching.forest
    cells, mixture = batching.positions()
    triggers = np.diff(forest.trigger_bounds)
    is_learned = cells[forest.cell_bounds[:-1]] >= 0
    infoset_owner = np.where(is_learned, players_of(forest, forest.first), -1)
    names = own_trigger_names(forest, batching.concept)
    trigger_owner = infoset_owner[forest.infoset_of[names]]
    for player in range(len(forest.sequence_bounds) - 1):
        for actions in np.unique(forest.num_actions[infoset_owner == player]).tolist():
            infosets = np.flatnonzero((infoset_owner == player) & (forest.num_actions == actions))
            # A row for each trigger of each infoset. Its actions lie `triggers` cells apart.
            starts = forest.cell_bounds[infosets]
            infoset, first_cell = expand_ranges(starts, starts + triggers[infosets])
            rows = cells[
                first_cell[:, None] + np.outer(triggers[infosets[infoset]], range(actions))
            ]
            yield _Leaves(player, "regret", "behaviour", rows, _construct(minimizer, rows.shape))
        if (trigger_owner == player).any():
            row = mixture[None, trigger_owner == player]
            yield _Leaves(
                player, "trigger_regret", "mixture", row, _construct(minimizer, row.shape)
            )


def _construct(minimizer: MinimizerClass, shape: tuple[int, ...]) -> Minimizer:
    try:
        return minimizer(*shape)
    except TypeError as error:
        raise InvalidInputError(
            f"minimizer(count, actions) must make one object for `count` regret minimizers, but "
            f"it raised: {error}. {_ADAPTER}"
        ) from error


def _answer_of(minimizer: Any, shape: tuple[int, ...]) -> Floats:
    if not (hasattr(minimizer, "next_strategy") and hasattr(minimizer, "observe_utility")):
        raise InvalidInputError(
            f"A minimizer needs next_strategy and observe_utility; got {minimizer!r:.60}."
        )
    given = minimizer.next_strategy()
    try:
        answer = np.array(given, np.float64, order="C")
    except (TypeError, ValueError):
        answer = np.empty(0)
    if answer.shape != shape:
        fault = f"returned {given!r:.40}, of shape {answer.shape}"
    elif not answer.min() >= 0:
        fault = f"returned the probability {answer.min()}"
    elif not (errors := abs(answer.sum(axis=1) - 1)).max() <= _SUM_TOLERANCE:
        fault = f"returned a row that sums to {answer[errors.argmax()].sum():.8g}"
    else:
        return answer
    raise InvalidInputError(
        f"{type(minimizer).__name__}.next_strategy {fault}. It must return an array of shape "
        f"{shape}, with a distribution in each row."
        + (f" {_ADAPTER}" if answer.ndim == 1 and answer.size else "")
    )
