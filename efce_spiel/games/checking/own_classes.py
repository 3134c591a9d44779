"""Takes a user's own game class in the styles that people write, or says what to change."""

import random

import pyspiel

from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.histories import successors
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel
from efce_spiel.games.saving import pickling
from efce_spiel.games.sources.declarations import INFO_FIELDS, InfostateObserver, type_fields

_SAMPLED_STATES = 64
# The methods of a state that we call by name. Any other, such as `history`, may be shadowed.
_NEEDED = (
    "action_to_string apply_action apply_actions chance_outcomes child clone current_player "
    "get_game history_str information_state_string is_chance_node is_simultaneous_node is_terminal "
    "legal_actions num_players observation_string returns"
)


def has_simultaneous_moves(game: pyspiel.Game) -> bool:
    """Whether some random plays come to one. They also show any name that is shadowed.

    Raises:
        UnsupportedGameError: A state shadows a method in a way that cannot work.
    """
    generator = random.Random(0)
    try:
        with quiet_openspiel():
            state = game.new_initial_state()
            for _ in range(_SAMPLED_STATES):
                _check_names(state)
                if state.is_simultaneous_node():
                    return True
                if actions := successors(state):
                    state.apply_action(generator.choice(actions))
                else:
                    state = game.new_initial_state()
    except UnsupportedGameError:
        raise
    except GAME_FAULTS:
        pass  # The walk will meet that fault again, and say where.
    return False


def simultaneous_twin(game: pyspiel.Game) -> pyspiel.Game:
    """The same game, declared so that OpenSpiel can make it turn-based.

    The conversion asks for strings in C++, which looks for an observer, and never at the states.
    """
    is_declared = game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
    own_strings = type(game.new_initial_state()).information_state_string
    needs_observer = not hasattr(game, "make_py_observer") and (
        own_strings is not pyspiel.State.information_state_string
    )
    if is_declared and not needs_observer:
        return game
    fields = type_fields(game.get_type()) | {"dynamics": pyspiel.GameType.Dynamics.SIMULTANEOUS}
    info = {name: getattr(pyspiel.Game, name)(game) for name in INFO_FIELDS}
    twin = pickling.blank_game(type(game), fields, info, game.get_parameters())
    vars(twin).update(vars(game))
    if needs_observer:
        twin.make_py_observer = _observer_of_states
    return twin


def _observer_of_states(*_: object) -> InfostateObserver:
    return InfostateObserver(lambda state, player: state.information_state_string(player))


def _check_names(state: pyspiel.State) -> None:
    kind = type(state)
    for name in _NEEDED.split():
        if not callable(getattr(state, name)):
            raise UnsupportedGameError(
                f"{kind.__name__} has an attribute {name!r}, which hides OpenSpiel's method of "
                f"that name. Rename the attribute, as to {name + '_'!r}."
            )
    for name in ("apply_action", "apply_actions"):
        if getattr(kind, name) is not getattr(pyspiel.State, name) and not hasattr(
            kind, f"_{name}"
        ):
            raise UnsupportedGameError(
                f"{kind.__name__} overrides {name}, which OpenSpiel does not call when it makes a "
                f"child. Rename the method to _{name}."
            )
    is_decision = not state.is_terminal() and state.current_player() >= 0
    if is_decision and not isinstance(actions := state.legal_actions(), list | tuple | range):
        raise UnsupportedGameError(
            f"{kind.__name__}.legal_actions returns {type(actions).__name__}. Return a list, or "
            "rename the method to _legal_actions, which may return any sequence."
        )
