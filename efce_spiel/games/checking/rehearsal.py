"""Tries out a game, in a child process that may crash. `crashes` starts it.

It reports each stage as it begins, so the last report shows how far it came. It imports nothing
else of this package, in order to start quickly.
"""

import contextlib
import importlib
import random
import time
from collections.abc import Callable
from typing import Any

import pyspiel

BUILDING = "building"
PLAYING = "playing"
COPYING = "copying"
FINISHED = "finished"

_PLAYOUTS = 20
_FEWEST_MOVES = 4  # So many are made and copied however slow the game is.
_SECONDS_OF_PLAY = 0.005  # Of the processor's time, as is the next.
_SECONDS_OF_COPYING = 0.01

_Playout = list[tuple[list[int], int]]  # At each move, the choices and the one that was taken.


def rehearse(announce: Callable[[str], None], description: str | dict[str, Any]) -> str:
    """Goes through the stages with a game, given by its string or its parameters.

    Returns:
        The last stage. An ordinary error ends the play early, for the parent to meet again.
    """
    name = description.partition("(")[0] if isinstance(description, str) else description["name"]
    if name not in pyspiel.registered_names():  # It is written in Python, and known to the parent.
        return FINISHED
    with contextlib.suppress(ImportError):  # Windows has no such module, and leaves no core file.
        resource = importlib.import_module("resource")
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    try:
        announce(BUILDING)
        game = _build(description)
        announce(PLAYING)
        playouts = _play(game)
    except Exception:
        playouts = []
    # The same moves have just been made without copies, so any error here is due to copying.
    announce(COPYING)
    deadline = time.process_time() + _SECONDS_OF_COPYING
    try:
        are_faithful = all(_play_on_copies(game, playout, deadline) for playout in playouts)
    except Exception:
        are_faithful = False
    return FINISHED if are_faithful else COPYING


def _build(description: str | dict[str, Any]) -> Any:
    if isinstance(description, str):
        game = pyspiel.load_game(description)
    else:
        game = pyspiel.load_game(description.pop("name"), description)
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return pyspiel.convert_to_turn_based(game)
    return game


def _play(game: Any) -> list[_Playout]:
    """Plays at random, asking what a walk asks. The last playout may be cut short."""
    game_type = game.get_type()
    if (
        game_type.chance_mode.name == "SAMPLED_STOCHASTIC"
        or game_type.dynamics.name == "MEAN_FIELD"
    ):
        return []  # Such a game is never walked.
    generator = random.Random(0)
    deadline = time.process_time() + _SECONDS_OF_PLAY
    playouts = []
    has_strings = True  # Until one fails. Asking on would only raise the same error at each move.
    for _ in range(_PLAYOUTS):
        state = game.new_initial_state()
        playout: _Playout = []
        while not state.is_terminal() and _may_go_on(len(playout), deadline):
            has_strings = has_strings and _gives_string(state)
            choices = _choices(state)
            action = generator.choice(choices)
            playout.append((choices, action))
            state.apply_action(action)
        if state.is_terminal():
            state.returns()
        playouts.append(playout)
        if time.process_time() > deadline:
            break
    return playouts


def _choices(state: Any) -> list[int]:
    if state.is_chance_node():
        return [action for action, _ in state.chance_outcomes()]
    return state.legal_actions()


def _gives_string(state: Any) -> bool:
    try:
        if not state.is_chance_node():
            state.information_state_string(state.current_player())
    except RuntimeError:  # Not every game has such strings.
        return False
    return True


def _play_on_copies(game: Any, playout: _Playout, deadline: float) -> bool:
    """Makes each move on a copy whose original is gone, in case the copy still points into it.

    Returns:
        Whether the copies offered the same choices as the original had.
    """
    state = game.new_initial_state()
    has_strings = game.get_type().provides_information_state_string
    for moves, (choices, action) in enumerate(playout):
        if not _may_go_on(moves, deadline):
            break
        state = state.clone()
        has_strings = has_strings and _gives_string(state)
        if _choices(state) != choices:
            return False
        state.apply_action(action)
    return True


def _may_go_on(moves: int, deadline: float) -> bool:
    return moves < _FEWEST_MOVES or time.process_time() < deadline
