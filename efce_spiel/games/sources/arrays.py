"""Makes a one-shot game from one array of payoffs for each player."""

import decimal
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from efce_spiel.errors import GameTooLargeError, InvalidInputError, check_name
from efce_spiel.games.sources.exact_numbers import (
    LARGEST_WHOLE_FLOAT,
    ExactArrays,
    NumberWriter,
    as_given,
)
from efce_spiel.games.sources.labelled import aligned, is_labelled, labels_of
from efce_spiel.games.sources.plain_values import unshared
from efce_spiel.games.sources.tensor_game import MAX_PLAYERS, NamedTensorGame
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.memory import available_bytes, describe_bytes

_BYTES_PER_PAYOFF = 70  # At the peak, while OpenSpiel copies the payoffs from a list.


def game_from_arrays(
    *payoffs: ArrayLike,
    player_names: Iterable[str] | None = None,
    action_names: Iterable[Iterable[Any]] | None = None,
    name: str | None = None,
) -> pyspiel.Game:
    """Makes a game in which all players choose one action at the same time.

    Args:
        *payoffs: One array for each player, as in Nashpy and pygambit. All have the same shape,
            with one axis for each player. In a game of two, `payoffs[i][row, column]` is what
            player i gets when player 0 plays `row` and player 1 plays `column`. A `DataFrame` is
            read by its labels.
        player_names: A name for each player. By default they are "Player 0", "Player 1" and so on.
        action_names: For each player, a name or another value, such as a price, for each of its
            actions. `moves` holds these. By default they are a `DataFrame`'s labels, or else 0, 1
            and so on.
        name: What reports and theorems call the game. By default it is, say, "2 x 3 game".

    Returns:
        A simultaneous-move game, which holds a copy of the payoffs. Integers, fractions and
        decimals stay exact for proofs.

    Raises:
        InvalidInputError: An array is ragged, empty, of the wrong shape, or holds something other
            than finite numbers; or the names do not fit the arrays.
        GameTooLargeError: The game would not fit in memory.

    Example:
        >>> chicken = game_from_arrays(
        ...     [[6, 2], [7, 0]],
        ...     [[6, 7], [2, 0]],
        ...     action_names=[["swerve", "dare"], ["swerve", "dare"]],
        ... )
        >>> state = chicken.new_initial_state()
        >>> state.apply_actions([1, 0])
        >>> state.returns()
        [7.0, 2.0]
    """
    num_players = len(payoffs)
    if not 1 <= num_players <= MAX_PLAYERS:
        raise InvalidInputError(
            f"Give one array of payoffs for each of 1 to {MAX_PLAYERS} players; got {num_players}."
        )
    owners = [f"player {player}" for player in range(num_players)]
    if player_names is None:
        names = [owner.capitalize() for owner in owners]
    else:
        names = _texts(_as_list(player_names, num_players, "player_names", "name for each player"))
        owners = [f"{owner} ({name!r})" for owner, name in zip(owners, names, strict=True)]

    _check_size(payoffs)
    tables = list(filter(is_labelled, payoffs))
    arrays = [_payoff_array(own, owner) for own, owner in zip(payoffs, owners, strict=True)]
    _check_shapes(arrays, owners)
    shape = arrays[0].shape
    values = _action_values(action_names, shape, owners)
    if tables:
        are_named = action_names is not None
        values = values if are_named else labels_of(tables[0])
        payoffs = tuple(
            aligned(own, values, f"The payoffs of {owner}", numbered=are_named)
            for own, owner in zip(payoffs, owners, strict=True)
        )
        arrays = [np.asarray(own, np.float64) for own in payoffs]
    title = check_name(name, default=f"{' x '.join(str(count) for count in shape)} game")
    exact = _exact_payoffs(payoffs, arrays)
    return NamedTensorGame(title, names, list(map(_texts, values)), arrays, (), exact, values)


def _check_size(payoffs: tuple[ArrayLike, ...]) -> None:
    """Counts the payoffs without making an array, for which there may be no room."""
    count = 1
    part: Any = payoffs
    while isinstance(part, list | tuple) and part:
        count, part = count * len(part), part[0]
    count *= int(np.size(part))
    if (needed := count * _BYTES_PER_PAYOFF) > (available := available_bytes()):
        raise GameTooLargeError(
            f"A game of {count:,} payoffs needs {describe_bytes(needed)}, and this process can "
            f"have {describe_bytes(available)} more. Give the players fewer actions."
        )


