"""Lets games and states be copied and pickled where OpenSpiel cannot do it.

OpenSpiel pickles a game as its string, and copies it by loading that string. This fails for any
game that is not registered: a user's own class, a game from a file, and a conversion of either.
"""

import contextlib
import copyreg
import io
import pickle
import weakref
from typing import Any

import cloudpickle
import pyspiel

from efce_spiel.errors import InvalidInputError
from efce_spiel.games.histories import history_of, replay
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel
from efce_spiel.games.sources.declarations import INFO_FIELDS, is_registered, type_fields

Reduction = tuple[Any, ...]  # What `__reduce__` returns.


def pickled_game(game: pyspiel.Game | None) -> bytes:
    """Pickles a game. One written in Python goes by its attributes, and not by its name.

    Raises:
        InvalidInputError: An attribute of the game cannot be pickled.
    """
    buffer = io.BytesIO()
    try:
        _GamePickler(buffer).dump(game)
    except (TypeError, pickle.PicklingError) as error:
        raise InvalidInputError(
            f"The game {type(game).__qualname__} cannot be sent to another process: {error}. "
            "Leave out what cannot be pickled, with __getstate__ or __reduce__."
        ) from error
    return buffer.getvalue()


class Parcel:
    """Stands for a game in a reduction. What is unpickled in its place is the game itself."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def __deepcopy__(self, memo: object) -> pyspiel.Game:
        return self._game  # Games never change.

    def __reduce__(self) -> Reduction:
        if is_registered(self._game) and not _defines(self._game, "__getstate__"):
            return _itself, (self._game,)
        return pickle.loads, (pickled_game(self._game),)


def _itself(game: pyspiel.Game) -> pyspiel.Game:
    return game


def reduce_state(state: pyspiel.State) -> Reduction:
    """Reduces a state of a sequential game to that game and the actions that led there."""
    return replay, (state.get_game(), history_of(state))


class _GamePickler(cloudpickle.Pickler):
    """Pickles a Python game by its attributes, and a class from a notebook by its code."""

    def reducer_override(self, value: Any) -> Any:
        if value is type(pyspiel.Game):  # Pybind11's metaclass cannot be imported by name.
            return type, (pyspiel.Game,)
        if isinstance(value, pyspiel.GameInfo):
            return game_info, ({name: getattr(value, name) for name in INFO_FIELDS},)
        if is_python_game(value) and not _defines(value, "__reduce__", "__reduce_ex__"):
            info = {name: getattr(pyspiel.Game, name)(value) for name in INFO_FIELDS}
            arguments = (type(value), type_fields(value.get_type()), info, value.get_parameters())
            return blank_game, arguments, _state_of(value), None, None, set_state
        return super().reducer_override(value)


def is_python_game(value: object) -> bool:
    """Whether `value` is a game whose class is written in Python."""
    return isinstance(value, pyspiel.Game) and hasattr(value, "__dict__")


def _defines(game: pyspiel.Game, *methods: str) -> bool:
    """Whether the game's class has any of these methods from its author, and not from OpenSpiel."""
    lineage = type(game).__mro__
    own_classes = lineage[: lineage.index(pyspiel.Game)]
    return any(method in vars(own_class) for own_class in own_classes for method in methods)


def _state_of(game: pyspiel.Game) -> object:
    """Returns the Python half of a game, less whatever its `__getstate__` leaves out."""
    if not _defines(game, "__getstate__"):
        return vars(game)
    state = game.__getstate__()
    if isinstance(state, dict | None) or _defines(game, "__setstate__"):
        return state
    return vars(game)  # It was meant for OpenSpiel's `__setstate__`, which loads a game by name.


def game_info(fields: dict[str, Any]) -> pyspiel.GameInfo:
    """Unpickles a `GameInfo`."""
    return pyspiel.GameInfo(**fields)


def blank_game(
    game_class: Any, game_type: dict[str, Any], info: dict[str, Any], parameters: dict[str, Any]
) -> pyspiel.Game:
    """Unpickles the C++ half of a Python game, without running the class's own `__init__`."""
    game = game_class.__new__(game_class)
    pyspiel.Game.__init__(game, pyspiel.GameType(**game_type), game_info(info), parameters)
    return game


def set_state(game: pyspiel.Game, state: Any) -> None:
    """Unpickles the Python half of a game."""
    if _defines(game, "__setstate__"):
        game.__setstate__(state)
    else:
        vars(game).update(state)


def let_states_share(game: pyspiel.Game) -> None:
    """Mends a Python game whose states keep it as an attribute, so that they can be cloned.

    OpenSpiel clones a state by deep copies of its attributes. For the game that means loading it by
    name, which is slow at best. From here on, a deep copy of such a game is the game itself.
    """
    if not is_python_game(game) or hasattr(game, "__deepcopy__"):
        return
    sharing = game.__deepcopy__ = _Sharing(game)
    # A state that cannot be cloned even so is reported by the walk.
    with contextlib.suppress(*GAME_FAULTS), quiet_openspiel():
        game.new_initial_state().clone()
    if not sharing.was_needed:
        del game.__deepcopy__


class _Sharing:
    """A `__deepcopy__` for one game. Unlike a closure, it can be pickled with that game."""

    was_needed = False

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def __call__(self, memo: object) -> pyspiel.Game:
        self.was_needed = True
        return self._game


# How to build again each living C++ game that OpenSpiel could not load by its string, by its id.
_reductions: dict[int, Reduction] = {}


def turn_based(game: pyspiel.Game) -> pyspiel.Game:
    """Returns OpenSpiel's turn-based conversion of a game, made so that it can be pickled."""
    converted = pyspiel.convert_to_turn_based(game)
    if id(game) in _reductions or (is_python_game(game) and not is_registered(game)):
        pickle_as(converted, (turn_based, (Parcel(game),)))
        copyreg.dispatch_table.setdefault(pyspiel.TurnBasedSimultaneousState, _reduce_conversion)
    return converted


def pickle_as(game: pyspiel.Game, reduction: Reduction) -> None:
    """Says how to copy and pickle a C++ game, which takes no methods.

    The hooks leave all other games and states to OpenSpiel, and give way to any hook of the user's.
    """
    _reductions[id(game)] = reduction
    weakref.finalize(game, _reductions.pop, id(game))
    copyreg.dispatch_table.setdefault(pyspiel.Game, _reduce_game)


def reduction_of(game: pyspiel.Game) -> Reduction | None:
    """Returns what `pickle_as` was told about a game, if anything."""
    return _reductions.get(id(game))


def _reduce_game(game: pyspiel.Game) -> Reduction:
    return reduction_of(game) or game.__reduce_ex__(pickle.DEFAULT_PROTOCOL)


def _reduce_conversion(state: pyspiel.State) -> Reduction:
    if id(state.get_game()) in _reductions:
        return reduce_state(state)
    return state.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
