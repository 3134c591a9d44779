"""The learners, with any regret minimizers at their leaves, and for either concept.

With no floor, no prediction and regrets of 0, the kernels leave one iteration's regrets in their
arrays. Those go to the minimizers as utilities, and the answers are written where the fixed point
reads them.

A *deviation* of the EFCE is one trigger. One of the EFCCE is all the triggers of an infoset, which
share a continuation and a weight. So their regrets are summed, and each is given the same answer.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from efce_spiel.errors import InvalidInputError
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.state import Rule
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.treeplex import players_of, triggers_of

_ONE_ITERATION = Rule(floor=-math.inf, continuation_prediction=0.0, mixture_prediction=0.0)
_SUM_TOLERANCE = 1e-6
_CANCELLED = 1e-12


class Minimizer(Protocol):
    """So many independent regret minimizers, each over so many actions: one to a row."""

    def next_strategy(self) -> Any:
        """A distribution in each row."""

    def observe_utility(self, utility: Floats) -> None:
        """Ends a round. Each row is known only up to a constant."""


MinimizerClass = Callable[[int, int], Minimizer]  # It is given the counts of rows and of actions.


def check_leaves(minimizer: object, concept: object) -> None:
    """Raises unless these are a minimizer or None, and a concept that has dynamics."""
    if not (minimizer is None or callable(minimizer)):
        raise InvalidInputError(
            "minimizer must be a class, or a function, that takes a count and a number of actions; "
            f"got {minimizer!r:.60}."
        )
    if not isinstance(concept, str) or concept not in ("efce", "efcce"):
        raise InvalidInputError(f'concept must be "efce" or "efcce"; got {concept!r:.60}.')


def make_learners(
    batching: Batching, rule: Rule, ranges: Floats, minimizer: MinimizerClass | None, concept: str
) -> Learners:
    """The kernels' own learners, unless a minimizer or the concept needs others."""
    if minimizer is None and concept == "efce":
        return Learners(batching, rule, ranges)
    return OpenLearners(batching, rule, ranges, minimizer, concept)


class RegretMatching:
    """The kernels' rule, as a `Minimizer` that is shown regrets."""

    def __init__(self, count: int, actions: int, floor: float, prediction: float) -> None:
        self.regrets = np.zeros((count, actions))
        self.shares = np.zeros((count, actions))
        self._floor = floor
        self._prediction = prediction

    def next_strategy(self) -> Floats:
        shares = self.shares + ~self.shares.any(axis=1, keepdims=True)  # Uniform, without regret.
        return shares / shares.sum(axis=1, keepdims=True)

    def observe_utility(self, utility: Floats) -> None:
        self.regrets = np.maximum(self.regrets + utility, self._floor)
        self.shares = np.maximum(self.regrets + self._prediction * utility, 0.0)


@dataclasses.dataclass
class _Leaves:
    """One minimizer, and the entries of the learners' arrays that it stands for."""

    player: int
    minimizer: Any
    regret_name: str
    answer_name: str
    canonical: Ints  # The entries, in canonical order.
    positions: Ints  # Where they lie.
    places: Ints  # For each, its place in `answer`, flattened.
    answer: Floats  # The minimizer's last.


