"""Notices a game that answers differently when a history is played a second time.

A walk believes whatever the game tells it. So it notes what it saw at a sample of the terminals,
and these are played again, together with a sample of the infosets. The same check is made on what
other processes have walked, and on what comes out of a file or a pickle.

The cost of replaying is counted in steps: calls of `apply_action`. Each takes about as long as one
node of a walk.
"""

import dataclasses
import itertools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.histories import Histories, History, Offered, describe, successors
from efce_spiel.games.keys import Keying, inner_state, key_function
from efce_spiel.games.quiet import GAME_FAULTS, first_line, quiet_openspiel
from efce_spiel.sequence_form.treeplex import Treeplex

# Each check takes a few steps, and one more for every so many nodes of the walk.
_FEWEST_STEPS = 40
_NODES_PER_STEP = 100

# Faults are likeliest in a game that its user has written. If that is small, it gets enough steps
# to be checked in full. If not, it still gets more, since a step spares the slow copy of a state.
_SMALL_USERS_GAME_NODES = 2000
_STEPS_FOR_SMALL_USERS_GAME = 6000
_NODES_PER_STEP_OF_USERS_GAME = 40

# A tiny game is played several times over, because a random answer can repeat by luck.
_FEWEST_REPLAYS_OF_USERS_GAME = 16

# Sums may be rounded differently on another machine.
_RELATIVE_TOLERANCE = 1e-9
_TOLERANCE_NEAR_ZERO = 1e-13  # A share of the player's largest payoff in the sample.

_STRING = "infostate string"


class UnstableStringsError(UnsupportedGameError):
    """One history has two infostate strings."""


class TerminalSample(NamedTuple):
    """What a walk saw at one terminal. `chance` is the product of chance's probabilities."""

    history: History
    returns: tuple[float, ...]
    chance: float


class Difference(NamedTuple):
    """Two answers that a game gave at one place, as text."""

    place: str
    subject: str
    before: str
    now: str

    def __str__(self) -> str:
        return f"at {self.place}, the {self.subject} was {self.before} and is now {self.now}"

    def as_error(self) -> UnsupportedGameError:
        """Returns the error for a game that contradicts a walk of it."""
        if self.subject == _STRING:
            return UnstableStringsError(
                f"The game gives one history two strings: {self}. A string must hold only what "
                "the player knows. Leave out addresses and counters, and sort any set."
            )
        return UnsupportedGameError(
            f"The game is not the same each time it is played: {self}. All randomness must be in "
            "chance nodes, and states must not share anything that they change. A game that draws "
            "its payoffs in each process, as add_noise does, needs workers=1 and no client."
        )


def is_users_class(game_or_state_class: type) -> bool:
    """Whether a class is neither OpenSpiel's nor ours."""
    package = game_or_state_class.__module__.partition(".")[0]
    return package not in ("pyspiel", "open_spiel", "efce_spiel")


def is_users_game(root: pyspiel.State) -> bool:
    """Whether the user has written the rules of the sequential game that begins at `root`."""
    return is_users_class(type(inner_state(root)))


def steps_allowed(root: pyspiel.State, nodes: int) -> int:
    """Returns the steps that one check may take, in a game of so many nodes."""
    if not is_users_game(root):
        return _FEWEST_STEPS + nodes // _NODES_PER_STEP
    if nodes <= _SMALL_USERS_GAME_NODES:
        return _STEPS_FOR_SMALL_USERS_GAME
    return _FEWEST_STEPS + nodes // _NODES_PER_STEP_OF_USERS_GAME


def thinned(samples: Sequence[TerminalSample], count: int) -> list[TerminalSample]:
    """Returns at most `count` of the samples, chosen at random but in their order."""
    chosen = random.Random(0).sample(range(len(samples)), min(count, len(samples)))
    return [samples[number] for number in sorted(chosen)]


class TerminalSampler:
    """Chooses the terminals that a walk notes: all of the first few, and then some at random."""

    def __init__(self, root: pyspiel.State, seed: int) -> None:
        self.samples: list[TerminalSample] = []
        self._nodes_in_full = _SMALL_USERS_GAME_NODES if is_users_game(root) else _FEWEST_STEPS
        self._random = random.Random(seed)

    def note(self, sample: TerminalSample, nodes: int) -> float:
        """Keeps a sample, taken after `nodes` nodes. Returns the count at which the next is due."""
        self.samples.append(sample)
        if nodes < self._nodes_in_full:
            return nodes
        mean_gap = len(sample.history) * _NODES_PER_STEP
        return nodes + self._random.uniform(0, 2 * mean_gap)


def shuffled_infosets(players: Sequence[Treeplex]) -> Iterator[tuple[int, int]]:
    """Yields each (player, infoset) once, in a seeded order. The players take turns."""
    generator = np.random.RandomState(0)
    orders = [generator.permutation(player.num_infosets) for player in players]
    for turn in itertools.zip_longest(*orders):
        for player, infoset in enumerate(turn):
            if infoset is not None:
                yield player, int(infoset)


