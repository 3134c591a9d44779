"""A small game written as users write theirs, for tests to spoil one method at a time.

Chance picks the weather, which everybody sees. Player 0 hides a prize behind one of three doors,
and player 1 opens one. The values are (2/3, 1/3) of the prize, or (0, 1) if player 1 can peek.
"""

import pyspiel

NOISY_KUHN = "add_noise(game=kuhn_poker(),epsilon=0.5,seed=7)"

_Type = pyspiel.GameType


class Doors(pyspiel.Game):
    """It is not registered, and has no names for its actions."""

    information = _Type.Information.IMPERFECT_INFORMATION

    def __init__(self):
        game_type = _Type(
            short_name="doors",
            long_name="Three doors",
            dynamics=_Type.Dynamics.SEQUENTIAL,
            chance_mode=_Type.ChanceMode.EXPLICIT_STOCHASTIC,
            information=self.information,
            utility=_Type.Utility.GENERAL_SUM,
            reward_model=_Type.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            provides_observation_string=True,
            provides_observation_tensor=False,
        )
        game_info = pyspiel.GameInfo(
            num_distinct_actions=3,
            max_chance_outcomes=3,
            num_players=2,
            min_utility=0.0,
            max_utility=1.0,
            max_game_length=2,
        )
        super().__init__(game_type, game_info, {})
        self.prize = 1.0

    def new_initial_state(self):
        return DoorsState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        is_infostate = iig_obs_type is not None and iig_obs_type.perfect_recall
        return _Observer(self.string if is_infostate else self.observation)

    def observation(self, state, player):
        return f"player {player}, weather {state.moves[:1]}"

    def string(self, state, player):
        return self.observation(state, player)

    def odds(self):
        return [0.25, 0.25, 0.5]

    def pay(self, moves):
        return [0.0, self.prize] if moves[1] == moves[2] else [self.prize, 0.0]


class PerfectDoors(Doors):
    """It declares perfect information, and its strings are the whole history."""

    information = _Type.Information.PERFECT_INFORMATION

    def string(self, state, player):
        return str(state.moves)


class DoorsState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.moves = []

    def current_player(self):
        return [pyspiel.PlayerId.CHANCE, 0, 1, pyspiel.PlayerId.TERMINAL][len(self.moves)]

    def is_terminal(self):
        return len(self.moves) == 3

    def chance_outcomes(self):
        return list(enumerate(self.get_game().odds()))

    def returns(self):
        return self.get_game().pay(self.moves) if self.is_terminal() else [0.0, 0.0]

    def _legal_actions(self, player):
        return [0, 1, 2]

    def _apply_action(self, action):
        self.moves.append(action)

    def __str__(self):
        return str(self.moves)


class _Observer:
    def __init__(self, string_from):
        self.tensor = None
        self.dict = {}
        self.string_from = string_from

    def set_from(self, state, player):
        pass
