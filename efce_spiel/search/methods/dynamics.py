"""The solver's own dynamics, which reach some equilibrium soon in most games.

The whole of a run remembers its first, bad iterates for ever. Any other weighting of the same play
is as valid, since a device is judged by its report alone. So play is cut into *rounds*, and the
last few make devices too: as they are, or averaged into one member.
"""

import abc
import collections
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.averaging import Block, averages
from efce_spiel.equilibrium.storing.members import MembersView
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search.budget import LANE_SPEED, Budget, require_memory
from efce_spiel.search.candidates import Candidate, Source, alone, measure
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.problem import Problem
from efce_spiel.search.trend import FAIR_TRIAL, LONG_TRIAL, Trend
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.incentives import Sums
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import Forest
from efce_spiel.solver.dynamics import Dynamics, SolverOptions

_ROUNDS_PER_RUN = 8  # A round is this share of all play so far.
WINDOW = 4  # In rounds, which is about the last third.
_SHORTEST_ROUND = 16  # Measuring its candidates costs about as much.
_LEAST_ROUND_WORK = 600_000  # Measuring also has a fixed cost, which a round should outweigh.
_BRIEF_ROUNDS = 2
_FULL_ROUNDS = 4  # One in so many measures every kind of candidate. The others, the last best.
_PACE = 2 / 3  # The share of the digits that are missing which the last quadrupling must have won.
_CLEAR_GAIN = 1e-4  # As a share of a player's range of payoffs.
# The random part of a seeded first iterate. Regret matching ignores the size of regrets, so a small
# share breaks ties as well as a large one. In games of communication it does slightly better.
_RANDOM_SHARE = 0.01
_BYTES_PER_CELL = 200  # For the learners, the ledgers and the candidates together.
# Beyond either of these the profiles played are no longer kept, and only averages are offered.
_MAX_KEPT_PROFILES = 2**16  # A device of more would take seconds to build, after time is up.
_MAX_KEPT_FLOATS = 2**27


def work_per_iteration(tree: GameTree) -> int:
    """About how many numbers an iteration of the dynamics reads."""
    return 3 * int(tree.forest.cell_bounds[-1]) + tree.payoffs.work + 1000


