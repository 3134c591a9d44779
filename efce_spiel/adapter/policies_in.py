"""Reads anybody's OpenSpiel policies into sequence form.

A tree stands for up to three games, which name the same infoset differently: our wrapper, the
sequential game, and the simultaneous game behind that. Each is a view. A policy understands only
the view that it was made for, and need not say so: many answer an unknown infoset with uniform
play. So a policy that does not name its game is read in every view, and the readings are compared.
"""

import dataclasses
import enum
import functools
import itertools
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efce_spiel.adapter.walked_game import WalkedGame
from efce_spiel.errors import InvalidInputError
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.histories import replay
from efce_spiel.games.keys import KeyedGame, Keying, inner_state
from efce_spiel.games.quiet import GAME_FAULTS, first_line, quiet_openspiel
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import Treeplex

# Policies from neural networks come in single precision.
SUM_TOLERANCE = 1e-5
_SAME_PROBABILITY = 1e-7

_Answer = Mapping[Any, Any]  # What a policy says at one infoset: probabilities by action.


class _View(enum.Enum):
    """Each value is the attribute of the tree that holds the view's game."""

    KEYED = "game"
    SEQUENTIAL = "sequential_game"
    SIMULTANEOUS = "original_game"


class _NoEntryError(ValueError):
    """A policy does not know an infoset."""


class _Reading(NamedTuple):
    """One player's policy as read in one view, as far as the first fault.

    Attributes:
        behaviour: The probability of each sequence's action.
        is_uniform: Whether every answer was uniform, as if the policy knew nothing of this view.
        infoset: Where the fault is.
        fault: The fault, or None if every infoset was answered.
    """

    behaviour: Floats
    is_uniform: bool
    infoset: int = 0
    fault: Exception | None = None


