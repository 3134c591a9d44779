"""Walks subtrees apart, and merges the findings into just what one walk would have found.

A *walker* is one process's share of the work. It takes its subtrees in the order of a whole walk,
and reports the infosets that are new to it. An infoset's first state lies in a subtree whose walker
cannot have met it before. So merging the reports in that same order numbers everything as one walk
does.
"""

import array
from collections.abc import Callable, Hashable
from typing import NamedTuple, NoReturn

import numpy as np
import pyspiel

from efce_spiel.adapter.infosets import InfosetClashError, InfosetRow, InfosetTable
from efce_spiel.adapter.walk import Subtree, Survey, TerminalTaker, Walk
from efce_spiel.errors import ClusterError, GameTooLargeError
from efce_spiel.games.checking.consistency import TerminalSample
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.keys import Keying
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Floats, Indices


class Findings(NamedTuple):
    """What one subtree adds to each field of a `Survey`, in its walker's numbering."""

    infosets: list[list[InfosetRow]]  # By player.
    nodes: int
    terminals: int
    depth: int
    lowest: Floats
    highest: Floats
    samples: list[TerminalSample]


class Fault(NamedTuple):
    """Why a walker gave up. The error itself stays behind, because a user's own may not pickle."""

    message: str
    is_too_large: bool


class Walker:
    """Walks some of a game's subtrees. After a `Fault`, what it finds is of no use."""

    def __init__(
        self, game: pyspiel.Game, keying: Keying, limits: Limits, watch: Callable[[int], None]
    ) -> None:
        self._game = game
        self._keying = keying
        self._limits = limits
        self._watch = watch
        self.tables = [InfosetTable() for _ in range(game.num_players())]
        self.nodes = 0

    def walk(self, subtree: Subtree, take_terminals: TerminalTaker) -> Findings | Fault:
        """Walks the next subtree, hands over its terminals, and returns what else is new in it."""
        known_counts = [len(table.infosets) for table in self.tables]
        walk = Walk(
            self._game,
            self._keying,
            self._limits,
            self._watch,
            tables=self.tables,
            nodes=self.nodes,
            take_terminals=take_terminals,
        )
        try:
            walk.run(subtree)
        except Exception as error:  # Games in Python raise whatever they like.
            return _fault_for(error)
        survey = walk.survey()
        new_infosets = [
            table.rows_from(count) for table, count in zip(self.tables, known_counts, strict=True)
        ]
        findings = Findings(
            infosets=new_infosets,
            nodes=survey.nodes - self.nodes,
            terminals=survey.terminals,
            depth=survey.depth,
            lowest=survey.lowest,
            highest=survey.highest,
            samples=survey.samples,
        )
        self.nodes = survey.nodes
        return findings


def _fault_for(error: Exception) -> Fault:
    if isinstance(error, GameTooLargeError):
        return Fault(str(error), is_too_large=True)
    return Fault(f"{type(error).__name__}: {first_line(error)}", is_too_large=False)


class Merger:
    """Builds `survey` from the findings of all subtrees, which must come in order."""

    def __init__(self, game: pyspiel.Game, keying: Keying, limits: Limits) -> None:
        self._game = game
        self._keying = keying
        self._limits = limits
        self._numbers: dict[Hashable, list[array.array[int]]] = {}
        tables = [InfosetTable() for _ in range(game.num_players())]
        unbounded = np.full(len(tables), np.inf)
        self.survey = Survey(
            tables, nodes=0, terminals=0, depth=0, lowest=unbounded, highest=-unbounded, samples=[]
        )

    def add(self, walker: Hashable, subtree: Subtree, findings: Findings | Fault) -> None:
        """Merges what `walker` found in the next subtree.

        It raises the error that a single walk would have raised in `subtree`, if there is one.
        """
        if isinstance(findings, Fault):
            if findings.is_too_large:
                raise GameTooLargeError(findings.message)
            self._raise_fault_in(subtree, findings.message)
        clash = self._absorb_infosets(walker, findings)
        if clash is not None:
            self._raise_fault_in(subtree, f"two workers disagree on infoset {clash}")

        before = self.survey
        before.samples.extend(findings.samples)
        self.survey = before._replace(
            nodes=before.nodes + findings.nodes,
            terminals=before.terminals + findings.terminals,
            depth=max(before.depth, findings.depth),
            lowest=np.minimum(before.lowest, findings.lowest),
            highest=np.maximum(before.highest, findings.highest),
        )
        cells = sum(table.num_cells for table in before.tables)
        self._limits.check(nodes=self.survey.nodes, cells=cells)

    def numbers(self, walker: Hashable) -> list[Indices]:
        """Returns, by player, the survey's number for each sequence of `walker`.

        The arrays are views, and must be dropped before the next `add`.
        """
        return [np.frombuffer(known, np.uint32) for known in self._numbers[walker]]

    def _absorb_infosets(self, walker: Hashable, findings: Findings) -> str | None:
        """Adds the new infosets. Returns the key of one that contradicts the survey, if any."""
        tables = self.survey.tables
        if walker not in self._numbers:
            self._numbers[walker] = [array.array("I", [0]) for _ in tables]
        try:
            for player, table in enumerate(tables):
                table.absorb(findings.infosets[player], self._numbers[walker][player])
        except InfosetClashError as error:
            return str(error)
        return None

    def _raise_fault_in(self, subtree: Subtree, symptom: str) -> NoReturn:
        """Walks the subtree again, because naming the first fault takes all earlier subtrees."""
        survey = self.survey
        walk = Walk(
            self._game, self._keying, self._limits, tables=survey.tables, nodes=survey.nodes
        )
        walk.run(subtree)
        raise ClusterError(
            f"A worker failed on a subtree that is sound in this process ({symptom}). See that "
            "workers have memory to spare and the same packages, and that the game has no hidden "
            "randomness; or walk in one process."
        )
