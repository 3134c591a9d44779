"""How do I solve my own Python game?

Write it as any OpenSpiel game. It needs explicit chance outcomes, and an infostate string that
holds all that a player has seen and done. It need not be registered.

Here two drivers meet at a crossing. The first may be in a hurry, which only it knows. Each chooses
to wait or to go, without seeing the other's choice.
"""

import pyspiel

from efce_spiel import GameTree, optimal_efce

RELAXED, HURRIED = 0, 1
WAIT, GO = 0, 1

GAME_TYPE = pyspiel.GameType(
    short_name="crossing",
    long_name="Two drivers at a crossing",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.GENERAL_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=False,
    provides_observation_string=False,
    provides_observation_tensor=False,
)
GAME_INFO = pyspiel.GameInfo(
    num_distinct_actions=2,
    max_chance_outcomes=2,
    num_players=2,
    min_utility=-5.0,
    max_utility=4.0,
    max_game_length=2,
)


class Crossing(pyspiel.Game):
    def __init__(self, params=None):
        super().__init__(GAME_TYPE, GAME_INFO, params or {})

    def new_initial_state(self):
        return CrossingState(self)


class CrossingState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.moves = []  # Chance's, the first driver's, then the second driver's.

    def current_player(self):
        turns = [pyspiel.PlayerId.CHANCE, 0, 1, pyspiel.PlayerId.TERMINAL]
        return turns[len(self.moves)]

    def is_terminal(self):
        return len(self.moves) == 3

    def chance_outcomes(self):
        return [(RELAXED, 0.75), (HURRIED, 0.25)]

    def information_state_string(self, player):
        if player == 0 and self.moves:
            return "hurried" if self.moves[0] == HURRIED else "relaxed"
        return "at the crossing"

    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        mood, first, second = self.moves
        if first == GO and second == GO:
            return [-5.0, -5.0]
        prize = 4.0 if mood == HURRIED else 1.0
        return [prize if first == GO else 0.0, 2.0 if second == GO else 0.0]

    def _legal_actions(self, player):
        return [WAIT, GO]

    def _apply_action(self, action):
        self.moves.append(action)

    def _action_to_string(self, player, action):
        names = ["relaxed", "hurried"] if player == pyspiel.PlayerId.CHANCE else ["wait", "go"]
        return names[action]

    def __str__(self):
        return str(self.moves)


tree = GameTree.from_game(Crossing())
print(tree)

# The fairest equilibrium is a traffic light.
fairest = optimal_efce(tree, objective="maxmin")
print(f"The driver who fares worse expects {fairest.value:.3f}.")
for outcome in fairest.device.outcomes():
    print(f"{outcome.probability:6.1%}  {', '.join(outcome.history)}  pays {outcome.returns}")