class OpenLearners(Learners):
    """`Learners` whose regrets are kept by minimizers: by default, those of the `rule`."""

    def __init__(
        self,
        batching: Batching,
        rule: Rule,
        ranges: Floats,
        minimizer: MinimizerClass | None,
        concept: str,
    ) -> None:
        super().__init__(batching, _ONE_ITERATION, ranges)
        self._is_users = minimizer is not None
        self._leaves: list[_Leaves] = []
        lying = self._lasting_positions()
        for player, names, canonical, places, shape in _groups(batching, lying, concept):
            prediction = (
                rule.mixture_prediction if "mixture" in names else rule.continuation_prediction
            )
            own = minimizer(*shape) if minimizer else RegretMatching(*shape, rule.floor, prediction)
            positions = lying[names[0]][canonical]
            answer = _answer_of(own, shape)
            self._leaves.append(_Leaves(player, own, *names, canonical, positions, places, answer))
        self._play_answers(range(len(ranges)))

    def update(self, players: range, utility: Floats, weight: float = 1.0) -> None:
        """If a minimizer raises, the players go on from the last answers that they have."""
        try:
            self._observe(players, utility, weight)
            for leaves in self._leaves_of(players):
                regrets = getattr(self.state, leaves.regret_name)[leaves.positions]
                summed = _sum_by_place(leaves, regrets)
                leaves.minimizer.observe_utility(summed / self.state.inverse_scale[leaves.player])
                leaves.answer = _answer_of(leaves.minimizer, leaves.answer.shape)
        finally:
            self._play_answers(players)

    def export_arrays(self) -> dict[str, Any]:
        """The rule's regrets stand where the kernels' would. A user's minimizers stay objects."""
        arrays: dict[str, Any] = super().export_arrays()
        if self._is_users:
            return arrays | {"minimizers": [leaves.minimizer for leaves in self._leaves]}
        for leaves in self._leaves:
            own = leaves.minimizer
            arrays[leaves.regret_name][leaves.canonical] = own.regrets.ravel()[leaves.places]
        return arrays

    def import_arrays(self, arrays: Mapping[str, Any]) -> None:
        for number, leaves in enumerate(self._leaves):
            leaves.answer.ravel()[leaves.places] = arrays[leaves.answer_name][leaves.canonical]
            if self._is_users:
                leaves.minimizer = arrays["minimizers"][number]
            else:
                regrets = leaves.minimizer.regrets
                regrets.ravel()[leaves.places] = arrays[leaves.regret_name][leaves.canonical]
        self._play_answers(range(len(self.state.inverse_scale)))
        self.state.strategy[:] = arrays["strategy"]

    def _leaves_of(self, players: range) -> list[_Leaves]:
        return [leaves for leaves in self._leaves if leaves.player in players]

    def _play_answers(self, players: range) -> None:
        for leaves in self._leaves_of(players):
            answers = leaves.answer.ravel()[leaves.places]
            getattr(self.state, leaves.answer_name)[leaves.positions] = answers
            getattr(self.state, leaves.regret_name)[leaves.positions] = 0.0
        self._extend(players)


def _sum_by_place(leaves: _Leaves, regrets: Floats) -> Floats:
    """What is left of regrets that cancel is rounding, which regret matching would follow."""
    summed = np.bincount(leaves.places, regrets).astype(np.float64, copy=False)
    if len(summed) < len(regrets):
        summed[abs(summed) <= _CANCELLED * np.bincount(leaves.places, abs(regrets))] = 0.0
    return summed.reshape(leaves.answer.shape)


def _groups(
    batching: Batching, lying: dict[str, Ints], concept: str
) -> Iterator[tuple[int, tuple[str, str], Ints, Ints, tuple[int, int]]]:
    """For each player: its continuations, by their number of actions, and then its mixture."""
    forest = batching.forest
    moves = np.flatnonzero(forest.infoset_of >= 0)
    deviation_of = np.arange(len(forest.infoset_of)) if concept == "efce" else forest.infoset_of
    sequence, trigger = triggers_of(forest, np.arange(len(forest.infoset_of)))
    infoset = forest.infoset_of[sequence]
    row_keys = infoset * len(deviation_of) + deviation_of[trigger]
    cell_owner = np.where(lying["regret"] >= 0, players_of(forest, sequence), -1)
    move_owner = np.where(lying["mixture"] >= 0, players_of(forest, moves), -1)
    for player in range(len(forest.sequence_bounds) - 1):
        own = np.flatnonzero(cell_owner == player)
        widths = forest.num_actions[infoset[own]]
        for width in np.unique(widths).tolist():
            cells = own[widths == width]
            rows, row = np.unique(row_keys[cells], return_inverse=True)
            places = row * width + sequence[cells] - forest.first[infoset[cells]]
            yield player, ("regret", "behaviour"), cells, places, (len(rows), width)
        if len(own := np.flatnonzero(move_owner == player)):
            deviations, places = np.unique(deviation_of[moves[own]], return_inverse=True)
            yield player, ("trigger_regret", "mixture"), own, places, (1, len(deviations))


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
    )
