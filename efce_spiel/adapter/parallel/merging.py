"""Walks one subtree, and merges the results of subtrees into those of the whole game.

Each subtree numbers its infosets in the order in which it finds them. Merging the subtrees in
depth-first order therefore gives every infoset the number that a single walk gives it.
"""

import array
from typing import NoReturn, TypeAlias

import numpy as np

from efce_spiel.adapter.infosets import InfosetTable
from efce_spiel.adapter.native.walker import NativeWalker
from efce_spiel.adapter.walk import Job, Subtree, Survey, Terminals, Walk, sequence_bounds_of
from efce_spiel.errors import ClusterError, GameTooLargeError
from efce_spiel.games.quiet import first_line
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs

SubtreeResult: TypeAlias = tuple[Survey, list[Terminals]]
# By player, the merged number of each sequence that a subtree or a shard has found.
Numbering: TypeAlias = "list[array.array[int]]"


class WorkerError(ClusterError):
    """A worker failed, though the game shows no fault when it is walked here in Python."""


def walk_subtree(job: Job, native: NativeWalker | None, subtree: Subtree) -> SubtreeResult:
    """Returns the infosets and terminals of a subtree. Without `native`, it walks in Python."""
    if native is not None:
        return native.walk(job, subtree)
    terminals: list[Terminals] = []
    return Walk(job, terminals.append).run(subtree), terminals


class Merger:
    """Adds up the results of subtrees, which must come in depth-first order.

    Attributes:
        tables: Each player's infosets so far.
        total: The survey of the subtrees so far, less its infosets.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._collector = PayoffCollector(job.game.num_players())
        self.tables = [InfosetTable() for _ in range(job.game.num_players())]
        unbounded = np.full(len(self.tables), np.inf)
        self.total = Survey(
            [], nodes=0, terminals=0, depth=0, lowest=unbounded, highest=-unbounded, samples=[]
        )

    def new_numbering(self) -> Numbering:
        """Returns a numbering that holds only the empty sequences."""
        return [array.array("I", [0]) for _ in self.tables]

    def add(
        self, subtree: Subtree, result: SubtreeResult | BaseException, numbering: Numbering
    ) -> None:
        """Merges the next subtree, and appends its sequences to `numbering`.

        Raises:
            UnsupportedGameError: The game is at fault in this subtree, or is too large.
            WorkerError: `result` is an exception, though the game is not at fault.
        """
        known = [len(table.numbers) for table in self.tables]
        if isinstance(result, GameTooLargeError):
            raise result
        if isinstance(result, BaseException):
            self._raise_fault(subtree, known, f"{type(result).__name__}: {first_line(result)}")
        survey, batches = result
        for table, rows, own in zip(self.tables, survey.infosets, numbering, strict=True):
            if not table.absorb(rows, own):
                self._raise_fault(subtree, known, "two workers disagree on an infoset")

        self.total.samples.extend(survey.samples)
        self.total = self.total._replace(
            nodes=self.total.nodes + survey.nodes,
            terminals=self.total.terminals + survey.terminals,
            depth=max(self.total.depth, survey.depth),
            lowest=np.minimum(self.total.lowest, survey.lowest),
            highest=np.maximum(self.total.highest, survey.highest),
        )
        cells = sum(table.num_cells for table in self.tables)
        self._job.limits.check(nodes=self.total.nodes, depth=self.total.depth, cells=cells)
        for sequences, returns, chance in batches:
            merged = np.empty_like(sequences)
            for player, own in enumerate(numbering):
                merged[:, player] = np.asarray(own).take(sequences[:, player])
            self._collector.add(merged, returns, chance)

    def finish(self) -> tuple[Survey, Payoffs]:
        """Returns the survey and the payoffs of all that has been added."""
        survey = self.total._replace(infosets=[table.rows() for table in self.tables])
        return survey, self._collector.finish(sequence_bounds_of(survey))

    def _raise_fault(self, subtree: Subtree, known: list[int], symptom: str) -> NoReturn:
        """Walks `subtree` again with the `known` infosets, to raise what a single walk would."""
        walk = Walk(self._job, take_terminals=lambda terminals: None)
        for player, numbering in enumerate(self.new_numbering()):
            walk.tables[player].absorb(self.tables[player].rows(0, known[player]), numbering)
        walk.run(subtree, nodes_before=self.total.nodes)
        raise WorkerError(
            f"A worker failed on a subtree that is sound in this process ({symptom}). See that "
            "workers have memory to spare and the same packages, and that the game has no hidden "
            "randomness."
        )