def _exact_payoffs(payoffs: tuple[ArrayLike, ...], arrays: list[Floats]) -> ExactArrays:
    """Returns what the floats in `arrays` have lost."""
    writer = NumberWriter()
    for given, floats in zip(payoffs, arrays, strict=True):
        # NumPy makes objects of fractions, but rounds a large integer that is listed with floats.
        if np.asarray(given).dtype == object or np.abs(floats).max() >= LARGEST_WHOLE_FLOAT:
            writer.extend(list(map(as_given, np.asarray(given, dtype=object).flat)))
        else:
            writer.floats.frombytes(floats.tobytes())
    return writer.exact("payoffs")


def _payoff_array(given: ArrayLike, owner: str) -> Floats:
    """Returns one player's payoffs as floats."""
    subject = f"The payoffs of {owner}"
    if np.ma.is_masked(given):
        raise InvalidInputError(f"{subject} have masked entries. Give a number for every outcome.")
    try:
        array = np.asarray(given)
    except ValueError:
        raise _ragged(subject) from None
    if array.size == 0:
        raise InvalidInputError(
            f"{subject} are empty, with shape {array.shape}. Give every player at least one action."
        )
    if array.dtype.kind not in "biuf":
        # As objects, since NumPy turns every number into text once it meets some text.
        _check_entries(np.asarray(given, dtype=object), subject)
    try:
        array = array.astype(np.float64)
    except OverflowError:
        raise InvalidInputError(f"{subject} exceed 1.8e308. Scale them down.") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InvalidInputError(
            f"{subject} are not finite: they have {array[tuple(index)]} at index {index}. To "
            "forbid an outcome, give it a large penalty."
        )
    return array


def _check_entries(array: np.ndarray, subject: str) -> None:
    for index, entry in np.ndenumerate(array):
        if isinstance(entry, list | tuple | np.ndarray):
            raise _ragged(subject)
        if not isinstance(entry, numbers.Real | decimal.Decimal):
            raise InvalidInputError(
                f"{subject} must be real numbers, but have {entry!r:.60} at index {list(index)}."
            )


def _ragged(subject: str) -> InvalidInputError:
    return InvalidInputError(
        f"{subject} are ragged: their rows differ in length. Give a number for every outcome."
    )


def _check_shapes(arrays: list[Floats], owners: list[str]) -> None:
    for array, owner in zip(arrays, owners, strict=True):
        if array.ndim != len(arrays):
            raise InvalidInputError(
                f"The payoffs of {owner} have shape {array.shape}, but need one axis for each "
                f"player, and there are arrays for {len(arrays)}. Give each player's array as an "
                "argument of its own; for a zero-sum game, game_from_arrays(A, -A)."
            )
        if array.shape != arrays[0].shape:
            raise InvalidInputError(
                f"The payoffs of {owner} have shape {array.shape}, but those of {owners[0]} have "
                f"shape {arrays[0].shape}. In every array, axis i runs over player i's actions."
            )


def _action_values(given: object, shape: tuple[int, ...], owners: list[str]) -> list[list[Any]]:
    if given is None:
        return [list(range(count)) for count in shape]
    lists = _as_list(given, len(shape), "action_names", "list of names for each player")
    return [
        _as_list(names, count, f"The action names of {owner}", "name for each action")
        for names, count, owner in zip(lists, shape, owners, strict=True)
    ]


def _texts(names: list[Any]) -> list[str]:
    # C++ takes no lone surrogate.
    return [str(name).encode(errors="replace").decode() for name in names]


def _as_list(given: object, count: int, subject: str, item: str) -> list[object]:
    """Returns `count` items in order. Text, sets and dicts would be misread, so are refused."""
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Set | Mapping):
        items = list(map(unshared, given))
        if len(items) == count:
            return items
    raise InvalidInputError(
        f"{subject} must be a list with one {item}, {count} in all; got {given!r:.60}."
    )