class PolicyReader:
    """Reads policies made for a tree's wrapper, its sequential game or its original game."""

    def __init__(self, tree: WalkedGame, remembers: bool = False) -> None:
        """If it `remembers`, a policy that comes again is taken not to have changed."""
        self._known: dict[tuple[int, int], tuple[Any, Floats]] | None = {} if remembers else None
        self._tree = tree
        self._views = [_View.SEQUENTIAL]
        if tree.keying is not Keying.STRINGS:
            self._views.insert(0, _View.KEYED)
        if tree.is_converted:
            self._views.append(_View.SIMULTANEOUS)
        self._state = functools.cache(self._replay)
        self._last_view: dict[type, _View] = {}  # By class of policy, the only one that it knew.
        self._fitting_games = [tree.original_game, tree.sequential_game]

        # By player and infoset, the sequence of each legal action.
        self._sequence_of: list[list[dict[int, int]]] = []
        for treeplex in tree.players:
            actions = treeplex.actions.tolist()
            spans = itertools.pairwise(treeplex.first_sequence.tolist())
            by_infoset = [{actions[s]: s for s in range(start, stop)} for start, stop in spans]
            self._sequence_of.append(by_infoset)

    def read(self, policy: Any, name: str) -> Floats:
        """Returns the players' sequence-form strategies, end to end.

        Args:
            policy: A joint policy, or a list with each player's.
            name: What to call it in an error.

        Raises:
            InvalidInputError: It is no policy, lacks an infoset, gives bad probabilities, was
                made for another game, or does not show which game it was made for.
        """
        num_players = self._tree.num_players
        is_list = isinstance(policy, list | tuple) or getattr(policy, "ndim", 0) == 2
        policies = list(policy) if is_list else [policy] * num_players
        if len(policies) != num_players or not all(map(_is_policy, policies)):
            raise InvalidInputError(
                f"The policy of {name} must be an OpenSpiel policy, a dict {{infoset: {{action: "
                f"probability}}}}, or a list of {num_players} of them or of sequence-form NumPy "
                f"arrays; got {type(policy).__name__}."
            )
        behaviours = []
        known = {} if self._known is None else self._known
        for player, own in enumerate(policies):
            if (id(own), player) not in known:  # The policy is kept, so that its id stays its own.
                known[id(own), player] = (own, self._behaviour(own, player, name))
            behaviours.append(known[id(own), player][1])
        return to_sequence_form(self._tree.forest, np.concatenate(behaviours))

    def _behaviour(self, policy: Any, player: int, name: str) -> Floats:
        if isinstance(policy, np.ndarray):
            if fault := strategy_fault(self._tree.players[player], policy):
                raise InvalidInputError(
                    f"In {name}, the array of player {player} is no sequence-form strategy: "
                    f"{fault}."
                )
            forest = self._tree.forest
            own = slice(*forest.sequence_bounds[player : player + 2])
            profile = np.zeros(len(forest.infoset_of))
            profile[own] = policy.clip(0)
            return to_behaviour(forest, profile)[own]
        if isinstance(policy, Mapping):
            if policy and hasattr(policy, "__missing__"):
                self._check_knows_a_string(policy.__contains__, name)
            reading = self._read_with(functools.partial(self._look_up, policy), player)
        else:
            self._check_its_game(getattr(policy, "game", None), name)
            reading = self._read_in_its_view(policy, player, name)
            if reading.is_uniform and _may_have_a_default(policy):
                self._check_knows_a_string(functools.partial(_has_entry, policy), name)
        if reading.fault is None:
            return reading.behaviour
        if not isinstance(reading.fault, TypeError | ValueError):
            raise reading.fault  # A bug in the policy's own code.
        key = self._tree.players[player].infosets[reading.infoset]
        legal_actions = list(self._sequence_of[player][reading.infoset])
        raise InvalidInputError(
            f"In {name}, at infoset {key!r} of player {player}: {first_line(reading.fault)}. Every "
            f"infoset needs probabilities over its legal actions, here {legal_actions}, that sum "
            "to 1."
        ) from reading.fault

    def _check_its_game(self, game: object, name: str) -> None:
        """Refuses the game that a policy names, unless it has our infosets. Payoffs may differ."""
        if isinstance(game, KeyedGame):
            game = game.wrapped
        if not isinstance(game, pyspiel.Game) or any(game is own for own in self._fitting_games):
            return
        every_infoset = dataclasses.replace(self._tree.record, samples=(), nodes=sys.maxsize)
        if difference := every_infoset.first_difference(sequential_form(game)):
            raise InvalidInputError(
                f"The policy of {name} was made for another game than {self._tree.name}: in its "
                f"game, {difference}. Give the game that it was made for."
            )
        self._fitting_games.append(game)

    def _check_knows_a_string(self, knows: Callable[[str], bool], name: str) -> None:
        """Refuses a policy that would answer with its default everywhere."""
        with quiet_openspiel():
            for player, treeplex in enumerate(self._tree.players):
                for infoset in range(treeplex.num_infosets):
                    if any(map(knows, self._strings(player, infoset))):
                        return
        raise InvalidInputError(
            f"The policy of {name} knows no infoset of {self._tree.name}, so it was made for "
            "another game, or its solver has not run. Give the game that it was made for. For "
            "uniform play, give pyspiel.UniformRandomPolicy(game)."
        )

    def _strings(self, player: int, infoset: int) -> Iterator[str]:
        """Yields an infoset's string in each view."""
        yield self._tree.players[player].infosets[infoset]
        for view in self._views[1:]:
            try:
                with quiet_openspiel():
                    string = self._state(view, player, infoset).information_state_string(player)
            except RuntimeError:  # The view may have no strings.
                continue
            yield string

    def _read_in_its_view(self, policy: Any, player: int, name: str) -> _Reading:
        """Finds out which view a policy understands, and returns its reading there."""

        def read_in(view: _View) -> _Reading:
            return self._read_with(functools.partial(self._ask, policy, view), player)

        declared = self._declared_view(policy)
        readings = {}
        if declared is not None:
            readings[declared] = read_in(declared)
            if not isinstance(readings[declared].fault, _NoEntryError):
                return readings[declared]
        elif (likely := self._last_view.get(type(policy))) is not None:
            with quiet_openspiel():  # Each failing view would cost an exception of OpenSpiel's.
                reading = readings[likely] = read_in(likely)
            if reading.fault is None and not reading.is_uniform:
                return reading
        with quiet_openspiel():  # Some views are expected to fail.
            for view in self._views:
                if view not in readings:
                    readings[view] = read_in(view)

        known = [view for view in readings if not isinstance(readings[view].fault, _NoEntryError)]
        if len(known) == 1:
            self._last_view[type(policy)] = known[0]
        whole = [reading for reading in readings.values() if reading.fault is None]
        telling = [reading for reading in whole if not reading.is_uniform]
        if any(not _agree(reading, telling[0]) for reading in telling):
            games = " or ".join(f"tree.{view.value}" for view in self._views)
            raise InvalidInputError(
                f"Cannot tell which game the policy of {name} was made for: it plays differently "
                f"as it is shown states of {games}. Set its attribute `game` to the right one, or "
                "pass its table, a dict {infoset: {action: probability}}."
            )
        if telling:
            return telling[0]
        # Uniform play is believed only if no view has shown that the policy knows better.
        broken = [reading for reading in readings.values() if not reading.is_uniform]
        if whole and not broken:
            return whole[0]
        return max(broken or readings.values(), key=lambda reading: reading.infoset)

    def _declared_view(self, policy: Any) -> _View | None:
        """Returns the view of the game that a policy names, as OpenSpiel's Python policies do."""
        if len(self._views) == 1:
            return self._views[0]
        game = getattr(policy, "game", None)
        if not isinstance(game, pyspiel.Game):
            return None
        if isinstance(game, KeyedGame):
            return self._views[0]
        if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
            return self._views[-1]
        return _View.SEQUENTIAL

    def _read_with(self, ask: Callable[[int, int], _Answer], player: int) -> _Reading:
        """Asks for each infoset of `player` in turn."""
        behaviour = [0.0] * self._tree.players[player].num_sequences
        is_uniform = True
        for infoset, sequence_of in enumerate(self._sequence_of[player]):
            try:
                answer = ask(player, infoset)
            except GAME_FAULTS as fault:  # It is raised again if this view proves the right one.
                return _Reading(np.array(behaviour), is_uniform, infoset, fault)
            try:
                probabilities = _distribution(answer, sequence_of)
            except (TypeError, ValueError) as fault:
                return _Reading(np.array(behaviour), False, infoset, fault)
            uniform = 1 / len(sequence_of)
            for action, probability in probabilities.items():
                behaviour[sequence_of[action]] = probability
                is_uniform = is_uniform and abs(probability - uniform) <= _SAME_PROBABILITY
        return _Reading(np.array(behaviour), is_uniform)

    def _look_up(self, table: Mapping[str, Any], player: int, infoset: int) -> _Answer:
        """Returns a dict's entry. Unlike a policy, a dict can say which strings it knows."""
        for string in self._strings(player, infoset):
            if string in table:
                return dict(table[string])
        key = self._tree.players[player].infosets[infoset]
        try:
            return dict(table[key])  # A defaultdict has an answer all the same.
        except KeyError:
            raise _NoEntryError("the policy has no entry") from None

    def _ask(self, policy: Any, view: _View, player: int, infoset: int) -> _Answer:
        """Shows a policy one state of the infoset, in a view."""
        try:
            answer = _probabilities(policy, self._state(view, player, infoset), player)
        except KeyError:
            answer = None
        except (LookupError, pyspiel.SpielError) as error:
            raise _NoEntryError(f"the policy has no entry ({first_line(error)})") from error
        if not answer:
            raise _NoEntryError("the policy has no entry")
        return answer

    def _replay(self, view: _View, player: int, infoset: int) -> pyspiel.State:
        if view is _View.SIMULTANEOUS:
            # This state lives only as long as the sequential one, which the cache keeps.
            return inner_state(self._state(_View.SEQUENTIAL, player, infoset))
        game = getattr(self._tree, view.value)
        return replay(game, self._tree.histories[player].at(infoset), self._tree.offered)


