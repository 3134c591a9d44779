"""Refuses games that are too large: at once by sampling, and for certain by counting."""

import bisect
import dataclasses
import itertools
import math
import random
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from efce_spiel.defaults import MAX_CELLS, MAX_DEPTH, MAX_NODES
from efce_spiel.errors import GameTooLargeError, check_count
from efce_spiel.games.histories import successors
from efce_spiel.runtime.deadline import Deadline

_BEAM = 12  # States that a probe keeps at each depth.
_ASTRONOMICAL = 1e30  # A probe stops here.
_FALSE_REFUSAL = 1e-9  # The chance, at most, that probes refuse a game within the limit.
_SHARE_OF_WALK = 0.01  # The time that probes may take ...
_SECONDS_IF_SUSPECT = 4.0  # ... and this much more while the game looks too large.
_HOPELESS_LOG_EVIDENCE = -20.0  # Below this, more probes are unlikely to refuse the game.


@dataclasses.dataclass(frozen=True)
class Limits:
    """The most that a walk may find. Each field is an argument of `GameTree.from_game`."""

    max_nodes: int = MAX_NODES
    max_depth: int = MAX_DEPTH
    max_cells: int = MAX_CELLS

    def __post_init__(self) -> None:
        for name, limit in dataclasses.asdict(self).items():
            object.__setattr__(self, name, check_count(name, limit, minimum=1))

    def check(self, *, nodes: int = 0, depth: int = 0, cells: int = 0) -> None:
        """Raises GameTooLargeError if one of these counts exceeds its limit."""
        if nodes > self.max_nodes:
            self.refuse("max_nodes", f"has more than {self.max_nodes:,} nodes")
        if depth > self.max_depth:
            self.refuse("max_depth", f"has a history of more than {self.max_depth:,} moves")
        if cells > self.max_cells:
            self.refuse("max_cells", f"needs more than {self.max_cells:,} cells of 60 bytes or so")

    def refuse(self, limit: str, finding: str) -> NoReturn:
        """Raises GameTooLargeError, with what was found and the name of the limit to raise."""
        raise GameTooLargeError(
            f"The game {finding}; {limit} is {getattr(self, limit):,}. Choose smaller game "
            f"parameters, or raise {limit} in GameTree.from_game (--{limit} in the command)."
        )


class SizeProbe:
    """Estimates a game's nodes from random descents, while it is being walked.

    Estimates have a heavy tail, so their mean may not decide. A probe's expectation is at most
    the true count, so for a game within the limit the product of (1 + estimate / limit) / 2 is a
    supermartingale, and by Ville's inequality it ever reaches 1 / p with probability at most p.

    Of the game it needs only `new_initial_state`, and of a state only `child` and `actions_at`.
    """

    def __init__(
        self,
        game: Any,
        limits: Limits,
        actions_at: Callable[[Any], Sequence[int]] = successors,
        seconds_if_suspect: float = _SECONDS_IF_SUSPECT,
    ) -> None:
        self._game = game
        self._actions_at = actions_at
        self._seconds_if_suspect = seconds_if_suspect
        self._limits = limits
        self._random = random.Random(0)
        self._estimates: list[float] = []
        self._log_evidence = 0.0
        self._walk_clock = Deadline(None)
        self._seconds = 0.0

    @property
    def estimate(self) -> float:
        """The mean of the probes so far, or 0 before the first."""
        return sum(self._estimates) / max(len(self._estimates), 1)

    def look(self) -> None:
        """Probes for as long as is worth it. Raises once the game is all but surely too large."""
        while self._is_worth_probing():
            deadline = Deadline(_SECONDS_IF_SUSPECT / 2)
            self._estimates.append(self._probe(deadline))
            self._seconds += deadline.elapsed
            self._log_evidence += math.log((1 + self._estimates[-1] / self._limits.max_nodes) / 2)
            if self._log_evidence > -math.log(_FALSE_REFUSAL):
                size = f"about {self.estimate:.0e}"
                if max(self._estimates) >= _ASTRONOMICAL:
                    size = f"more than {_ASTRONOMICAL:.0e}"
                self._limits.refuse("max_nodes", f"has {size} nodes, judging by random playouts")

    def _is_worth_probing(self) -> bool:
        allowance = _SHARE_OF_WALK * self._walk_clock.elapsed
        if (
            self.estimate > self._limits.max_nodes / 2
            and self._log_evidence > _HOPELESS_LOG_EVIDENCE
        ):
            allowance += self._seconds_if_suspect
        return not self._estimates or self._seconds < allowance

    def _probe(self, deadline: Deadline) -> float:
        """Knuth's estimator, on a beam of states: one playout ends too soon in a lopsided tree."""
        beam = [self._game.new_initial_state()]
        width = 1.0  # The estimated number of nodes at this depth.
        total = 1.0
        for depth in itertools.count():
            self._limits.check(depth=depth)
            try:
                actions = list(map(self._actions_at, beam))
                starts = [0, *itertools.accumulate(map(len, actions))]  # Of each state's edges.
                width *= starts[-1] / len(beam)
                total += width
                if not width or total >= _ASTRONOMICAL or deadline.has_passed:
                    break
                parents, beam = beam, []
                for edge in self._random.sample(range(starts[-1]), min(_BEAM, starts[-1])):
                    parent = bisect.bisect(starts, edge) - 1
                    beam.append(parents[parent].child(actions[parent][edge - starts[parent]]))
            except Exception:  # A broken state: the walk will say where, if it gets that far.
                break
        return total
