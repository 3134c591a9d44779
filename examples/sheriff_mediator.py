"""What is a mediator worth in Sheriff?

A smuggler loads up to three illegal items and offers a bribe. The sheriff, who cannot see the
cargo, takes the bribe or inspects. We compare an equilibrium that needs no mediator with the best
one that a mediator can offer.
"""

from efce_spiel import CorrelationDevice, EFCESolver, GameTree, evaluate, load_game, optimal_efce

PARAMETERS = {
    "max_items": 3,
    "item_value": 5.0,
    "item_penalty": 1.0,
    "sheriff_penalty": 1.0,
    "max_bribe": 2,
    "num_rounds": 1,
}
tree = GameTree.from_game(load_game("sheriff", PARAMETERS))

# A device with one member has no correlation, and its efce_dist is that member's NashConv.
# In this game the average policy of the dynamics turns out to be close to a Nash equilibrium.
solver = EFCESolver(tree)
solver.solve(target_dist=1e-5)
alone = evaluate(CorrelationDevice.from_policies(tree, [(1, solver.average_policy())]))
best = optimal_efce(tree)

print(f"{'':20}{'smuggler':>10}{'sheriff':>10}{'gain from deviating':>22}")
for name, report in [("Without a mediator", alone), ("With the best one", best.report)]:
    smuggler, sheriff = report.values
    print(f"{name:20}{smuggler:10.2f}{sheriff:10.2f}{report.efce_dist:22.4f}")
print(f"The mediator adds {best.value - alone.welfare:.2f} to the sum of the payoffs.")

print("\nHow the game ends under the best mediator:")
for outcome in best.device.outcomes():
    print(f"{outcome.probability:6.1%}  {', '.join(outcome.history)}  pays {outcome.returns}")
