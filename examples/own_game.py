"""How do I solve my own game?

Write a function that plays it once. Here two drivers meet at a crossing. The first may be in a
hurry, which only it knows. Each chooses to wait or to go, without seeing the other's choice.
"""

from efce_spiel import game_from_function, optimal_efce


def crossing(play):
    is_hurried = play.chance({False: 3 / 4, True: 1 / 4})
    first = play.move("First", ["wait", "go"], sees=is_hurried)
    second = play.move("Second", ["wait", "go"])
    if first == second == "go":
        return -5, -5
    prize = 4 if is_hurried else 1
    return prize * (first == "go"), 2 * (second == "go")


game = game_from_function(crossing, players=["First", "Second"])

# The fairest equilibrium is a traffic light.
fairest = optimal_efce(game, objective="maxmin")
print(f"The driver who fares worse expects {fairest.value:.3f}.")
print(fairest.certify())

# An objective can ask what happened.
reckless = optimal_efce(game, objective=lambda state: state.moves[1:] == ["go", "go"])
print(f"\nNo equilibrium has a crash more often than {reckless.value:.1%} of the time.")
