"""How fast do the dynamics of the three concepts close their gaps?

This draws the usual figure of papers on no-regret learning: the gap against the iterations, on log
axes. Each seed starts from another random policy. A line is the median over the seeds, and its band
runs from the least to the greatest. With matplotlib installed, this writes three_concepts.png.
"""

import importlib.util

import numpy as np

from efce_spiel import EFCESolver, GameTree, load_game

tree = GameTree.from_game(load_game("kuhn_poker(players=3)"))
seeds = range(10)
iterations = np.unique(np.logspace(0, 4, 41).round())

spreads = {}
for concept in ("efce", "efcce", "cce"):
    gaps = []  # By seed and iteration.
    for seed in seeds:
        solver = EFCESolver(tree, concept=concept, seed=seed, keep_device=False)
        history = solver.solve(measure_at=iterations, progress=False).history
        gaps.append([getattr(point, f"{concept}_gap") for point in history])
    spreads[concept] = np.percentile(gaps, [0, 50, 100], axis=0)

print(f"{'at the end':12}{'least':>10}{'median':>10}{'greatest':>10}")
for concept, (least, median, greatest) in spreads.items():
    print(f"{concept + '_gap':12}{least[-1]:10.1e}{median[-1]:10.1e}{greatest[-1]:10.1e}")

if importlib.util.find_spec("matplotlib"):
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    title = f"Three-player Kuhn poker: median and range of {len(seeds)} seeds"
    axes = figure.add_subplot(title=title, xlabel="iterations", ylabel="the concept's own gap")
    for concept, (least, median, greatest) in spreads.items():
        (line,) = axes.loglog(iterations, median, label=concept.upper())
        axes.fill_between(iterations, least, greatest, color=line.get_color(), alpha=0.2, lw=0)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig("three_concepts.png")
    print("Wrote three_concepts.png.")
