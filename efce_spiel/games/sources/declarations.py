"""What a game tells OpenSpiel about itself: its `GameType`, its `GameInfo` and its observer."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyspiel

from efce_spiel.numerics.compiled import Floats

_TYPE_FIELDS = (
    "short_name",
    "long_name",
    "dynamics",
    "chance_mode",
    "information",
    "utility",
    "reward_model",
    "max_num_players",
    "min_num_players",
    "parameter_specification",
    "provides_information_state_string",
    "provides_information_state_tensor",
    "provides_observation_string",
    "provides_observation_tensor",
)

# The arguments of `pyspiel.GameInfo`. Each is also a method of `pyspiel.Game`.
INFO_FIELDS = (
    "num_distinct_actions",
    "max_chance_outcomes",
    "num_players",
    "min_utility",
    "max_utility",
    "utility_sum",
    "max_game_length",
)


def type_fields(game_type: pyspiel.GameType) -> dict[str, Any]:
    """Returns the arguments that rebuild `game_type`."""
    return {name: getattr(game_type, name) for name in _TYPE_FIELDS}


def is_registered(game: pyspiel.Game) -> bool:
    """Whether OpenSpiel knows a game of this one's name."""
    return game.get_type().short_name in pyspiel.registered_names()


def classify_utility(returns: Floats) -> tuple[pyspiel.GameType.Utility, float | None]:
    """Returns the utility type of payoffs of shape (terminals, players), and any constant sum."""
    # Scaled, so that the test does not depend on the unit and the sums cannot overflow.
    scale = float(np.abs(returns).max()) or 1.0
    sums = (returns / scale).sum(axis=1)
    rounding = 4 * np.finfo(float).eps * returns.shape[1]
    if np.abs(sums).max() <= rounding:
        return pyspiel.GameType.Utility.ZERO_SUM, 0.0
    if np.ptp(sums) <= rounding:
        return pyspiel.GameType.Utility.CONSTANT_SUM, sum(returns[0].tolist())
    if np.all(returns == returns[:, :1]):
        return pyspiel.GameType.Utility.IDENTICAL, None
    return pyspiel.GameType.Utility.GENERAL_SUM, None


class InfostateObserver:
    """How OpenSpiel's C++ code asks one of our games for infostate strings. It has no tensor."""

    tensor = None

    def __init__(self, string_from: Callable[[Any, int], str]) -> None:
        self.dict: dict[str, Floats] = {}
        self.string_from = string_from

    def set_from(self, state: pyspiel.State, player: int) -> None:
        """Does nothing, since there is no tensor to fill."""
