"""A script that tries out a game, in a process that may crash. `crashes` runs it.

It reads JSON on standard input: the folder that holds pyspiel, and a game's string or parameters.
It prints the name of each stage as it begins, so the last line shows how far it came. It imports
nothing of this package, in order to start quickly.
"""

import contextlib
import importlib
import json
import random
import sys
import time
from typing import Any

BUILDING = "building"
PLAYING = "playing"
COPYING = "copying"
FINISHED = "finished"

_PLAYOUTS = 20
_FEWEST_MOVES = 4  # So many are made and copied however slow the game is.
_SECONDS_OF_PLAY = 0.005  # Of the processor's time, as is the next.
_SECONDS_OF_COPYING = 0.01

_Playout = list[tuple[list[int], int]]  # At each move, the choices and the one that was taken.


def main() -> None:
    """Goes through the stages. An ordinary error ends them early, for the parent to meet again."""
    request = json.load(sys.stdin)
    sys.path.append(request["folder"])
    pyspiel = importlib.import_module("pyspiel")
    with contextlib.suppress(ImportError):  # Windows has no such module, and leaves no core file.
        resource = importlib.import_module("resource")
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    try:
        _announce(BUILDING)
        game = _build(pyspiel, request["game"])
        _announce(PLAYING)
        playouts = _play(game)
    except Exception:
        playouts = []
    # The same moves have just been made without copies, so any error here is due to copying.
    _announce(COPYING)
    deadline = time.process_time() + _SECONDS_OF_COPYING
    for playout in playouts:
        _play_on_copies(game, playout, deadline)
    _announce(FINISHED)


def _announce(stage: str) -> None:
    print(f"\n{stage}", flush=True)


def _build(pyspiel: Any, description: str | dict[str, Any]) -> Any:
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
    for _ in range(_PLAYOUTS):
        state = game.new_initial_state()
        playout: _Playout = []
        while not state.is_terminal() and _may_go_on(len(playout), deadline):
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
    with contextlib.suppress(RuntimeError):  # Not every game has such strings.
        state.information_state_string(state.current_player())
    return state.legal_actions()


def _play_on_copies(game: Any, playout: _Playout, deadline: float) -> None:
    """Makes each move on a copy whose original is gone, in case the copy still points into it."""
    state = game.new_initial_state()
    for moves, (choices, action) in enumerate(playout):
        if not _may_go_on(moves, deadline):
            return
        state = state.clone()
        if _choices(state) != choices:
            sys.exit("The copies have gone astray.")
        state.apply_action(action)


def _may_go_on(moves: int, deadline: float) -> bool:
    return moves < _FEWEST_MOVES or time.process_time() < deadline


if __name__ == "__main__":
    main()
