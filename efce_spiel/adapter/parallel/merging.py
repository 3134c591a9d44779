"""Walks subtrees apart, and merges the findings into just what one walk would have found.

Each walker takes its subtrees in the order of a whole walk, and reports the infosets that are new
to it. An infoset's first state lies in a subtree whose walker cannot have met it before, so merging
the reports in that same order numbers everything as one walk does.
"""

import array
from collections.abc import Callable, Hashable
from typing import NamedTuple, NoReturn

import numpy as np
import pyspiel

from efce_spiel.adapter.infosets import InfosetClashError, InfosetRow, InfosetTable
from efce_spiel.adapter.walk import Subtree, Survey, Terminals, Walk
from efce_spiel.errors import ClusterError, GameTooLargeError
from efce_spiel.games.keys import Keying
from efce_spiel.games.limits import Limits
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Floats, Indices


class Findings(NamedTuple):
    """What one subtree adds to a survey, in its walker's numbering."""

    infosets: list[list[InfosetRow]]  # By player.
    nodes: int
    terminals: int
    depth: int
    lowest: Floats
    highest: Floats


class Fault(NamedTuple):
    """Why a walker gave up. The error stays behind: a user's own may not pickle."""

    message: str
    is_size: bool


class Walker:
    """Walks some of a game's subtrees. After a `Fault`, what it finds is of no use."""

    def __init__(
        self, game: pyspiel.Game, keying: Keying, limits: Limits, watch: Callable[[int], None]
    ) -> None:
        self._arguments = (game, keying, limits, watch)
        self.tables = [InfosetTable() for _ in range(game.num_players())]
        self.nodes = 0

    def walk(self, subtree: Subtree) -> tuple[Findings | Fault, Terminals]:
        known = [len(table.infosets) for table in self.tables]
        walk = Walk(*self._arguments, tables=self.tables, nodes=self.nodes)
        try:
            walk.run(subtree)
        except Exception as error:
            is_size = isinstance(error, GameTooLargeError)
            message = str(error) if is_size else f"{type(error).__name__}: {first_line(error)}"
            return Fault(message, is_size), Walk(*self._arguments).terminals()
        _, nodes, terminals, depth, lowest, highest = walk.survey()
        rows = [table.rows_from(start) for table, start in zip(self.tables, known, strict=True)]
        findings = Findings(rows, nodes - self.nodes, terminals, depth, lowest, highest)
        self.nodes = nodes
        return findings, walk.terminals()


class Merger:
    """Builds `survey` from the findings of all subtrees, which must come in order."""

    def __init__(self, game: pyspiel.Game, keying: Keying, limits: Limits) -> None:
        self._game = game
        self._keying = keying
        self._limits = limits
        self._numbers: dict[Hashable, list[array.array[int]]] = {}
        tables = [InfosetTable() for _ in range(game.num_players())]
        unbounded = np.full(len(tables), np.inf)
        self.survey = Survey(tables, 0, 0, 0, unbounded, -unbounded)

    def add(self, walker: Hashable, subtree: Subtree, findings: Findings | Fault) -> None:
        """Raises the error that one walk would have raised in `subtree`, if any."""
        if isinstance(findings, Fault):
            if findings.is_size:
                raise GameTooLargeError(findings.message)
            self._raise_fault_in(subtree, findings.message)
        tables, nodes, terminals, depth, lowest, highest = self.survey
        numbers = self._numbers.setdefault(walker, [array.array("I", [0]) for _ in tables])
        clash = None
        try:
            for table, rows, known in zip(tables, findings.infosets, numbers, strict=True):
                table.absorb(rows, known)
        except InfosetClashError as error:
            clash = f"two workers disagree on infoset {error}"
        if clash:
            self._raise_fault_in(subtree, clash)
        self.survey = Survey(
            tables,
            nodes + findings.nodes,
            terminals + findings.terminals,
            max(depth, findings.depth),
            np.minimum(lowest, findings.lowest),
            np.maximum(highest, findings.highest),
        )
        self._limits.check(nodes=self.survey.nodes, cells=sum(table.num_cells for table in tables))

    def numbers(self, walker: Hashable) -> list[Indices]:
        """By player, the survey's number for each sequence of `walker`, until the next `add`."""
        return [np.frombuffer(known, np.uint32) for known in self._numbers[walker]]

    def _raise_fault_in(self, subtree: Subtree, symptom: str) -> NoReturn:
        """Only a walk that knows all earlier subtrees can name the first fault, so makes one."""
        tables, nodes = self.survey.tables, self.survey.nodes
        Walk(self._game, self._keying, self._limits, tables=tables, nodes=nodes).run(subtree)
        raise ClusterError(
            f"A worker failed on a subtree that is sound in this process ({symptom}). See that "
            "workers have memory to spare and the same packages, and that the game has no hidden "
            "randomness; or walk in one process."
        )
