"""Can I check an equilibrium without trusting this package's report?

In the mediated game, chance draws the recommendations and the players may ignore them. A device is
an EFCE just when obeying is a Nash equilibrium of that game, and OpenSpiel can measure that.
"""

import pyspiel

from efce_spiel import EFCESolver, load_game, mediated_game

solver = EFCESolver(load_game("kuhn_poker"))

print(f"{'iterations':>10}{'our efce_dist':>18}{'NashConv of obeying':>22}")
for iterations in (10, 100, 1000):
    solver.run(iterations - solver.iterations)
    mediated = mediated_game(solver.correlation_device())
    nash_conv = pyspiel.nash_conv(mediated, mediated.obedient_policy())
    print(f"{iterations:10,}{solver.report().efce_dist:18.12f}{nash_conv:22.12f}")

# One episode, in which chance takes its first outcome and the players obey.
print("\nWhat the players see:")
state = mediated.new_initial_state()
while not state.is_terminal():
    if state.is_chance_node():
        action, _ = state.chance_outcomes()[0]
    else:
        action = state.recommendation
        print(f"Player {state.current_player()}: {state.information_state_string()!r}")
    state.apply_action(action)
