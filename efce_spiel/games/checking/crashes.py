"""Finds out, in another process, whether OpenSpiel would crash this one on a game.

OpenSpiel's C++ games take their parameters on trust, and some cannot copy their own states. A
*rehearsal* builds the game in a child process, plays it at random and copies its states. The child
is a fresh interpreter, and not a fork, so any thread or process may start one. That takes some
hundredths of a second, so each game is rehearsed once, and small games with their default
parameters are not rehearsed at all.
"""

import contextlib
import json
import random
from typing import Any

import pyspiel

from efce_spiel.defaults import MAX_NODES
from efce_spiel.errors import EFCESpielError, GameTooLargeError, UnsupportedGameError
from efce_spiel.games.checking import rehearsal
from efce_spiel.games.histories import successors
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel
from efce_spiel.games.saving.pickling import is_python_game
from efce_spiel.games.sources.declarations import is_registered
from efce_spiel.runtime.child_process import ChildDiedError, ChildProcess, can_start_child
from efce_spiel.runtime.deadline import Deadline

_PATIENCE_SECONDS = 20.0
_LONGEST_PLAYOUT = 200
_STUCK = "stuck"

# With these, on Linux and on macOS, a game that reads freed memory fails at once and not by chance.
_SCRIBBLE_ON_FREED_MEMORY = {"MALLOC_PERTURB_": "165", "MallocScribble": "1"}

# The stage at which each rehearsal ended, by the game's string or its parameters in JSON.
_last_stages: dict[str, str] = {}


def build_safely(parameters: dict[str, Any], text: str) -> pyspiel.Game:
    """Builds a registered game, unless that or playing it would crash the process.

    Args:
        parameters: The game's parameters, and its "name".
        text: What to call the game in an error.

    Raises:
        UnsupportedGameError: The game crashed or hung in its rehearsal.
    """
    own_parameters = dict(parameters)
    name = own_parameters.pop("name")
    if not own_parameters:
        with quiet_openspiel():
            return pyspiel.load_game(name)
    stage = _last_stage(parameters)
    if stage == _STUCK:
        raise UnsupportedGameError(
            f"OpenSpiel has not built and played {text} in {_PATIENCE_SECONDS:g} s. Check its "
            "parameters. If it is only slow, load it with pyspiel.load_game."
        )
    if stage in (rehearsal.BUILDING, rehearsal.PLAYING):
        raise _crash_error(text, stage)
    with quiet_openspiel():
        game = pyspiel.load_game(name, own_parameters)
    _last_stages[str(game)] = stage  # Its walk then needs no rehearsal of its own.
    return game


def check_safe_to_walk(game: pyspiel.Game) -> None:
    """Refuses a game, built already, that would crash the process if it were walked.

    Raises:
        UnsupportedGameError: It crashes when it is played, or when its states are copied.
        GameTooLargeError: The same, and it is far too large in any case.
    """
    if is_python_game(game) or not is_registered(game):
        return
    string = str(game)
    has_own_parameters = "=" in string
    if not has_own_parameters and not _looks_huge(game):
        return
    stage = _last_stage(string)
    if stage == rehearsal.PLAYING:
        raise _crash_error(string, stage)
    if stage == rehearsal.COPYING:
        finding = f"OpenSpiel cannot copy the states of {string} safely"
        if _looks_huge(game):
            raise GameTooLargeError(
                f"The game has more than {MAX_NODES:,} nodes, judging by a random playout. And "
                f"{finding}, so no limit will admit it. Choose another game."
            )
        raise UnsupportedGameError(f"{finding}. Choose other parameters, or another game.")


def _crash_error(text: str, stage: str) -> UnsupportedGameError:
    return UnsupportedGameError(
        f"OpenSpiel crashes while {stage} {text}, as a trial in another process showed. Check its "
        "parameters: one of them may be meaningless for this game."
    )


def _looks_huge(game: pyspiel.Game) -> bool:
    """Multiplies the numbers of choices along one random playout, which copies no state."""
    if game.get_type().dynamics != pyspiel.GameType.Dynamics.SEQUENTIAL:
        game = pyspiel.convert_to_turn_based(game)
    generator = random.Random(0)
    size = 1
    with contextlib.suppress(*GAME_FAULTS):  # A broken state: the walk will say where.
        state = game.new_initial_state()
        for _ in range(_LONGEST_PLAYOUT):
            actions = successors(state)
            if not actions or size > MAX_NODES:
                break
            size *= len(actions)
            state.apply_action(generator.choice(actions))
    return size > MAX_NODES


def _last_stage(description: str | dict[str, Any]) -> str:
    key = description if isinstance(description, str) else json.dumps(description)
    if key not in _last_stages:
        _last_stages[key] = _rehearse(description)
    return _last_stages[key]


def _rehearse(description: str | dict[str, Any]) -> str:
    """Returns the last stage that the child began. If no child can run, the game is trusted."""
    if not can_start_child():
        return rehearsal.FINISHED
    deadline = Deadline(_PATIENCE_SECONDS)
    try:
        with ChildProcess(
            rehearsal.__name__, "tries out a game", environment=_SCRIBBLE_ON_FREED_MEMORY
        ) as child:
            stage = child.call("rehearse", (description,), deadline)
            return stage if child.is_ready else _STUCK
    except ChildDiedError as death:
        return death.progress or rehearsal.FINISHED
    except (EFCESpielError, ImportError):  # It could not start, or could not find OpenSpiel.
        return rehearsal.FINISHED
