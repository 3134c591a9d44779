"""What does the paper's trigger regret look like against its bound?

Three learners play Kuhn poker, each seeing only its own utilities. The paper proves that a player's
trigger regret after T rounds is at most 2 D S sqrt(T), where D is the range of its payoffs and S
the number of its sequences. With matplotlib installed, this also writes trigger_regret.png.
"""

import importlib.util

import numpy as np

from efce_spiel import GameTree, TriggerRegretMinimizer, load_game

tree = GameTree.from_game(load_game("kuhn_poker(players=3)"))
learners = [TriggerRegretMinimizer(player, regret_matching="vanilla") for player in tree.players]

rounds = np.arange(1, 10_001)
regrets = []
for _ in rounds:
    strategies = [learner.next_strategy() for learner in learners]
    for learner, utility in zip(learners, tree.gradients(strategies), strict=True):
        learner.observe_utility(utility)
    regrets.append(max(learner.trigger_regret() for learner in learners))

sequences = max(player.num_sequences for player in tree.players)
bounds = 2 * tree.payoff_range * sequences * np.sqrt(rounds)

print(f"{'rounds':>8}{'largest regret':>16}{'bound':>10}{'efce_gap':>12}")
for count in (1, 10, 100, 1000, 10_000):
    regret = regrets[count - 1]
    print(f"{count:8,}{regret:16.2f}{bounds[count - 1]:10.0f}{regret / count:12.5f}")

if importlib.util.find_spec("matplotlib"):
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    axes = figure.add_subplot(title="Trigger regret in three-player Kuhn poker", xlabel="rounds")
    axes.loglog(rounds, bounds, "--", label="the paper's bound")
    axes.loglog(rounds, regrets, label="the largest regret of any player")
    axes.legend()
    figure.savefig("trigger_regret.png")
    print("Wrote trigger_regret.png.")
