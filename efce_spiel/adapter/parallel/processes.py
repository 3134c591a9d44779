"""Walks a game in child processes of this machine, each with a walker in Python or in C++."""

import contextlib
import functools
import pickle
from collections.abc import Callable

import pyspiel

from efce_spiel.adapter.native.pieces import NativeJob, NativeWalker
from efce_spiel.adapter.own_games import exact_parameters
from efce_spiel.adapter.parallel.merging import Merger, Piece, findings_in
from efce_spiel.adapter.parallel.stream import CannotBeginError, Stream
from efce_spiel.adapter.walk import Job, Subtree, Survey, Terminals, Walk, sequence_bounds_of
from efce_spiel.errors import EFCESpielError
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.games.quiet import GAME_FAULTS
from efce_spiel.games.saving.recipes import recipe_for
from efce_spiel.games.sources.loading import load_registered_game
from efce_spiel.runtime.child_process import can_start_child
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs

_SUBTREES_PER_WORKER = 64  # Enough that the workers finish together.

# A subtree's terminals wait in memory for their turn, and a worker that is far ahead must wait with
# them. So a larger game is cut into more subtrees.
_NODES_PER_SUBTREE = 100_000
_MAX_SUBTREES = 8192


def walk_in_processes(
    game: pyspiel.Game, job: Job, size: float, workers: int, native: NativeJob | None
) -> tuple[Survey, Payoffs]:
    """Finds the infosets and payoffs that a walk in this process finds, to the bit.

    `game` is as the user gave it, and `size` is about how many nodes it has.

    Raises:
        WorkerError: A child died, or failed where this process does not.
    """
    count_for_memory = min(int(size) // _NODES_PER_SUBTREE, _MAX_SUBTREES)
    num_subtrees = max(_SUBTREES_PER_WORKER * workers, count_for_memory) if workers > 1 else 1
    merger = Merger(job, num_subtrees, workers)
    collector = PayoffCollector(game.num_players())
    packed = _packed(game, job.keying) if native is None else None

    def start(share: list[Subtree]) -> Stream:
        if native is not None:
            return NativeWalker(job, native, share)
        # `site` finds the module of a user's game, if that is installed as editable.
        return Stream(_produce, (packed, job.limits, share), imports_site=True)

    def show_progress() -> None:
        job.watch(merger.total.nodes)

    with contextlib.ExitStack() as children:
        walkers = [children.enter_context(contextlib.closing(start(own))) for own in merger.shares]
        while (owner := merger.next_owner) is not None:
            piece = walkers[owner].take(show_progress)
            merger.add(piece.findings)
            for terminals in piece.terminals:
                collector.add(*merger.renumbered(terminals, owner))
            show_progress()
    survey = merger.survey()
    return survey, collector.finish(sequence_bounds_of(survey))


def _packed(game: pyspiel.Game, keying: Keying) -> bytes:
    """Pickles a function that rebuilds the game, and the keying that suits what it builds."""
    if not can_start_child():
        raise CannotBeginError("A frozen or embedded Python cannot start another.")
    if parameters := exact_parameters(game):
        name = parameters.pop("name")
        return pickle.dumps((functools.partial(load_registered_game, name, parameters), keying))
    try:
        recipe = recipe_for(game, keying)
        return pickle.dumps((recipe.build, recipe.keying))
    except (EFCESpielError, *GAME_FAULTS) as error:  # If the game is at fault, its walk will tell.
        raise CannotBeginError(str(error)) from error


def _produce(
    put: Callable[[Piece], None], packed: bytes, limits: Limits, subtrees: list[Subtree]
) -> None:
    """Runs in a child. Walks each subtree in Python, and puts it out as one piece."""
    build, keying = pickle.loads(packed)
    terminals: list[Terminals] = []
    walk = Walk(Job(sequential_form(build()), keying, limits), terminals.append)
    for subtree in subtrees:
        findings = findings_in(subtree, walk)
        put(Piece(findings, terminals.copy()))
        terminals.clear()
