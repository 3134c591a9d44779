"""Decides whether a game can be walked, and by which keys."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np
import pyspiel

from efce_spiel.errors import EFCESpielError, InvalidInputError, UnsupportedGameError
from efce_spiel.games.checking.consistency import is_users_class
from efce_spiel.games.checking.crashes import check_safe_to_walk
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.own_classes import has_simultaneous_moves, simultaneous_twin
from efce_spiel.games.histories import all_states
from efce_spiel.games.keys import Keying, inner_game
from efce_spiel.games.quiet import GAME_FAULTS, first_line, quiet_openspiel
from efce_spiel.games.saving.pickling import let_states_share, turn_based
from efce_spiel.numerics.compiled import Floats

_Type = pyspiel.GameType

# Payoffs are summed with the weights of a run, which can reach 1e100.
_LARGEST_PAYOFF = 1e200


def check_walkable(game: pyspiel.Game) -> None:
    """Refuses a game that has no finite tree, or that would crash the process.

    Raises:
        InvalidInputError: It is not a game.
        UnsupportedGameError: It is a mean-field game, samples its chance, or crashes.
        GameTooLargeError: It crashes, and is far too large in any case.
    """
    _check_kind(game)
    with blaming_parameters(game):
        check_safe_to_walk(game)


def sequential_form(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game itself, or its turn-based conversion, with states that can be cloned."""
    _check_kind(game)
    let_states_share(game)
    is_simultaneous = game.get_type().dynamics == _Type.Dynamics.SIMULTANEOUS
    if is_users_class(type(game)):
        if has_simultaneous_moves(game) or is_simultaneous:
            return turn_based(simultaneous_twin(game))
    elif game.get_type().short_name == "cached_tree":  # It calls any game sequential.
        parameters = dict(game.get_parameters()["game"])
        cached = pyspiel.load_game(parameters.pop("name"), parameters)
        if cached.get_type().dynamics == _Type.Dynamics.SIMULTANEOUS:
            return turn_based(cached)
    return turn_based(game) if is_simultaneous else game


@contextlib.contextmanager
def blaming_parameters(game: pyspiel.Game) -> Iterator[None]:
    """Turns an exception from one of OpenSpiel's games into an error of ours.

    An exception from the user's own game passes through, since its traceback is what they need.
    """
    try:
        yield
    except GAME_FAULTS as error:
        is_users = is_users_class(type(game)) and not isinstance(error, pyspiel.SpielError)
        if is_users or isinstance(error, EFCESpielError):
            raise
        raise UnsupportedGameError(
            f"OpenSpiel fails on {game} ({type(error).__name__}: {first_line(error)}). Check its "
            "parameters: one of them may be meaningless for this game."
        ) from error


def _check_kind(game: pyspiel.Game) -> None:
    if not isinstance(game, pyspiel.Game):
        raise InvalidInputError(
            f"Expected a pyspiel.Game or a GameTree; got {type(game).__name__}. "
            "efce_spiel.load_game makes a game from a name or a path."
        )
    game_type = game.get_type()
    if game_type.dynamics == _Type.Dynamics.MEAN_FIELD:
        raise UnsupportedGameError(
            f"{game_type.short_name} is a mean-field game, which has no finite set of players to "
            "correlate. Use a version with n players, or open_spiel.python.mfg."
        )
    if game_type.chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC:
        raise UnsupportedGameError(
            f"{game_type.short_name} samples its chance events in secret, so a walk would see one "
            "draw and not the game. Use a version that lists them in chance_outcomes()."
        )


def keyings_to_try(game: pyspiel.Game, limits: Limits, remember_past: bool) -> list[Keying]:
    """Returns the keyings that may suit a sequential game, best first.

    Raises:
        UnsupportedGameError: Nothing says what the players know, or the game fails at once.
    """
    try:
        with quiet_openspiel():
            lack = _why_no_strings(game, limits)
    except pyspiel.SpielError as error:
        raise UnsupportedGameError(
            f"The game fails before its first decision ({first_line(error)}). Check its parameters."
        ) from error
    if declares_perfect_information(game):
        return [Keying.HISTORY] if lack else [Keying.STRINGS, Keying.HISTORY]
    if lack:
        name = inner_game(game).get_type().short_name
        raise UnsupportedGameError(
            f"{name} has imperfect information but no infostate strings, so "
            "nothing says what a player knows. Implement information_state_string for it, which "
            f"now fails with: {lack}"
        )
    return [Keying.STRINGS, Keying.MEMORY] if remember_past else [Keying.STRINGS]


def declares_perfect_information(game: pyspiel.Game) -> bool:
    """Whether a sequential game, or the simultaneous one behind it, claims to hide nothing."""
    # The conversion calls every game one of imperfect information; the original knows better.
    return inner_game(game).get_type().information == _Type.Information.PERFECT_INFORMATION


def check_payoff_sizes(lowest: Floats, highest: Floats) -> None:
    """Refuses payoffs whose sums would overflow, and so give a gap that means nothing."""
    largest = np.abs([lowest, highest]).max()
    if largest > _LARGEST_PAYOFF:
        raise UnsupportedGameError(
            f"The game has a payoff of size {largest:.3g}, and sums of payoffs above "
            f"{_LARGEST_PAYOFF:g} can overflow. Divide all payoffs by a constant, which leaves "
            "the equilibria as they are."
        )


def _why_no_strings(game: pyspiel.Game, limits: Limits) -> str | None:
    """Returns why the game has no infostate strings, or None if it has them.

    It asks at the first decision, because `provides_information_state_string` is often wrong.
    """
    for state in itertools.islice(all_states(game), limits.max_depth):
        if not state.is_terminal() and state.current_player() >= 0:
            try:
                with quiet_openspiel():
                    string = state.information_state_string(state.current_player())
            except Exception as error:  # Games in Python raise whatever they like.
                return first_line(error)
            return None if isinstance(string, str) else f"it returns {type(string).__name__}"
    return None  # No decision in sight. The walk will tell.
