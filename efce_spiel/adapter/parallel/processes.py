"""Walks a game in child processes of this machine, each with a walker in Python or in C++."""

import contextlib
import functools
import pickle
from collections.abc import Callable

import pyspiel

from efce_spiel.adapter.native.pieces import NativeJob, NativeWalker
from efce_spiel.adapter.own_games import exact_parameters
from efce_spiel.adapter.parallel.merging import Merger, Piece, Walker
from efce_spiel.adapter.parallel.splitting import deal, split
from efce_spiel.adapter.parallel.stream import CannotBeginError, Stream
from efce_spiel.adapter.parallel.stream_server import begin, take
from efce_spiel.adapter.walk import WHOLE_TREE, Subtree, Survey, Terminals, sequence_bounds_of
from efce_spiel.adapter.whole_walk import Watch
from efce_spiel.errors import EFCESpielError
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.keys import Keying
from efce_spiel.games.quiet import GAME_FAULTS
from efce_spiel.games.saving.recipes import recipe_for
from efce_spiel.games.sources.loading import load_registered_game
from efce_spiel.numerics.compiled import Floats, Indices
from efce_spiel.runtime.child_process import can_start_child
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs

__all__ = ["begin", "produce", "take", "walk_in_processes"]  # A child serves the first three.

_SUBTREES_PER_WORKER = 64  # Enough that the workers finish together.

# A subtree's terminals wait in memory for their turn, and a worker that is far ahead must wait with
# them. So a larger game is cut into more subtrees.
_NODES_PER_SUBTREE = 100_000
_MAX_SUBTREES = 8192


def walk_in_processes(
    game: pyspiel.Game,
    keying: Keying,
    limits: Limits,
    watch: Watch,
    workers: int,
    native: NativeJob | None,
) -> tuple[Survey, Payoffs]:
    """Finds the infosets and payoffs that `walk_whole` finds, to the bit.

    Raises:
        WorkerError: A child died, or failed where this process does not.
    """
    sequential = sequential_form(game)
    subtrees = [WHOLE_TREE]
    if workers > 1:
        count_for_memory = min(int(watch.estimate) // _NODES_PER_SUBTREE, _MAX_SUBTREES)
        subtrees = split(sequential, max(_SUBTREES_PER_WORKER * workers, count_for_memory))
    owners, shares = deal(subtrees, workers)
    merger = Merger(sequential, keying, limits, subtrees, owners, watch)
    collector = PayoffCollector(sequential.num_players())

    def show_progress() -> None:
        watch(merger.survey.nodes)

    start: Callable[[list[Subtree]], NativeWalker | Stream]
    if native is None:
        start = functools.partial(_start_python_walker, _packed(game, keying), limits)
    else:
        start = functools.partial(NativeWalker, native)
    with contextlib.ExitStack() as children:
        walkers = [children.enter_context(contextlib.closing(start(share))) for share in shares]
        while (owner := merger.next_owner) is not None:
            piece = walkers[owner].take(show_progress)
            merger.add(piece.findings)
            for terminals in piece.terminals:
                if len(walkers) > 1:  # A lone walker's numbers are the survey's.
                    terminals = terminals.renumbered(merger.numbers(owner))
                collector.add(*terminals)
            show_progress()
    return merger.survey, collector.finish(sequence_bounds_of(merger.survey.tables))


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


def _start_python_walker(packed: bytes, limits: Limits, subtrees: list[Subtree]) -> Stream:
    # `site` finds the module of a user's game, if that is installed as editable.
    return Stream(produce, (packed, limits, subtrees), imports_site=True)


def produce(
    put: Callable[[Piece], None], packed: bytes, limits: Limits, subtrees: list[Subtree]
) -> None:
    """Runs in a child. Walks each subtree in Python, and puts it out as one piece."""
    build, keying = pickle.loads(packed)
    walker = Walker(sequential_form(build()), keying, limits, watch=lambda nodes: None)
    terminals: list[Terminals] = []

    def keep(sequences: Indices, returns: Floats, chance: Floats) -> None:
        terminals.append(Terminals(sequences, returns, chance))

    for subtree in subtrees:
        findings = walker.walk(subtree, keep)
        put(Piece(findings, terminals.copy()))
        terminals.clear()
