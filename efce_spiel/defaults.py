"""Each default, concept name and file suffix, once.

This module imports nothing, so that the command can print its help without loading Numba.
"""

# The kinds of equilibrium. Each admits all the equilibria of the one before it.
CONCEPTS = ("efce", "efcce", "cce")

# How `optimal_efce` may search. The first chooses among the others.
SEARCH_METHODS = ("auto", "programs", "steering")

GAME_SUFFIXES = (".efg", ".nfg", ".gbt")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")

# Limits on a game: its nodes, its longest history, its learners' regrets, and its file.
MAX_NODES = 50_000_000
MAX_DEPTH = 10_000
MAX_CELLS = 100_000_000
MAX_FILE_BYTES = 2**28

# What may walk a game. The first chooses between the others.
WALKERS = ("auto", "python", "native")

# The solver's options.
REGRET_MATCHING = "predictive"
AVERAGING_POWER = 2
MEMORY_BUDGET = 256 * 2**20

# Without a target or a budget, `solve` plays at most this many iterations.
MAX_ITERATIONS = 100_000

# Default targets, each a share of a player's own payoff scale.
SOLVE_GAP = 1e-6
COMPRESS_TOLERANCE = 1e-6
OPTIMIZE_TOLERANCE = 1e-7
OPTIMIZE_OWN_TOLERANCE = 1e-6  # On each player's part. The one above is on the whole distance.
FIND_DIST = 1e-10

# How far `compress` may move the chance of any event.
COMPRESS_OUTCOMES = 0.01

# By default a proof is tried in a game of up to so many nodes.
PROOF_NODES = 100_000

# A flow of no more pure plans is given as a list of them.
FEW_PLANS = 256

# The most memory that a device may take as OpenSpiel policies.
MAX_OPENSPIEL_BYTES = 2**30

# How many outcomes are listed or drawn, and the time that a plot of payoff regions may take.
OUTCOMES_SHOWN = 10
REGION_SECONDS = 60.0

# The time between two saves of a checkpoint.
CHECKPOINT_SECONDS = 300
MAX_RULES_DEPTH = 1000  # Rules are run again for each terminal, so a deep game is slow to build.
