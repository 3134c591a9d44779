"""Opens the FILE of `evaluate` and `show`: a saved device, a saved solver or a JSON mixture."""

import contextlib
from collections.abc import Iterator

from absl.flags import FlagValues

from efce_spiel import CorrelationDevice, EFCESolver, GameTree, InvalidInputError
from efce_spiel.cli.games import walked
from efce_spiel.cli.json_mixture import Member, read_mixture
from efce_spiel.cli.output.status import UsageError
from efce_spiel.cli.parsing.commands import WALK_FLAGS
from efce_spiel.cli.parsing.flags import given
from efce_spiel.defaults import GAME_SUFFIXES

_ZIP_MAGIC = b"PK"


@contextlib.contextmanager
def opened(path: str, flags: FlagValues) -> Iterator[CorrelationDevice | EFCESolver]:
    """Gives the file's device, or its solver if that kept no device.

    Raises:
        UsageError: the file cannot be read, or it is a mixture and nothing names its game.
    """
    mixture = _read_unless_saved(path)
    if mixture is not None:
        named_game, members = mixture
        game = flags.game or named_game
        if game is None:
            raise UsageError(f'{path} names no game. Add a "game" to it, or give --game=GAME.')
        with walked(game, flags) as tree:
            yield CorrelationDevice.from_policies(tree, members)
    elif flags.game is not None:
        with walked(flags.game, flags) as tree:
            yield _load(path, tree)
    else:
        for name in given(flags, WALK_FLAGS):
            raise UsageError(f"{path} holds its own game, so --{name} applies only with --game.")
        yield _load(path, None)


def _read_unless_saved(path: str) -> tuple[str | None, list[Member]] | None:
    """The file's mixture, or None if it is one of our own archives."""
    if path.lower().endswith(GAME_SUFFIXES):
        raise UsageError(f"{path} is a game, not a result. Run efce-spiel solve with --output.")
    try:
        with open(path, "rb") as file:  # Opened once, for it may be a pipe.
            start = file.read(len(_ZIP_MAGIC))
            if start == _ZIP_MAGIC:
                return None
            return read_mixture(path, start + file.read())
    except OSError as error:
        raise UsageError(
            f"Cannot read {path}: {error.strerror}. Give a file from --output or --checkpoint, "
            "or a JSON mixture."
        ) from error


def _load(path: str, tree: GameTree | None) -> CorrelationDevice | EFCESolver:
    try:
        return CorrelationDevice.load(path, tree)
    except InvalidInputError:  # The file is a solver's, and has no device.
        return EFCESolver.load(path, tree)
