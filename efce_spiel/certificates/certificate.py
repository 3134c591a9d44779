"""`Certificate`, `TeamCertificate` and `verify`."""

import abc
import functools
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, cast

import pyspiel

from efce_spiel import checker
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates import theorem
from efce_spiel.certificates.exact_game import (
    ExactGame,
    Json,
    has_few_ways_down,
    members_of,
    peeled,
    reached_by,
)
from efce_spiel.checker import CertificateError, parse
from efce_spiel.errors import FileFormatError, InvalidInputError
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.runtime.atomic_files import replacing
from efce_spiel.runtime.garbage import garbage_collection_paused


class Advice(NamedTuple):
    """A player who arrives at an infoset is told an action there, with this probability."""

    player: int
    infoset: str
    action: str
    probability: Fraction


class Plan(NamedTuple):
    """One draw of the mediator. It advises at each infoset to which a player's own moves lead."""

    probability: Fraction
    advice: list[Advice]


class Incentive(NamedTuple):
    """A way to disobey.

    Attributes:
        player: who disobeys.
        infoset: where it begins to; None if it never listens.
        told: the action on which it does; None if it does before it is told one.
        instead: what it plays from there on. Empty if the bound does not use the deviation.
        slack: what it loses by that, under the device. A negative slack is a gain.
        shadow_price: the most that the optimum could rise, for each unit that it were let gain.
    """

    player: int
    infoset: str | None
    told: str | None
    instead: list[Advice]
    slack: Fraction | None
    shadow_price: Fraction


