"""Finds out, in another process, whether OpenSpiel would crash this one on a game.

OpenSpiel's C++ games take their parameters on trust, and some cannot copy their own states. So a
game gets one trial run in a subprocess. A small game with its default parameters needs none.
"""

import contextlib
import json
import random
import subprocess
import sys
from typing import Any

import pyspiel

from efce_spiel.defaults import MAX_NODES
from efce_spiel.errors import GameTooLargeError, UnsupportedGameError
from efce_spiel.games.checking import trial_run
from efce_spiel.games.histories import successors
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel
from efce_spiel.games.saving.pickling import is_python_game
from efce_spiel.games.sources.declarations import is_registered
from efce_spiel.runtime.subprocesses import can_start_python, python_environment

_LONGEST_PLAYOUT = 200
_STUCK = "stuck"

# With these, on Linux and on macOS, a game that reads freed memory fails at once and not by chance.
_SCRIBBLE_ON_FREED_MEMORY = {"MALLOC_PERTURB_": "165", "MallocScribble": "1"}

# The phase at which each trial run ended, by the JSON of the game's string or parameters.
_last_phases: dict[str, str] = {}


def build_safely(parameters: dict[str, Any], text: str) -> pyspiel.Game:
    """Builds a registered game, unless that or playing it would crash the process.

    Args:
        parameters: The game's parameters, and its "name".
        text: What to call the game in an error.

    Raises:
        UnsupportedGameError: The game crashed or hung in its trial run.
    """
    own_parameters = dict(parameters)
    name = own_parameters.pop("name")
    if not own_parameters:
        with quiet_openspiel():
            return pyspiel.load_game(name)
    phase = _last_phase(parameters)
    if phase == _STUCK:
        raise UnsupportedGameError(
            f"OpenSpiel has not built and played {text} in {trial_run.TIMEOUT_SECONDS:g} s. "
            "Check its parameters. If it is only slow, load it with pyspiel.load_game."
        )
    if phase in (trial_run.BUILDING, trial_run.PLAYING):
        raise _crash_error(text, phase)
    with quiet_openspiel():
        game = pyspiel.load_game(name, own_parameters)
    _last_phases[json.dumps(str(game))] = phase  # Its walk then needs no trial run of its own.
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
    phase = _last_phase(string)
    if phase == trial_run.PLAYING:
        raise _crash_error(string, phase)
    if phase == trial_run.COPYING:
        finding = f"OpenSpiel cannot copy the states of {string} safely"
        if _looks_huge(game):
            raise GameTooLargeError(
                f"The game has more than {MAX_NODES:,} nodes, judging by a random playout. And "
                f"{finding}, so no limit will admit it. Choose another game."
            )
        raise UnsupportedGameError(f"{finding}. Choose other parameters, or another game.")


def _crash_error(text: str, phase: str) -> UnsupportedGameError:
    return UnsupportedGameError(
        f"OpenSpiel crashes while {phase} {text}, as a trial in another process showed. Check its "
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


def _last_phase(description: str | dict[str, Any]) -> str:
    request = json.dumps(description)
    if request not in _last_phases:
        _last_phases[request] = _run_trial(request) if can_start_python() else trial_run.FINISHED
    return _last_phases[request]


def _run_trial(request: str) -> str:
    """Returns the last phase that the trial run began."""
    try:
        output = subprocess.run(
            [sys.executable, "-P", "-S", trial_run.__file__],
            input=request.encode(),
            capture_output=True,
            env=python_environment() | _SCRIBBLE_ON_FREED_MEMORY,
            timeout=trial_run.TIMEOUT_SECONDS,
            start_new_session=True,  # A Ctrl-C that reached it would look like a crash.
            check=False,
        ).stdout
    except subprocess.TimeoutExpired:
        return _STUCK
    phases = [word for word in output.decode("latin-1").split() if word in trial_run.PHASES]
    return phases[-1] if phases else trial_run.FINISHED