@dataclasses.dataclass(frozen=True)
class WalkRecord:
    """What a walk saw, as far as it can be checked by playing the game again.

    Attributes:
        keying: How the walk told infosets apart.
        players: Each player's infosets.
        histories: For each player, one history that leads to each of its infosets.
        samples: Some of the terminals, in the order of the walk.
        nodes: The size of the game, which decides how much a check may cost.
    """

    keying: Keying
    players: Sequence[Treeplex]
    histories: Sequence[Histories]
    samples: Sequence[TerminalSample]
    nodes: int

    def check(self, game: pyspiel.Game) -> None:
        """Raises UnsupportedGameError if a sequential game contradicts this record."""
        if difference := self.first_difference(game):
            raise difference.as_error()

    def first_difference(self, game: pyspiel.Game) -> Difference | None:
        """Returns the first contradiction from a sequential game that should be the one walked."""
        if game.num_players() != len(self.players):
            players = str(len(self.players))
            return Difference("the root", "number of players", players, str(game.num_players()))
        replayer = Replayer(game, self.keying)
        steps = steps_allowed(replayer.root, self.nodes)
        with quiet_openspiel():
            return self._check_infosets(replayer, steps) or self._check_terminals(replayer, steps)

    def _check_infosets(self, replayer: "Replayer", steps_left: int) -> Difference | None:
        total = sum(player.num_infosets for player in self.players)
        for _ in range(replayer.rounds_for(total)):
            for player, infoset in shuffled_infosets(self.players):
                treeplex = self.players[player]
                history = self.histories[player].at(infoset)
                actions = treeplex.actions[treeplex.sequences(infoset)].tolist()
                key = treeplex.infosets[infoset]
                if difference := replayer.compare_decision(history, player, key, actions):
                    return difference
                steps_left -= len(history) + 1
                if steps_left <= 0:
                    return None
        return None

    def _check_terminals(self, replayer: "Replayer", steps: int) -> Difference | None:
        steps_for_all = sum(len(sample.history) for sample in self.samples)
        samples = thinned(self.samples, math.ceil(len(self.samples) * steps / (steps_for_all + 1)))
        by_player = zip(*(sample.returns for sample in self.samples), strict=True)
        tolerances = [_TOLERANCE_NEAR_ZERO * max(map(abs, payoffs)) for payoffs in by_player]
        for _ in range(replayer.rounds_for(len(samples))):
            # Backwards, because a game that draws each payoff on its first visit would draw the
            # same ones again if it were visited in the same order.
            for sample in reversed(samples):
                if difference := replayer.compare_terminal(sample, tolerances):
                    return difference
        return None


class Replayer:
    """Plays histories from the root of a sequential game, and compares what it finds."""

    def __init__(self, game: pyspiel.Game, keying: Keying) -> None:
        self.root = game.new_initial_state()
        self._game = game
        self._offered = Offered()
        self._key_of = key_function(keying, self.root)
        # Some states are kept alive, lest the next ones take their addresses and so their strings.
        self._kept: list[pyspiel.State] = []

    def rounds_for(self, count: int) -> int:
        """Returns how often to go through `count` histories."""
        if count == 0 or not is_users_game(self.root):
            return 1
        return math.ceil(_FEWEST_REPLAYS_OF_USERS_GAME / count)

    def compare_decision(
        self, history: Sequence[int], player: int, key: str, actions: list[int]
    ) -> Difference | None:
        """Returns how the state after `history` differs from the decision described, if it does."""
        try:
            state, _ = self._play(history)
            mover = "nobody" if state.is_terminal() else int(state.current_player())
            if mover != player:
                return self._difference(history, "player to move", player, mover)
            present_key = self._key_of(state, player)
            if present_key != key:
                return self._difference(history, _STRING, key, present_key)
            if successors(state) != actions:
                return self._difference(history, "list of actions", actions, successors(state))
        except GAME_FAULTS as error:
            return self._failure(history, error)
        return None

    def compare_terminal(
        self, sample: TerminalSample, tolerances: Sequence[float]
    ) -> Difference | None:
        """Returns how the game differs from a sample, if it does. `tolerances` are by player."""
        history = sample.history
        try:
            state, chance = self._play(history)
            if not state.is_terminal():
                return self._difference(history, "list of actions", [], successors(state))
            returns = [float(payoff) for payoff in state.returns()]
            for before, now, tolerance in zip(sample.returns, returns, tolerances, strict=True):
                if not math.isclose(before, now, rel_tol=_RELATIVE_TOLERANCE, abs_tol=tolerance):
                    expected = [float(payoff) for payoff in sample.returns]
                    return self._difference(history, "list of payoffs", expected, returns)
            if not math.isclose(sample.chance, chance, rel_tol=_RELATIVE_TOLERANCE):
                return self._difference(history, "probability of chance", sample.chance, chance)
        except GAME_FAULTS as error:
            return self._failure(history, error)
        return None

    def _play(self, history: Sequence[int]) -> tuple[pyspiel.State, float]:
        """Returns the state after `history`, and the probability of chance's part in it."""
        state = self._game.new_initial_state()
        chance = 1.0
        for depth, action in enumerate(history):
            offered = self._offered.at(state, history, depth)
            if action not in offered:  # Many games crash the process on an illegal action.
                fault = f"action {action} is illegal" if offered else "the game ends"
                raise ValueError(f"{fault} after {list(history[:depth])}")
            chance *= offered[action]
            state.apply_action(action)
        if len(self._kept) < _FEWEST_REPLAYS_OF_USERS_GAME:
            self._kept.append(state)
        return state, chance

    def _difference(
        self, history: Sequence[int], subject: str, before: object, now: object
    ) -> Difference:
        return Difference(describe(self._game, history), subject, repr(before), repr(now))

    def _failure(self, history: Sequence[int], error: Exception) -> Difference:
        place = describe(self._game, history)
        return Difference(place, "game", "sound", f"failing ({first_line(error)})")
