"""Chooses how to walk a game: in Python or in C++, with how many workers, or on a cluster.

By default a walk begins in Python, on this thread, and starts again if the game proves large enough
for a faster way. If the native walker or a pool of processes fails, the game is walked without it.
"""

import contextlib
import dataclasses
import multiprocessing
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import pyspiel

from efce_spiel.adapter.native.walker import NativeRequest, NativeWalker
from efce_spiel.adapter.own_games import exact_parameters, is_openspiels_own
from efce_spiel.adapter.parallel.merging import WorkerError
from efce_spiel.adapter.parallel.pools import walk_in_processes, walk_on_threads
from efce_spiel.adapter.walk import Job, Survey, Walk, sequence_bounds_of
from efce_spiel.defaults import WALKERS
from efce_spiel.errors import InvalidInputError, UnsupportedGameError, check_count
from efce_spiel.games.checking.limits import Limits, SizeProbe
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.numerics.threads import available_threads
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.runtime.subprocesses import can_start_python
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs

if TYPE_CHECKING:
    from distributed import Client

# The native walker saves some 3 µs a node, and building it takes 5 to 10 s. A worker process takes
# about a second to start.
NODES_WORTH_NATIVE = 40_000
NODES_WORTH_A_BUILD = 4_000_000
NODES_WORTH_A_WORKER = 500_000

# One thread merges all that the workers find, and could not keep up with more.
_MOST_THREADS = 8
_MOST_PROCESSES = 16

Tree = TypeVar("Tree")


@dataclasses.dataclass(frozen=True)
class WalkOptions:
    """What the user has asked for. `GameTree.from_game` describes the fields."""

    limits: Limits
    remember_past: bool = False
    walker: str = "auto"
    workers: int | None = None
    client: "Client | None" = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.walker, str) or self.walker not in WALKERS:
            raise InvalidInputError(f"walker must be one of {WALKERS}; got {self.walker!r}.")
        if self.workers is not None:
            object.__setattr__(self, "workers", check_count("workers", self.workers, minimum=1))
        if self.client is not None and self.workers not in (None, 1):
            raise InvalidInputError("Give workers or client, not both: a client has its workers.")


class _UnderestimatedError(Exception):
    """Stops a walk, because the game has proved large enough for a faster way."""


def walk_game(
    game: pyspiel.Game,
    keying: Keying,
    options: WalkOptions,
    assemble: Callable[[Survey, Payoffs], Tree],
) -> Tree:
    """Walks a game in the fastest way allowed, and warns if that is not as the user asked.

    Args:
        game: The game as the user gave it.
        keying: How to tell its infosets apart.
        options: What the user has asked for.
        assemble: Makes a tree, and raises UnsupportedGameError if the game contradicts it.
    """
    hidden = None if options.progress is None else not options.progress
    with ProgressBar(
        desc="Walking", unit=" nodes", unit_scale=True, delay=1, leave=False, disable=hidden
    ) as bar:
        dispatcher = _Dispatcher(game, keying, options, bar)
        tree = dispatcher.walk(assemble)
    for message in dispatcher.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return tree


