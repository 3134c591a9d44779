"""Chooses how to walk a game: in Python or in C++, and here, in child processes or on a cluster.

A walk begins in Python, in this process, because a small game is done before a child could start.
It changes its *route* once the game proves large enough for another to be sooner. If a route that
the user did not insist on fails, the game is walked in Python after all.
"""

import dataclasses
import functools
import multiprocessing
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pyspiel

from efce_spiel.adapter.native.library import discard_library
from efce_spiel.adapter.native.pieces import NativeJob, NativeWish
from efce_spiel.adapter.own_games import exact_parameters, is_openspiels_own
from efce_spiel.adapter.parallel.processes import walk_in_processes
from efce_spiel.adapter.parallel.stream import CannotBeginError, WorkerError
from efce_spiel.adapter.walk import Job, Survey, Walk, sequence_bounds_of
from efce_spiel.defaults import WALKERS
from efce_spiel.errors import ClusterError, InvalidInputError, UnsupportedGameError, check_count
from efce_spiel.games.checking.limits import Limits, SizeProbe
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.numerics.threads import available_threads
from efce_spiel.runtime.child_process import can_start_child
from efce_spiel.runtime.progress import ProgressBar
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs

if TYPE_CHECKING:
    from distributed import Client

# The native walker saves some 3 µs a node. Its child takes under 0.1 s to start, and building it
# takes 5 to 10 s. A worker in Python takes about a second to start.
NODES_WORTH_A_CHILD = 40_000
NODES_WORTH_A_BUILD = 4_000_000
NODES_WORTH_A_WORKER = 500_000

# This process merges all that the workers find, and could not keep up with more.
_MOST_NATIVE_WORKERS = 8
_MOST_PYTHON_WORKERS = 16

Tree = TypeVar("Tree")


@dataclasses.dataclass(frozen=True)
class WalkOptions:
    """What the user has asked for. `GameTree.from_game` describes the fields."""

    limits: Limits
    walker: str
    workers: int | None
    client: "Client | None"
    progress: bool | None

    def __post_init__(self) -> None:
        if not isinstance(self.walker, str) or self.walker not in WALKERS:
            raise InvalidInputError(f"walker must be one of {WALKERS}; got {self.walker!r}.")
        if self.workers is not None:
            object.__setattr__(self, "workers", check_count("workers", self.workers, minimum=1))
        if self.client is not None and self.insists_on_workers:
            raise InvalidInputError("Give workers or client, not both: a client has its workers.")

    @property
    def insists_on_workers(self) -> bool:
        """Whether the user has asked for several processes of this machine."""
        return self.workers is not None and self.workers > 1


class _Route(NamedTuple):
    """One worker with no native job means this process."""

    native: NativeJob | None
    workers: int


_HERE = _Route(native=None, workers=1)


class _OutgrownError(Exception):
    """Stops the walk in this process, for a quicker route."""

    def __init__(self, route: _Route) -> None:
        self.route = route


def walk_game(
    game: pyspiel.Game,
    keying: Keying,
    options: WalkOptions,
    assemble: Callable[[Survey, Payoffs], Tree],
) -> Tree:
    """Walks a game by the best route, and warns if that is not as the user asked.

    Args:
        game: The game as the user gave it.
        keying: How to tell its infosets apart.
        options: What the user has asked for.
        assemble: Makes a tree, and raises UnsupportedGameError if the game contradicts it.
    """
    sequential = sequential_form(game)
    probe = SizeProbe(sequential, options.limits)
    hidden = None if options.progress is None else not options.progress
    with ProgressBar(
        desc="Walking", unit=" nodes", unit_scale=True, delay=1, leave=False, disable=hidden
    ) as bar:

        def watch(nodes: int) -> None:
            probe.look()  # It refuses a game that is too large.
            bar.total = max(nodes, round(probe.estimate))
            bar.update(nodes - bar.n)

        job = Job(sequential, keying, options.limits, watch)
        router = _Router(game, job, probe, options, assemble, options.walker)
        tree = router.walk()
    if router.excuse is not None:
        warnings.warn(router.excuse, RuntimeWarning, stacklevel=3)
    return tree


