"""Walks subtrees apart, and merges the findings into just what one walk would have found.

A *walker* is one process's share of the work. It takes its subtrees in the order of a whole walk,
and reports the infosets that are new to it. An infoset's first state lies in a subtree whose walker
cannot have met it before. So merging the reports in that same order numbers everything as one walk
does.
"""

import array
from typing import NamedTuple, NoReturn

import numpy as np

from efce_spiel.adapter.infosets import InfosetTable
from efce_spiel.adapter.parallel.splitting import deal, split
from efce_spiel.adapter.parallel.stream import WorkerError
from efce_spiel.adapter.walk import Job, Subtree, Survey, Terminals, Walk
from efce_spiel.errors import GameTooLargeError
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Indices


class Fault(NamedTuple):
    """Why a walker gave up. The error itself stays behind, because a user's own may not pickle."""

    message: str
    is_too_large: bool = False


class Piece(NamedTuple):
    """What a walker in a child process hands over at one time, in its own numbering."""

    findings: Survey | Fault
    terminals: list[Terminals]


def findings_in(subtree: Subtree, walk: Walk) -> Survey | Fault:
    """Walks a walker's next subtree in Python."""
    try:
        return walk.run(subtree)
    except GameTooLargeError as error:
        return Fault(str(error), is_too_large=True)
    except Exception as error:  # Games in Python raise whatever they like.
        return Fault(f"{type(error).__name__}: {first_line(error)}")


class Merger:
    """Cuts a game into about `num_subtrees`, deals them to the walkers, and merges their findings.

    Attributes:
        shares: Each walker's subtrees. A small game has fewer shares than `num_walkers`.
        total: The survey of what has been merged, less its infosets.
    """

    def __init__(self, job: Job, num_subtrees: int, num_walkers: int) -> None:
        self._job = job
        self._subtrees = split(job.game, num_subtrees)
        self._owners, self.shares = deal(self._subtrees, num_walkers)
        self._tables = [InfosetTable() for _ in range(job.game.num_players())]
        self._numberings = [[array.array("I", [0]) for _ in self._tables] for _ in self.shares]
        unbounded = np.full(len(self._tables), np.inf)
        self.total = Survey(
            [], nodes=0, terminals=0, depth=0, lowest=unbounded, highest=-unbounded, samples=[]
        )
        # The subtrees that are wholly merged, and what they hold.
        self._subtrees_done = 0
        self._nodes_done = 0
        self._infosets_done = [0] * len(self._tables)

    @property
    def next_owner(self) -> int | None:
        """The walker whose findings must be added next, or None if the survey is whole."""
        is_whole = self._subtrees_done == len(self._subtrees)
        return None if is_whole else self._owners[self._subtrees_done]

    def add(self, findings: Survey | Fault) -> None:
        """Merges the next findings. Raises the error that one walk would raise there, if any."""
        if isinstance(findings, Fault):
            if findings.is_too_large:
                raise GameTooLargeError(findings.message)
            self._raise_fault(findings.message)
        numberings = self._numberings[self._owners[self._subtrees_done]]
        for player, table in enumerate(self._tables):
            if not table.absorb(findings.infosets[player], numberings[player]):
                self._raise_fault("two workers disagree on an infoset")

        before = self.total
        before.samples.extend(findings.samples)
        self.total = before._replace(
            nodes=before.nodes + findings.nodes,
            terminals=before.terminals + findings.terminals,
            depth=max(before.depth, findings.depth),
            lowest=np.minimum(before.lowest, findings.lowest),
            highest=np.maximum(before.highest, findings.highest),
        )
        cells = sum(table.num_cells for table in self._tables)
        self._job.limits.check(nodes=self.total.nodes, depth=self.total.depth, cells=cells)
        if findings.ends_subtree:
            self._subtrees_done += 1
            self._nodes_done = self.total.nodes
            self._infosets_done = [len(table.numbers) for table in self._tables]

    def survey(self) -> Survey:
        """Returns the survey of the whole game, once all findings have been added."""
        return self.total._replace(infosets=[table.rows() for table in self._tables])

    def numberings(self, owner: int) -> list[Indices]:
        """Returns, by player, the survey's number for each sequence of a walker.

        The arrays are views, and must be dropped before the next `add`.
        """
        return [np.frombuffer(numbering, np.uint32) for numbering in self._numberings[owner]]

    def renumbered(self, terminals: Terminals, owner: int) -> Terminals:
        """Returns a walker's terminals in the survey's numbering."""
        if len(self.shares) == 1:  # A lone walker's numbers are the survey's.
            return terminals
        pairs = zip(self.numberings(owner), terminals.sequences.T, strict=True)
        columns = [numbering[column] for numbering, column in pairs]
        return terminals._replace(sequences=np.column_stack(columns))

    def _raise_fault(self, symptom: str) -> NoReturn:
        """Walks the present subtree again, because naming its first fault takes all before it."""
        walk = Walk(self._job, take_terminals=lambda terminals: None)
        walk.nodes = self._nodes_done
        for player, count in enumerate(self._infosets_done):
            walk.tables[player].absorb(self._tables[player].rows(0, count), array.array("I", [0]))
        walk.run(self._subtrees[self._subtrees_done])
        raise WorkerError(
            f"A worker failed on a subtree that is sound in this process ({symptom}). See that "
            "workers have memory to spare and the same packages, and that the game has no hidden "
            "randomness; or walk in one process."
        )