def _is_policy(candidate: object) -> bool:
    return isinstance(candidate, Mapping | np.ndarray) or hasattr(candidate, "action_probabilities")


def _may_have_a_default(policy: Any) -> bool:
    """Whether it is a table in C++ that may answer unknown states, as those of MCCFR do."""
    is_partial = isinstance(policy, pyspiel.PartialTabularPolicy) and bool(policy.policy_table())
    return is_partial or type(policy) is pyspiel.Policy


def _has_entry(policy: pyspiel.Policy, string: str) -> bool:
    """A default needs a state, so only an entry can answer a bare string."""
    try:
        return bool(policy.get_state_policy(string))
    except pyspiel.SpielError:
        return False


def _agree(one: _Reading, other: _Reading) -> bool:
    return np.allclose(one.behaviour, other.behaviour, rtol=0, atol=_SAME_PROBABILITY)


def _probabilities(policy: Any, state: pyspiel.State, player: int) -> _Answer:
    """Each kind of policy has its own way to be told the player of a simultaneous move."""
    if not state.is_simultaneous_node():
        return policy.action_probabilities(state)
    if isinstance(policy, pyspiel.TabularPolicy):
        return dict(policy.get_state_policy(state.information_state_string(player)))
    if isinstance(policy, pyspiel.Policy):
        return dict(policy.get_state_policy(state, player))
    return policy.action_probabilities(state, player)