class _Dispatcher:
    """One walk of one game, in as many attempts as it takes."""

    def __init__(
        self, game: pyspiel.Game, keying: Keying, options: WalkOptions, bar: ProgressBar
    ) -> None:
        self.warnings: list[str] = []
        self._game = game
        self._options = options  # What fails is taken out of them.
        self._bar = bar
        self._job = Job(sequential_form(game), keying, options.limits, self._watch)
        self._probe = SizeProbe(self._job.game, options.limits)
        self._nodes = 0.0  # The estimated size of the game.
        if options.walker == "native" or options.workers not in (None, 1) or options.client:
            self._watch(0)

    def walk(self, assemble: Callable[[Survey, Payoffs], Tree]) -> Tree:
        """Returns the tree, from the first attempt that succeeds."""
        while True:
            if found := self._walk_natively():
                try:
                    return assemble(*found)
                except UnsupportedGameError as error:  # If the game is at fault, Python will tell.
                    self._give_up_native(f"Its tree did not pass the checks: {error}")
            with contextlib.suppress(_UnderestimatedError):
                return assemble(*self._walk_in_python())

    def _walk_natively(self) -> tuple[Survey, Payoffs] | None:
        """Returns None if the native walker is not worth using, is unavailable or fails."""
        try:
            if self._options.client is not None:
                request = self._native_request()
                return self._walk_on_cluster(request) if request else None
            if native := self._native_walker():
                return walk_on_threads(self._job, native, self._nodes, self._workers(_MOST_THREADS))
        except WorkerError as error:
            self._give_up_native(str(error))
        return None

    def _walk_in_python(self) -> tuple[Survey, Payoffs]:
        if self._options.client is not None:
            return self._walk_on_cluster(None)
        if (processes := self._processes()) > 1:
            try:
                return walk_in_processes(self._job, self._game, self._nodes, processes)
            except WorkerError as error:
                if self._options.workers is not None:
                    self.warnings.append(f"The game was walked in this process alone. {error}")
                self._options = dataclasses.replace(self._options, workers=1)
        return self._walk_on_this_thread()

    def _walk_on_cluster(self, request: NativeRequest | None) -> tuple[Survey, Payoffs]:
        from efce_spiel.adapter.parallel.cluster import walk_on_cluster  # Dask is optional.

        return walk_on_cluster(self._game, self._job, self._options.client, request)

    def _walk_on_this_thread(self) -> tuple[Survey, Payoffs]:
        """Looks for a faster way each time that the estimated size doubles."""
        last_size = self._nodes

        def watch(nodes: int) -> None:
            nonlocal last_size
            self._watch(nodes)
            if self._nodes > 2 * last_size:
                last_size = self._nodes
                if self._native_walker() or self._processes() > 1:
                    raise _UnderestimatedError

        collector = PayoffCollector(self._game.num_players())
        walk = Walk(self._job._replace(watch=watch), lambda terminals: collector.add(*terminals))
        survey = walk.run()
        return survey, collector.finish(sequence_bounds_of(survey))

    def _watch(self, nodes: int) -> None:
        self._probe.look()  # It refuses a game that is too large.
        self._nodes = max(nodes, self._probe.estimate)
        self._bar.total = round(self._nodes)
        self._bar.update(nodes - self._bar.n)

    def _native_request(self) -> NativeRequest | None:
        """Returns None unless the native walker suits the game, and is worth using."""
        walker = self._options.walker
        if walker == "python" or (walker == "auto" and self._nodes < NODES_WORTH_NATIVE):
            return None
        if self._job.keying is not Keying.STRINGS:
            self._give_up_native("The game's own infostate strings do not tell its infosets apart.")
        elif parameters := exact_parameters(self._game):
            return NativeRequest(parameters, self._nodes >= NODES_WORTH_A_BUILD, walker == "native")
        else:
            self._give_up_native("Only a C++ game that its parameters describe can be walked so.")
        return None

    def _native_walker(self) -> NativeWalker | None:
        request = self._native_request()
        return request.walker() if request else None

    def _give_up_native(self, reason: str) -> None:
        if self._options.walker == "native":
            self.warnings.append(f"The game was walked in Python, and not natively. {reason}")
        self._options = dataclasses.replace(self._options, walker="python")

    def _processes(self) -> int:
        """Neither a pool's daemon nor a frozen program can start Python processes."""
        can_start = can_start_python() and not multiprocessing.current_process().daemon
        return self._workers(_MOST_PROCESSES) if can_start else 1

    def _workers(self, most: int) -> int:
        if self._options.workers is not None:
            return self._options.workers
        worthwhile = int(self._nodes // NODES_WORTH_A_WORKER)
        # A worker of the user's own pool or cluster has siblings on the other cores.
        if worthwhile < 2 or multiprocessing.parent_process() or not is_openspiels_own(self._game):
            return 1
        return min(worthwhile, available_threads(), most)
