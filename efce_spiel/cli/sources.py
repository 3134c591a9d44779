"""Opens what the command line names.

A GAME is walked, here or on a cluster. A FILE is a saved device, a saved solver or a JSON mixture.
"""

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import pyspiel

from efce_spiel import (
    ClusterError,
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    UnsupportedGameError,
    load_game,
)
from efce_spiel.cli.console import UsageError
from efce_spiel.cli.flags import WALK_FLAGS, given
from efce_spiel.cli.json_mixture import read_mixture

CONNECT_SECONDS = 5

_OWN_GAME_ADVICE = (
    "A game of your own needs --import=FILE, where FILE calls pyspiel.register_game, and goes by "
    "the name that it registers."
)


@contextlib.contextmanager
def walked(game: pyspiel.Game, flags: Namespace) -> Iterator[GameTree]:
    """Gives the game's tree, and afterwards lets go of the cluster, if there is one."""
    options = given(flags, *WALK_FLAGS)
    with contextlib.ExitStack() as stack:
        if "scheduler" in options:
            address = options.pop("scheduler")
            options["client"] = stack.enter_context(_connect(address))
        yield stack.enter_context(GameTree.from_game(game, **options))


def load(name_or_path: str) -> pyspiel.Game:
    """As `load_game`, but points to --import if the game may be the user's own."""
    if name_or_path.endswith(".py"):
        raise UsageError(f"{name_or_path} is a Python file. {_OWN_GAME_ADVICE}")
    try:
        return load_game(name_or_path)
    except UnsupportedGameError as error:
        name = name_or_path.partition("(")[0].strip()
        if name in pyspiel.registered_names() or os.path.exists(name_or_path):
            raise
        raise UsageError(f"{error} {_OWN_GAME_ADVICE}") from error


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            f"--scheduler needs Dask ({error}). Install it: pip install distributed."
        ) from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ClusterError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} s. Check the "
            "address, and that `dask scheduler` is running there."
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(
            f"Cannot use --scheduler={address} ({error}). Write it as tcp://HOST:PORT."
        ) from error


@contextlib.contextmanager
def opened(flags: Namespace) -> Iterator[CorrelationDevice | EFCESolver]:
    """Gives the file's device, or its solver if that kept no device."""
    path = flags.file
    mixture = read_mixture(path)
    if mixture is not None:
        named_game, members = mixture
        game = flags.game or named_game
        if game is None:
            raise UsageError(f'{path} names no game. Add a "game" to it, or give --game=GAME.')
        with walked(load(game), flags) as tree:
            yield CorrelationDevice.from_policies(tree, members)
    elif flags.game is not None:
        with walked(load(flags.game), flags) as tree:
            yield _load_saved(path, tree)
    else:
        for name in given(flags, *WALK_FLAGS):
            raise UsageError(f"{path} holds its own game, so --{name} applies only with --game.")
        yield _load_saved(path, None)


def _load_saved(path: str, tree: GameTree | None) -> CorrelationDevice | EFCESolver:
    try:
        return CorrelationDevice.load(path, tree)
    except InvalidInputError:  # The file is a solver's, and has no device.
        return EFCESolver.load(path, tree)
