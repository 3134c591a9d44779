"""A script that builds a game, plays it at random and copies its states. It may well crash.

It reads the game's string or parameters as JSON, and prints each phase as it begins. In order to
start quickly, it imports nothing else of this package. `crashes` runs it.
"""

import contextlib
import faulthandler
import json
import random
import sys
import time
from collections.abc import Iterator
from typing import Any

import pyspiel

PHASES = (BUILDING, PLAYING, COPYING, FINISHED) = ("building", "playing", "copying", "finished")
TIMEOUT_SECONDS = 20.0

_PLAYOUTS = 20
_FEWEST_MOVES = 4  # So many are made however slow the game is.
_SECONDS_OF_PLAY = 0.01


def main(description: str | dict[str, Any]) -> None:
    """Goes through the phases. An ordinary error ends the play, for the parent to meet again."""
    try:
        print(BUILDING, flush=True)
        game = _build(description)
        print(PLAYING, flush=True)
        choices = list(_play(game, on_copies=False))
    except Exception:
        choices = []
    # The same moves have just been made without copies, so any fault here is due to copying.
    print(COPYING, flush=True)
    pairs = zip(choices, _play(game, on_copies=True), strict=False) if choices else ()
    if all(original == copied for original, copied in pairs):
        print(FINISHED, flush=True)


def _build(description: str | dict[str, Any]) -> Any:
    if isinstance(description, str):
        game = pyspiel.load_game(description)
    else:
        game = pyspiel.load_game(description.pop("name"), description)
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return pyspiel.convert_to_turn_based(game)
    return game


def _play(game: Any, on_copies: bool) -> Iterator[list[int]]:
    """Plays at random, asking what a walk asks, and yields the choices at each move."""
    kind = game.get_type()
    if kind.chance_mode.name == "SAMPLED_STOCHASTIC" or kind.dynamics.name == "MEAN_FIELD":
        return  # Such a game is never walked.
    generator = random.Random(0)
    deadline = time.process_time() + _SECONDS_OF_PLAY
    moves = 0
    for _ in range(_PLAYOUTS):
        state = game.new_initial_state()
        while not state.is_terminal():
            if on_copies:
                state = state.clone()  # This frees the original, into which a bad copy points.
            if state.is_chance_node():
                choices = [action for action, _ in state.chance_outcomes()]
            else:
                choices = state.legal_actions()
                with contextlib.suppress(RuntimeError):  # Not every game has such strings.
                    state.information_state_string(state.current_player())
            state.apply_action(generator.choice(choices))
            yield choices
            moves += 1
            if moves >= _FEWEST_MOVES and time.process_time() > deadline:
                return
        state.returns()


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A crash leaves no core file.
    faulthandler.dump_traceback_later(2 * TIMEOUT_SECONDS, exit=True)  # If the parent is killed.
    main(json.load(sys.stdin))
