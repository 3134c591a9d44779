"""Walks subtrees apart, and merges the findings into just what one walk would have found.

A *walker* is one process's share of the work. It takes its subtrees in the order of a whole walk,
and reports the infosets that are new to it. An infoset's first state lies in a subtree whose walker
cannot have met it before. So merging the reports in that same order numbers everything as one walk
does.
"""

import array
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
import pyspiel

from efce_spiel.adapter.infosets import InfosetClashError, InfosetRows, InfosetTable, MergedTable
from efce_spiel.adapter.parallel.stream import WorkerError
from efce_spiel.adapter.walk import Subtree, Survey, Terminals, TerminalTaker, Walk
from efce_spiel.errors import GameTooLargeError
from efce_spiel.games.checking.consistency import TerminalSample
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.keys import Keying
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Floats, Indices


class Findings(NamedTuple):
    """What a subtree, or a part of one, adds to a `Survey`, in its walker's numbering."""

    infosets: list[InfosetRows]  # By player.
    nodes: int
    terminals: int
    depth: int
    lowest: Floats
    highest: Floats
    samples: list[TerminalSample]
    ends_subtree: bool = True


class Fault(NamedTuple):
    """Why a walker gave up. The error itself stays behind, because a user's own may not pickle."""

    message: str
    is_too_large: bool


class Piece(NamedTuple):
    """What a walker in a child process hands over at one time."""

    findings: Findings | Fault
    terminals: list[Terminals]


class Walker:
    """Walks some subtrees in Python. After a `Fault`, what it finds is of no use."""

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
    """Builds `survey` from the findings of all subtrees. `next_owner` says whose are due.

    Args:
        game: A sequential game.
        keying: How its infosets are told apart.
        limits: The size beyond which it is refused.
        subtrees: They cover the game, in the order of a walk.
        owners: The number of each subtree's walker.
        watch: Is told the count of nodes if a subtree has to be walked again here.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        keying: Keying,
        limits: Limits,
        subtrees: list[Subtree],
        owners: list[int],
        watch: Callable[[int], None],
    ) -> None:
        self._game = game
        self._keying = keying
        self._limits = limits
        self._subtrees = subtrees
        self._owners = owners
        self._watch = watch
        self._tables = [MergedTable() for _ in range(game.num_players())]
        self._numbers = {
            owner: [array.array("I", [0]) for _ in self._tables] for owner in set(owners)
        }
        # The subtrees that are wholly merged, and what they hold.
        self._subtrees_done = 0
        self._nodes_done = 0
        self._infosets_done = [0] * len(self._tables)
        unbounded = np.full(len(self._tables), np.inf)
        self.survey = Survey(
            self._tables,
            nodes=0,
            terminals=0,
            depth=0,
            lowest=unbounded,
            highest=-unbounded,
            samples=[],
        )

    @property
    def next_owner(self) -> int | None:
        """The walker whose findings must be added next, or None if the survey is whole."""
        is_whole = self._subtrees_done == len(self._subtrees)
        return None if is_whole else self._owners[self._subtrees_done]

    def add(self, findings: Findings | Fault) -> None:
        """Merges the next findings. Raises the error that one walk would raise there, if any."""
        if isinstance(findings, Fault):
            if findings.is_too_large:
                raise GameTooLargeError(findings.message)
            self._raise_fault(findings.message)
        if not self._absorb(findings.infosets):
            self._raise_fault("two workers disagree on an infoset")

        before = self.survey
        before.samples.extend(findings.samples)
        self.survey = before._replace(
            nodes=before.nodes + findings.nodes,
            terminals=before.terminals + findings.terminals,
            depth=max(before.depth, findings.depth),
            lowest=np.minimum(before.lowest, findings.lowest),
            highest=np.maximum(before.highest, findings.highest),
        )
        cells = sum(table.num_cells for table in self._tables)
        self._limits.check(nodes=self.survey.nodes, depth=self.survey.depth, cells=cells)
        if findings.ends_subtree:
            self._subtrees_done += 1
            self._nodes_done = self.survey.nodes
            self._infosets_done = [len(table.infosets) for table in self._tables]

    def numbers(self, owner: int) -> list[Indices]:
        """Returns, by player, the survey's number for each sequence of a walker.

        The arrays are views, and must be dropped before the next `add`.
        """
        return [np.frombuffer(known, np.uint32) for known in self._numbers[owner]]

    def _absorb(self, infosets: list[InfosetRows]) -> bool:
        """Adds the new infosets. Returns whether all of them agree with the survey."""
        numbers = self._numbers[self._owners[self._subtrees_done]]
        try:
            for player, table in enumerate(self._tables):
                table.absorb(infosets[player], numbers[player])
        except InfosetClashError:
            return False
        return True

    def _raise_fault(self, symptom: str) -> NoReturn:
        """Walks the present subtree again, because naming its first fault takes all before it."""
        counts = zip(self._tables, self._infosets_done, strict=True)
        walk = Walk(
            self._game,
            self._keying,
            self._limits,
            self._watch,
            tables=[table.beginning(count) for table, count in counts],
            nodes=self._nodes_done,
            take_terminals=lambda sequences, returns, chance: None,
        )
        walk.run(self._subtrees[self._subtrees_done])
        raise WorkerError(
            f"A worker failed on a subtree that is sound in this process ({symptom}). See that "
            "workers have memory to spare and the same packages, and that the game has no hidden "
            "randomness; or walk in one process."
        )
