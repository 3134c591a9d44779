"""Checks the arguments of `optimal_efce`, and turns them into a problem."""

import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import Any, cast

import numpy as np
import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.checker import Number
from efce_spiel.equilibrium.measuring.scales import payoff_magnitudes, payoff_scales
from efce_spiel.equilibrium.measuring.targets import Target
from efce_spiel.errors import InvalidInputError, check_count, check_flag, check_number
from efce_spiel.games.histories import history_of
from efce_spiel.games.sources.exact_numbers import as_given
from efce_spiel.games.sources.labelled import aligned, is_labelled
from efce_spiel.games.sources.moves import with_moves
from efce_spiel.search.problem import Objective, Problem, TerminalFunction
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.text import label

_LARGEST_WORTH = 1e200  # As for payoffs: sums of larger numbers could overflow.

Players = Iterable[int | str] | int | str  # By number or name.


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raises unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InvalidInputError(f"{name} must be one of {choices}; got {value!r:.60}.")


def check_concept(concept: object) -> None:
    """Raises unless `concept` names one. Whether "ce" suits the game is checked later."""
    check_choice("concept", concept, (*defaults.CONCEPTS, "ce"))


def check_objective(objective: object, weights: object) -> None:
    """Raises unless the two arguments name one objective."""
    name = objective if isinstance(objective, str) else None
    if not (objective is None or name in ("welfare", "sum", "maxmin") or callable(objective)):
        raise InvalidInputError(
            'objective must be "welfare" (or "sum"), "maxmin", or a function that takes a terminal '
            f"pyspiel.State and returns a number; got {objective!r:.60}. For a weighted sum of "
            "values, give weights."
        )
    if weights is not None and (name == "maxmin" or callable(objective)):
        raise InvalidInputError(
            "Give weights or objective, not both. A function can weigh state.returns() itself."
        )


def checked_options(
    seed: int, prove: bool | None, tolerance: float | None
) -> tuple[int, bool | None, float | None]:
    """The options that `optimal_efce` and `team_equilibrium` share, as plain Python values."""
    seed = check_count("seed", seed)
    prove = None if prove is None else check_flag("prove", prove)
    if tolerance is not None:
        tolerance = check_number("tolerance", tolerance, sys.float_info.max)
    return seed, prove, tolerance


def check_is_local(tree: GameTree) -> None:
    """Raises, before any work, if the payoffs are on a cluster."""
    if not tree.payoffs.is_local:
        tree.payoffs.table()


def players_named(tree: GameTree, players: object, argument_name: str) -> tuple[int, ...]:
    """The numbers, in order, of players that are given by number or name. One may be given bare."""
    is_list = isinstance(players, Iterable) and not isinstance(players, str | bytes | Mapping)
    names = tree.player_names
    found: list[int] = []
    for player in cast(Iterable[object], players) if is_list else [players]:
        if isinstance(player, str) and names.count(player) == 1:
            player = names.index(player)
        is_number = isinstance(player, int | np.integer) and not isinstance(player, bool)
        if not is_number or player not in range(len(names)):
            known = ", ".join(f"{number} ({label(name)})" for number, name in enumerate(names))
            raise InvalidInputError(
                f"{argument_name} must list players, each by its number or by a name that is its "
                f"alone; got {player!r:.60}. The players are {known}."
            )
        if player in found:
            raise InvalidInputError(f"{argument_name} lists player {player} twice. List it once.")
        found.append(int(cast(int, player)))
    return tuple(sorted(found))


def pose(
    tree: GameTree,
    concept: str,
    weights: Iterable[float] | None = None,
    objective: str | TerminalFunction | None = None,
    at_least: Iterable[float | None] | None = None,
    tolerance: float | None = None,
    committed: Players = (),
) -> Problem:
    """The problem that the arguments describe. A function has yet to be tabulated."""
    if concept == "ce":
        if not tree.is_matrix_game:
            raise InvalidInputError(
                'concept="ce" needs a game in which each player moves once, blind. In any other, '
                "the mediator of a correlated equilibrium tells each player its whole plan before "
                "play, while that of an EFCE tells each move only when it is due. Players then "
                "know less, so there are more EFCE than correlated equilibria. Use "
                'concept="efce".'
            )
        concept = "efce"
    floors = _checked_floors(at_least, tree)
    *players, function = np.eye(tree.num_players + 1, dtype=int).tolist()
    if callable(objective):
        parts = [function]
    elif objective == "maxmin":
        parts = players
    else:
        parts = [[*_checked_weights(weights, tree), 0]]

    target = Target(efce_dist=tolerance)
    if tolerance is None:
        scales = payoff_scales(tree)
        own = tuple((defaults.OPTIMIZE_OWN_TOLERANCE * scales).tolist())
        target = Target(efce_dist=defaults.OPTIMIZE_TOLERANCE * float(scales.max()), efce_dists=own)
    obedient = players_named(tree, committed, "committed")
    return Problem(tree, Concept(concept), Objective(parts, floors), target, committed=obedient)


def checked_function(function: TerminalFunction) -> TerminalFunction:
    """The same function, which raises if it would return anything but a number."""

    def worth(state: pyspiel.State) -> Number:
        history = history_of(state)
        answer = function(with_moves(state))
        is_number = isinstance(answer, np.bool_) or _is_finite(answer)
        if not is_number or abs(float(answer)) > _LARGEST_WORTH:
            raise InvalidInputError(
                f"The objective must return a finite number (or True or False) for every terminal "
                f"state. After the actions {history} it returned {answer!r:.60}."
            )
        return as_given(answer)

    return worth


def _checked_weights(weights: Iterable[float] | None, tree: GameTree) -> list[Number]:
    listed = [1] * tree.num_players if weights is None else _by_player(weights, tree, "weights")
    if len(listed) != tree.num_players or not all(map(_is_finite, listed)):
        raise InvalidInputError(
            f"weights must list one finite number for each of the {tree.num_players} players; "
            f"got {weights!r:.80}."
        )
    with np.errstate(over="ignore"):
        if not np.isfinite(2 * abs(np.array(listed, np.float64)) @ payoff_magnitudes(tree)):
            raise InvalidInputError("The weights times the payoffs overflow. Scale them down.")
    return [as_given(weight) for weight in listed]


def _checked_floors(at_least: Iterable[float | None] | None, tree: GameTree) -> list[Number | None]:
    num_players = tree.num_players
    if at_least is None:
        return [None] * num_players
    listed = _by_player(at_least, tree, "at_least")
    floors = [None if _is_minus_infinity(floor) else floor for floor in listed]
    if len(floors) != num_players or not all(
        floor is None or _is_finite(floor) for floor in floors
    ):
        raise InvalidInputError(
            f"at_least must list a finite number, or None, for each of the {num_players} players; "
            f"got {at_least!r:.80}."
        )
    return [None if floor is None else as_given(floor) for floor in floors]


def _by_player(values: Any, tree: GameTree, subject: str) -> list[Any]:
    """Empty if `values` is no list of any kind. A dict would give its keys, and a set no order."""
    if is_labelled(values):
        values = aligned(values, [tree.player_names], subject).to_numpy(object, na_value=None)
    if isinstance(values, Mapping | Set | bytes):
        return []
    try:
        return list(values)
    except TypeError:
        return []


def _is_finite(value: object) -> bool:
    try:
        return isinstance(value, numbers.Real | Decimal) and math.isfinite(value)
    except (OverflowError, ValueError):
        return False


def _is_minus_infinity(value: object) -> bool:
    return isinstance(value, float) and value == -math.inf