def round_length(iterations: int, work: int, least: int = _SHORTEST_ROUND) -> int:
    """How many iterations of so much `work` to play next, after so many."""
    return max(iterations // _ROUNDS_PER_RUN, least, _LEAST_ROUND_WORK // work)


def pay_for_round(budget: Budget, iterations: int, work: int) -> None:
    """Counts a round, and the measuring of its candidates, as one step."""
    budget.spend((iterations + _SHORTEST_ROUND) * work / LANE_SPEED, iterations)


def tilted_start(forest: Forest, seed: int) -> Floats:
    """A profile that mixes uniform play with a little of a random distribution at every infoset."""
    size = len(forest.infoset_of)
    uniform = to_behaviour(forest, np.zeros(size))
    # Exponential numbers, once scaled to sum to 1, are uniform over the simplex.
    random = to_behaviour(forest, np.random.default_rng(seed).standard_exponential(size))
    return to_sequence_form(forest, (1 - _RANDOM_SHARE) * uniform + _RANDOM_SHARE * random)


class Learning(abc.ABC):
    """Self-play, a round at a time.

    Attributes:
        excess: that of the nearest candidate of each round.
        fallback: an equilibrium that was set aside in the hope of a better one.
    """

    excess: Trend
    fallback: Findings | None = None

    @property
    @abc.abstractmethod
    def iterations(self) -> int:
        """How many have been played."""

    @abc.abstractmethod
    def played(self) -> Floats:
        """The sum of the profiles so far."""

    @abc.abstractmethod
    def next_round(self) -> Findings:
        """Plays a round, which is one step. Its candidates end with the first that is accepted."""

    @property
    def keeps_pace(self) -> bool:
        """Whether the excess falls so quickly that it would soon reach 1."""
        return self.excess.has_fallen(1 / 4, self.excess.level() ** -_PACE)


def play_briefly(problem: Problem, budget: Budget, seed: int) -> Rounds:
    """Plays for a moment, so that there is always an answer or a near miss."""
    return itertools.islice(play_while_gaining(Play(problem, budget, seed)), _BRIEF_ROUNDS)


def play_while_gaining(play: Learning) -> Rounds:
    """Plays while the present pace would soon reach the target."""
    while play.iterations < FAIR_TRIAL or play.keeps_pace:
        findings = play.next_round()
        yield findings
        if any(candidate.is_accepted for candidate in findings.candidates):
            return


def play_until_stalled(play: Learning) -> Rounds:
    """Plays for as long as the distance falls at all."""
    while play.iterations < LONG_TRIAL or play.excess.has_fallen(1 / 8):
        yield play.next_round()
        if play.iterations >= defaults.MAX_ITERATIONS:
            return


class _Mark(NamedTuple):
    """Where a round began."""

    sums: Sums
    members: int


class Play(Learning):
    """The dynamics of `EFCESolver`, a round at a time.

    With the seed 0 they start uniform, which keeps a game's symmetries and often lands far sooner.
    But it may land where nobody listens to anybody. So a random start then gets a moment, and takes
    over if it does better for all.
    """

    def __init__(
        self, problem: Problem, budget: Budget, seed: int, concept: Concept = Concept.EFCE
    ) -> None:
        self._concept = concept
        self._problem = problem
        self._budget = budget
        self._seed = seed
        self._work = work_per_iteration(problem.tree)
        self._marks: collections.deque[_Mark] = collections.deque(maxlen=WINDOW)
        self._rounds = 0
        self._best_kind = ""
        self.excess = Trend()

    @functools.cached_property
    def _dynamics(self) -> Dynamics:
        return self._new_dynamics(self._seed or None)

    @property
    def iterations(self) -> int:
        return self._dynamics.iterations

    def played(self) -> Floats:
        return self._dynamics.settled_ledger().sums().played

    def next_round(self) -> Findings:
        self._advance(self._dynamics, round_length(self.iterations, self._work))
        self._rounds += 1
        kinds = self._kinds()
        is_full = self._rounds % _FULL_ROUNDS == 0 or self._best_kind not in kinds
        candidates = []
        for kind in kinds if is_full else [self._best_kind]:
            source, sums = kinds[kind]()
            candidate = measure(self._problem, source, kind, sums)
            candidates.append(candidate)
            if candidate.is_accepted or self._budget.deadline.has_passed:
                break
        is_uniform = not self._seed and self.fallback is None
        if candidate.is_accepted and is_uniform and self._problem.asks_nothing:
            rival = self._new_dynamics(self._seed)
            self._advance(rival, round_length(self.iterations, self._work, _SHORTEST_ROUND // 2))
            latest = measure(self._problem, _last_iterate(rival), "last iterate")
            if _outdoes(latest, candidate):
                self.fallback = Findings("dynamics", [candidate])
                self._dynamics = rival
                self._marks.clear()
                self.excess = Trend()
                candidates = [latest]
        nearest = min(candidates, key=lambda candidate: candidate.excess)
        self._best_kind = nearest.part if self._rounds > WINDOW else ""
        self.excess.note(self.iterations, nearest.excess)
        return Findings("dynamics", candidates)

    def _new_dynamics(self, seed: int | None) -> Dynamics:
        tree = self._problem.tree
        require_memory(_BYTES_PER_CELL * int(tree.forest.cell_bounds[-1]))
        keep_device = not self._problem.has_objective
        dynamics = Dynamics(tree, SolverOptions(keep_device=keep_device, concept=self._concept))
        if seed is not None:
            dynamics.learners.state.strategy[:] = tilted_start(tree.forest, seed)
        return dynamics

    def _advance(self, dynamics: Dynamics, iterations: int) -> None:
        before = dynamics.iterations
        dynamics.advance(iterations, lambda: self._budget.is_spent)
        pay_for_round(self._budget, dynamics.iterations - before, self._work)

    def _kinds(self) -> dict[str, Callable[[], tuple[Source, Sums | None]]]:
        """What gives each kind of candidate, and its sums if they are at hand. Small ones first."""
        tree = self._problem.tree
        dynamics = self._dynamics
        sums = Sums(*(array.copy() for array in dynamics.settled_ledger().sums()))
        members = None if dynamics.members is None else dynamics.members.snapshot()
        mark = self._marks[0] if self._marks else None
        self._marks.append(_Mark(sums, 0 if members is None else len(members)))
        if dynamics.iterations > min(_MAX_KEPT_PROFILES, _MAX_KEPT_FLOATS / len(sums.played)):
            dynamics.members = None

        kinds: dict[str, Callable[[], tuple[Source, Sums | None]]] = {}
        kinds["last iterate"] = lambda: (_last_iterate(dynamics), None)
        if mark is not None:
            played = (sums.played - mark.sums.played)[None]
            kinds["late average"] = lambda: (alone(averages(tree, played)[1][0]), None)
        if members is not None and mark is not None:
            late = map(np.subtract, sums, mark.sums)
            kinds["late window"] = lambda: (lambda: _since(members, mark), Sums(*late))
        if members is not None:
            kinds["whole play"] = lambda: (members.blocks, sums)
        return kinds


def _last_iterate(dynamics: Dynamics) -> Block:
    return alone(dynamics.learners.state.strategy.copy())


def _outdoes(rival: Candidate, landed: Candidate) -> bool:
    """Whether no player has less, and some player clearly more."""
    tree = rival.problem.tree
    gains = rival.incentives.values - landed.incentives.values
    clear = _CLEAR_GAIN * (tree.highest_payoffs - tree.lowest_payoffs)
    return bool((gains >= -clear).all() and (gains > clear).any())


def _since(members: MembersView, mark: _Mark) -> Iterator[Block]:
    # A profile that is played again joins the last member, which may precede the mark.
    to_skip = min(mark.members, len(members) - 1)
    for weights, profiles in members.blocks():
        if to_skip < len(weights):
            yield weights[to_skip:], profiles[to_skip:]
        to_skip = max(to_skip - len(weights), 0)