def _distribution(answer: _Answer, legal: Mapping[int, int]) -> dict[int, float]:
    """Returns the answer's non-zero probabilities, rescaled to sum to exactly 1."""
    probabilities = {action: float(share) for action, share in answer.items() if share != 0}
    for action, probability in probabilities.items():
        if action not in legal:
            raise ValueError(f"action {action!r} has probability {probability} but is not legal")
        if not probability > 0:
            raise ValueError(f"action {action} has probability {probability}")
    total = sum(probabilities.values())
    if not abs(total - 1) <= SUM_TOLERANCE:
        raise ValueError(f"the probabilities sum to {total}")
    return {action: probability / total for action, probability in probabilities.items()}


def strategy_fault(treeplex: Treeplex, strategy: Floats) -> str | None:
    """Returns why `strategy` is not a point of `treeplex`, or None if it is one."""
    if strategy.shape != (treeplex.num_sequences,) or strategy.dtype.kind not in "biuf":
        return f"it must have {treeplex.num_sequences} numbers, and has the shape {strategy.shape}"
    is_weight = np.isfinite(strategy) & (strategy >= -SUM_TOLERANCE)
    if not is_weight.all():
        sequence = int(np.argmin(is_weight))
        return f"sequence {sequence} has the weight {strategy[sequence]}"
    if abs(strategy[0] - 1) > SUM_TOLERANCE:
        return f"the empty sequence has the weight {strategy[0]} in place of 1"
    totals = np.bincount(treeplex.infoset_of[1:], strategy[1:], treeplex.num_infosets)
    parents = strategy[treeplex.parent_sequence]
    mismatched = np.flatnonzero(np.abs(totals - parents) > SUM_TOLERANCE)
    if len(mismatched):
        infoset = mismatched[0]
        return (
            f"the weights at infoset {treeplex.infosets[infoset]!r} sum to {totals[infoset]:.6g}, "
            f"but its parent sequence has {parents[infoset]:.6g}"
        )
    return None