@dataclasses.dataclass
class _Router(Generic[Tree]):
    """One walk of one game, by as many routes as it takes."""

    game: pyspiel.Game
    job: Job
    probe: SizeProbe
    options: WalkOptions
    assemble: Callable[[Survey, Payoffs], Tree]
    walker: str  # It becomes "python" once the native one is ruled out.
    excuse: str | None = None  # Why the game was not walked as the user asked.
    # By `may_build`. Looking for the walker is too slow to repeat throughout a walk.
    _native_jobs: dict[bool, NativeJob | None] = dataclasses.field(default_factory=dict)

    def walk(self) -> Tree:
        if self.options.client is not None:
            return self._walk_on_cluster()
        if self.options.insists_on_workers:
            self.job.watch(0)
            route = self._route(self.probe.estimate)
        else:
            try:
                found = _walk_here(self.job._replace(watch=self._watch_for_a_quicker_route))
            except _OutgrownError as outgrown:
                route = outgrown.route
            else:
                route = self._route(0) if self.walker == "native" else _HERE
                if route == _HERE:
                    return self.assemble(*found)

        while route != _HERE:
            try:
                return self._follow(route)
            except WorkerError as error:
                route = self._route_after(route, error)
        return self.assemble(*_walk_here(self.job))

    def _watch_for_a_quicker_route(self, nodes: int) -> None:
        self.job.watch(nodes)
        # An estimate that the walk has overtaken is wrong. As much again is then a fair guess.
        estimate = self.probe.estimate
        nodes_left = estimate - nodes if estimate > nodes else nodes
        route = self._route(nodes_left)
        if route != _HERE:
            raise _OutgrownError(route)

    def _follow(self, route: _Route) -> Tree:
        size = self.probe.estimate
        found = walk_in_processes(self.game, self.job, size, route.workers, route.native)
        if route.native is None and self.options.insists_on_workers:
            return self.assemble(*found)
        return self._assemble_or_blame_worker(*found)

    def _assemble_or_blame_worker(self, survey: Survey, payoffs: Payoffs) -> Tree:
        """If the game is at fault after all, a walk in Python will say so."""
        try:
            return self.assemble(survey, payoffs)
        except UnsupportedGameError as error:
            raise WorkerError(f"What it found did not pass the checks: {error}") from error

    def _route_after(self, route: _Route, error: WorkerError) -> _Route:
        """Returns the route to try when another has failed."""
        if route.native is not None:
            is_useless = isinstance(error, CannotBeginError)
            if is_useless:  # It was built, and then would not start.
                discard_library()
            self._give_up_native(str(error), must_tell=is_useless)
            return self._route(self.probe.estimate)
        if self.options.insists_on_workers:
            if not isinstance(error, CannotBeginError):
                raise ClusterError(
                    f"Try workers=1, which needs no other process. {error}"
                ) from error
            self.excuse = f"The game was walked in this process alone. {error}"
        return _HERE

    def _walk_on_cluster(self) -> Tree:
        from efce_spiel.adapter.parallel.cluster import walk_on_cluster

        walk = functools.partial(walk_on_cluster, self.game, self.job, self.options.client)
        self.job.watch(0)
        if wish := self._native_wish(self.probe.estimate):
            try:
                return self._assemble_or_blame_worker(*walk(wish))
            except ClusterError as error:
                failure = error if isinstance(error, WorkerError) else error.__cause__
                if not isinstance(failure, WorkerError):
                    raise
                self._give_up_native(str(failure))
        return self.assemble(*walk(None))

    def _route(self, nodes: float) -> _Route:
        """Returns the best route for so many nodes. It may build the native walker."""
        native = None
        if wish := self._native_wish(nodes):
            if wish.may_build not in self._native_jobs:
                self._native_jobs[wish.may_build] = wish.granted()
            native = self._native_jobs[wish.may_build]
        return _Route(native, self._workers(nodes, native is not None))

    def _native_wish(self, nodes: float) -> NativeWish | None:
        """Returns None unless the native walker suits the game, and is worth starting."""
        if self.walker == "python" or (self.walker == "auto" and nodes < NODES_WORTH_A_CHILD):
            return None
        if self.job.keying is not Keying.STRINGS:
            self._give_up_native("The game's own infostate strings do not tell its infosets apart.")
            return None
        if self._parameters is None:
            self._give_up_native("Only a C++ game that its parameters describe can be walked so.")
            return None
        is_required = self.walker == "native"
        may_build = is_required or nodes >= NODES_WORTH_A_BUILD
        return NativeWish(self._parameters, may_build, is_required)

    def _give_up_native(self, reason: str, must_tell: bool = False) -> None:
        if must_tell or self.walker == "native":
            self.excuse = f"The game was walked in Python, and not by the native walker. {reason}"
        self.walker = "python"

    def _workers(self, nodes: float, is_native: bool) -> int:
        if self.options.workers is not None:
            return self.options.workers
        worthwhile = int(nodes // NODES_WORTH_A_WORKER)
        if worthwhile < 2 or not self._may_take_all_cores:
            return 1
        most = _MOST_NATIVE_WORKERS if is_native else _MOST_PYTHON_WORKERS
        return min(worthwhile, available_threads(), most)

    @functools.cached_property
    def _parameters(self) -> dict[str, Any] | None:
        return exact_parameters(self.game)

    @functools.cached_property
    def _may_take_all_cores(self) -> bool:
        """A worker of the user's own pool or cluster has siblings on the other cores."""
        is_worker = multiprocessing.parent_process() is not None
        return not is_worker and can_start_child() and is_openspiels_own(self.game)


def _walk_here(job: Job) -> tuple[Survey, Payoffs]:
    collector = PayoffCollector(job.game.num_players())
    survey = Walk(job, lambda terminals: collector.add(*terminals)).run()
    return survey, collector.finish(sequence_bounds_of(survey))
