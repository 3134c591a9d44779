"""How far is CFR's play from an EFCE?

CFR minimizes external regret, so the record of its play approaches a coarse correlated equilibrium.
Nothing makes it approach an EFCE. A `PlayRecord` measures both distances as CFR runs.
"""

import pyspiel

from efce_spiel import ClassicEFCESolver, GameTree, PlayRecord, game_from_arrays

# Shapley's game, tilted so that uniform play, where learning starts, is no equilibrium.
row_payoffs = [[1.0, 0.0, 0.0], [0.0, 1.1, 0.0], [0.0, 0.0, 1.2]]
column_payoffs = [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
tree = GameTree.from_game(game_from_arrays(row_payoffs, column_payoffs))

cfr = pyspiel.CFRSolver(tree.game)
record = PlayRecord(tree)
ours = ClassicEFCESolver(tree, sampled=False)  # Like CFR: plain regret matching, equal weights.

print(f"{'iterations':>10}{'CFR: cce_dist':>16}{'CFR: efce_dist':>16}{'ours: efce_dist':>17}")
for iteration in range(1, 10_001):
    record.add(1, cfr.current_policy())
    cfr.evaluate_and_update_policy()
    ours.evaluate_and_update_policy()
    if iteration in (10, 100, 1000, 10_000):
        theirs = record.report()
        own_dist = ours.report().efce_dist
        print(f"{iteration:10,}{theirs.cce_dist:16.4f}{theirs.efce_dist:16.4f}{own_dist:17.4f}")

worst = record.report().worst_trigger
print(f"Under CFR's play, {worst.player_name} gains {worst.gain:.3f} by disobeying one action.")