class _Checked(abc.ABC):
    """What both kinds of certificate have. Their device advises some of the players."""

    def __init__(
        self,
        exact: ExactGame,
        content: Json,
        question: checker.Question | None,
        advised: Sequence[int],
    ) -> None:
        self._exact = exact
        self._action_names = functools.cache(exact.tree.action_names)
        self.tree = exact.tree
        self.content = content
        self.advised = advised
        value, bound = (content["claims"][name] for name in ("value", "upper_bound"))
        self.value = -math.inf if value is None else Fraction(parse(value))
        self.upper_bound = float(bound) if bound.endswith("inf") else Fraction(parse(bound))
        self.is_proof: bool = content["claims"]["is_proof"]
        self.floats_moved, self.furthest_move = checker.moved(exact.game, question)
        self.remarks = checker.remarks(exact.game, question, exact.knowledge)

    @functools.cached_property
    def plans(self) -> list[Plan]:
        """Each draw of the device.

        A mediator's flow may have far too many to list. These are then the draws of a shorter
        device, in which the checker has found the same values, and the same gain by each way to
        disobey; or for a team, the same guarantee.
        """
        return list(self.iter_plans())

    def iter_plans(self) -> Iterator[Plan]:
        """The same, one at a time."""
        if self.content["device"] is None:
            return
        for member in members_of(self._listed_device()):
            advice = self._advice(reached_by(self._exact.game, member))
            yield Plan(Fraction(parse(member["weight"])), advice)

    @functools.cached_property
    def is_large_flow(self) -> bool:
        """Whether the device draws step by step, and has too many draws to list them all."""
        device = self.content["device"] or {}
        return "flow" in device and not has_few_ways_down(device["flow"])

    def first_advice(self) -> list[Advice]:
        """The chance of each action that a player may be told first, whatever others are told."""
        if self.content["device"] is None:
            return []
        game = self._exact.game
        chance_of = checker.read_device(game, self.content["device"])
        nobody = tuple(range(game.players))
        chances = {
            move: chance_of(checker.replaced(nobody, player, move))
            for player in nobody
            for infoset in game.after[player]
            for move in infoset.moves
        }
        return self._advice({move: chance for move, chance in chances.items() if chance})

    def tables(self) -> dict[str, theorem.Table]:
        """The printed tables, with nothing left out: "draws", "advice" and any "deviations"."""
        return theorem.tables(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes plain JSON, which `verify` and `checker.py` read.

        Raises:
            StorageError: the file cannot be written. An earlier one is then left as it was.
        """
        with replacing(path) as file:
            file.write(json.dumps(self.content, separators=(",", ":")).encode() + b"\n")

    def __reduce__(self) -> tuple[Any, ...]:
        return checked, (self.tree, self.content)

    def __repr__(self) -> str:
        return theorem.as_text(self)

    def _repr_html_(self) -> str:
        return theorem.as_html(self)

    def _listed_device(self) -> Json:
        """A large flow gives way to a shorter device, if the checker finds the same of both."""
        device = self.content["device"]
        if self.is_large_flow:
            shorter = {"members": list(peeled(device["flow"]))}
            if self._finds_the_same(checker.read_device(self._exact.game, shorter)):
                return shorter
        return device

    @abc.abstractmethod
    def _finds_the_same(self, device: checker.Device) -> bool:
        """Whether the checker finds of another device what it has found of this one."""

    def _advice(self, reached: dict[int, checker.Exact]) -> list[Advice]:
        infoset_of = self._exact.game.infoset_of
        return [
            Advice(
                *self._words(move), Fraction(reached[move], reached.get(infoset_of[move].parent, 1))
            )
            for move in sorted(reached, key=self._exact.sequence_of.__getitem__)
            if infoset_of[move].player in self.advised
        ]

    def _words(self, move: int) -> tuple[int, str, str]:
        found = self._exact.game.infoset_of[move]
        player, forest = found.player, self.tree.forest
        sequence = self._exact.sequence_of[move]
        infoset = int(forest.infoset_of[sequence] - forest.infoset_bounds[player])
        action = self._action_names(player, infoset)[move - found.moves[0]]
        return player, self.tree.players[player].infosets[infoset], action


class Certificate(_Checked):
    """A device and a bound, as the checker has found them. Get one from `certify` or `verify`.

    Attributes:
        value: the device's objective; -inf without a device.
        upper_bound: no equilibrium that meets the floors is worth more; -inf if there is none.
        distance: the device's distance from the concept's equilibria; None without a device.
        values: each player's value under the device; None without one.
        meets_floors: whether the device gives each player its floor.
        is_proof: whether the device is an equilibrium that meets the floors and the bound; or else
            the floors are proved infeasible.
        concept: "efce", "efcce" or "cce".
        committed: the numbers of the players who are taken to obey whatever they are told.
        floats_moved: how many floats were read as a fraction more than a few roundings away.
        furthest_move: the longest of those moves.
        remarks: in which ways the game that was checked may differ from the one given, in words.
        question: as the checker has read it.
        tree: the game's.
        content: all that a file holds, as docs/file_format.md describes it.
    """

    def __init__(self, exact: ExactGame, content: Json, measured: checker.Measure | None) -> None:
        self.question = checker.read_question(exact.game, content["question"])
        super().__init__(exact, content, self.question, range(exact.game.players))
        self._measured = measured
        self.concept: str = content["question"]["concept"]
        self.distance = Fraction(measured.distance) if measured else None
        self.values = [Fraction(value) for value in measured.values] if measured else None
        self.meets_floors = bool(measured and measured.meets_floors)
        self.committed = self.question.committed

    def _finds_the_same(self, device: checker.Device) -> bool:
        own = cast(checker.Measure, self._measured)
        found = checker.measure(self._exact.game, self.question, device)
        return found._replace(device=own.device) == own

    @functools.cached_property
    def incentives(self) -> list[Incentive]:
        """The deviations that the bound uses, dearest first; then any others that gain."""
        return list(self.iter_incentives())

    def iter_incentives(self) -> Iterator[Incentive]:
        """The same, one at a time."""
        game, bound = self._exact.game, self.content["bound"]
        unit = sum(map(parse, bound["parts"])) or 1
        priced = [each for each in bound["deviations"] if parse(each["multiplier"])]
        used = set()
        for written in sorted(priced, key=lambda each: -parse(each["multiplier"])):
            deviation = checker.read_deviation(game, self.question, written)
            instead = self._advice(game.reach(deviation.tops, deviation.shares))
            slack = None
            if self._measured is not None:
                scale, losses = checker.losses_of(game, [(1, deviation)])
                slack = Fraction(self._measured.device.collects(losses.items(), scale))
            price = Fraction(parse(written["multiplier"]), unit)
            trigger = self._trigger(written["move"], written["when"])
            used.add(trigger)
            yield Incentive(*trigger, instead, slack, price)

        for (move, when), gain in self._gains().items():
            if gain > 0 and (trigger := self._trigger(move, when)) not in used:
                yield Incentive(*trigger, [], Fraction(-gain), Fraction(0))

    def _gains(self) -> dict[tuple[int, str], checker.Exact]:
        """The most that is gained by each deviation of the concept, by its move and its "when"."""
        gains: dict[tuple[int, str], checker.Exact] = defaultdict(int)
        for (infoset, condition), gain in self._measured.gains.items() if self._measured else ():
            if self.concept == "cce":  # A player stops listening before it learns its type.
                gains[infoset.player, "start"] += gain
            elif condition in infoset.moves:
                gains[condition, "told"] = gain
            else:
                gains[infoset.moves[0], "before"] = gain
        return gains

    def _trigger(self, move: int, when: str) -> tuple[int, str | None, str | None]:
        if when == "start":
            return move, None, None
        player, infoset, action = self._words(move)
        return player, infoset, action if when == "told" else None


class TeamCertificate(_Checked):
    """Both sides' devices, as the checker has found them. Get one from `certify` or `verify`.

    Attributes:
        team: the numbers of its members.
        value: the team's device is sure of this sum of their values.
        upper_bound: against the opponents' device, no plan of the team is worth more.
        is_proof: whether the two are equal.
        plans: each draw of the team.
        floats_moved, furthest_move, remarks, tree, content: as in a `Certificate`.
    """

    concept = "tmecor"

    def __init__(self, exact: ExactGame, content: Json) -> None:
        self.team = checker.read_team(exact.game, content["question"])
        super().__init__(exact, content, None, self.team)

    def _finds_the_same(self, device: checker.Device) -> bool:
        guarantee = checker.best_reply(self._exact.game, self.team, device, is_by_team=False)
        return guarantee == self.value


def checked(game: pyspiel.Game | GameTree, content: Any) -> Certificate | TeamCertificate:
    """Runs the checker on what a file holds. Raises `CertificateError` unless that agrees."""
    read: list[ExactGame] = []

    def read_game(knowledge: str, version: int) -> checker.Game:
        tree = GameTree.from_game(game, remember_past=knowledge == "memories")
        read.append(ExactGame(tree, version=version))
        found = read[0].knowledge
        # A tree that `save_game` wrote has strings for whatever told its infosets apart.
        is_same = found == knowledge or (
            found == "strings" and isinstance(tree.original_game, ExplicitGame)
        )
        checker.require(is_same, f"its infosets are {knowledge}, the game's {found}")
        return read[0].game

    with garbage_collection_paused():
        _, measured = checker.check(content, read_game)
    if "opponents" in content:
        return TeamCertificate(read[0], content)
    return Certificate(read[0], content, measured)


def verify(
    game: pyspiel.Game | GameTree, path: str | os.PathLike[str]
) -> Certificate | TeamCertificate:
    """Checks a certificate's file against a game, in exact fractions.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        path: a file that `Certificate.save` wrote, or anybody else.

    Returns:
        The certificate, with every figure found again.

    Raises:
        FileFormatError: the file is malformed, or one of its claims does not follow.
    """
    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError(f"verify needs the path of a certificate; got {path!r:.60}.")
    try:
        content = checker.load(os.fspath(path))
        return checked(game, content)
    except OSError as error:
        raise FileFormatError(
            f"Cannot read {os.fspath(path)}: {error.strerror}. Check the path."
        ) from error
    except CertificateError as error:
        raise FileFormatError(
            f"The certificate {os.fspath(path)} is not accepted: {error}. It may be damaged, or "
            "for another game. The method certify() makes a new one."
        ) from error
