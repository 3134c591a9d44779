"""How do I run the dynamics with my own regret minimizer?

A minimizer stands for `count` independent ones, each over so many `actions`: one to a row. The same
class serves for the continuations and for the mixture of deviations, under either concept.
"""

import matplotlib.pyplot as plt
import numpy as np

from efce_spiel import EFCESolver, GameTree, load_game


class RegretMatching:
    def __init__(self, count, actions):
        self.regrets = np.zeros((count, actions))

    def next_strategy(self):
        shares = self.regrets.clip(min=0)
        shares[~shares.any(axis=1)] = 1
        return shares / shares.sum(axis=1, keepdims=True)

    def observe_utility(self, utility):
        earned = (self.next_strategy() * utility).sum(axis=1, keepdims=True)
        self.regrets += utility - earned


class DiscountedRegretMatching(RegretMatching):
    """Brown and Sandholm's, with the exponents 3/2 and 0."""

    rounds = 0

    def observe_utility(self, utility):
        super().observe_utility(utility)
        self.rounds += 1
        kept = self.rounds**1.5 / (self.rounds**1.5 + 1)
        self.regrets *= np.where(self.regrets > 0, kept, 0.5)


class OptimisticHedge:
    step_size = 10.0

    def __init__(self, count, actions):
        self.totals = np.zeros((count, actions))
        self.latest = np.zeros((count, actions))

    def next_strategy(self):
        scores = self.step_size * (self.totals + self.latest)
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    def observe_utility(self, utility):
        self.totals += utility
        self.latest = utility


tree = GameTree.from_game(load_game("kuhn_poker(players=3)"))
marks = [2**power for power in range(2, 11)]
figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for panel, concept in zip(panels, ["efce", "efcce"], strict=True):
    for minimizer in [RegretMatching, DiscountedRegretMatching, OptimisticHedge]:
        solver = EFCESolver(tree, minimizer=minimizer, concept=concept, keep_device=False)
        gaps = []
        for mark in marks:
            solver.run(mark - solver.iterations)
            gaps.append(getattr(solver.report(), f"{concept}_gap"))
        panel.loglog(marks, gaps, label=minimizer.__name__)
        print(f"{concept:6}{minimizer.__name__:25}{gaps[-1]:.1e}")
    panel.set(xlabel="iterations", title=f"{concept.upper()} gap")
panels[0].legend()
figure.savefig("own_minimizers.png")
