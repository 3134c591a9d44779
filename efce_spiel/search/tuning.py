"""Every tuned number of the search, with its reason. Only EXACT has a say in what is proved."""

from typing import NamedTuple

# ---- The default budget

DEFAULT_WORK = 1.7e10  # About a minute on two cores.
DEFAULT_ITERATIONS = 4000  # A larger game gets the work of so many iterations of the dynamics.
IDLE_PRICE = 8  # Work counts so many times once there is a device, and no method is gaining.
REGION_BUDGETS = 4  # `reachable_payoffs` runs many searches, and gets so many default budgets.
FIRST_DIRECTION_WORK = 2e9  # For each of them, before the others have had a turn.

# ---- The schedule


class Shares(NamedTuple):
    """Each method's share of the work."""

    dynamics: float
    steering: dict[int, float]  # By the number of members with which it starts.
    correction: float
    pivoting: float
    graph: float  # Each of foresight, building, and the exact program.
    learning: float
    generation: float  # Each of column generation and the relaxation.


# Any equilibrium is usually soonest had from the dynamics. The best is soonest had on the graph.
FINDING_SHARES = Shares(
    64, {64: 4}, correction=2, pivoting=16, graph=4, learning=0.25, generation=0.25
)
OPTIMUM_SHARES = Shares(
    1, {16: 4, 64: 1}, correction=4, pivoting=1, graph=32, learning=32, generation=16
)
NORMAL_FORM_LEAD = 8  # In such a game the exact program has so many times its share.
SPECIAL_SHARE = 32  # That of the method which is made for a duel, or for a team.
STALLED_SHARE = 1 / 64  # A method that is not gaining keeps this much of its share.
LEADING_SHARE = 2.0  # The one whose candidates are the most promising has this many times its own.

# ---- The judge

# A trigger may gain this share of the sizes of its terms, and still count as gaining nothing.
# Solving a linear program and summing a ledger each lose a few digits.
EXACT = 1e-13
MAYBE_EXACT = 1e-10  # A device of a larger violation is not worth trying for exactness.
LEAST_BOUGHT = 1.5  # The least objective that a unit of violation is likely to have bought,
PRICE_OF_VIOLATION = 10.0  # what it typically has,
MOST_BOUGHT = 100.0  # and the most.
FEW_PLANS = 256  # A flow of no more is returned as a list of members.
FEW_MEMBERS = 16  # `find_efce` tries to shrink a device of more.

# ---- Progress of the learners

FAIR_TRIAL = 1024  # Iterations before a learner can be said to have stopped gaining,
LONG_TRIAL = 8192  # and before one that cannot restart is given up.
CLEAR_FALL = 0.7  # A level that is not below this share of an earlier one has not fallen.
HORIZON = 1  # The dynamics gain while their pace would reach the target in so many quadruplings.
PROBE_ITERATIONS = 72  # Where uniform play lands on an equilibrium, it does so within these.

# ---- The rescaled game

WORKABLE_SIZE = 1e3  # Payoffs of up to this many scales are left as they are.
MILD_PENALTY = 10.0  # In scales, below what the player can be sure of.
# Under a coarse concept a mild penalty can be worth paying, which loosens the bound. At this size
# it is paid too seldom to show.
COARSE_PENALTY = 1e7

# ---- The opponent

PREDICTION = 0.5  # Play follows the regret plus this share of its last change.
MOST_REGRET = 10.0  # That one step may add, in scales, so that one huge penalty is soon forgotten.
FIRST_PENALTY = 1.5  # A larger penalty than the game needs only slows learning.
MAX_PENALTY = 1e6
HIGH_SATURATION = 0.5  # If this share of the penalty is in use, it is doubled;
FULL_SATURATION = 0.9  # and if this share, quadrupled.
CLEAR_VIOLATION = 3e-3  # Play that is nearer than this may only be swinging.

# ---- Steering

STEERING_PATIENCE = 2  # Runs that may fail in a row.
STEERING_GROWTH = 2  # Each run has this many times the members of the last.
MAX_STEERING_SIZE = 1024
MAX_STEERING_ITERATIONS = 2**16
FINEST_RESOLUTION = 1e-6  # In the objective's scale. A smaller gain is not worth another run.
CONCENTRATION = 0.3  # Of the Dirichlet distribution from which a member starts: nearly pure.
IDLE_ITERATIONS = 20  # After so many without weight, a member starts afresh.
STRETCHES_PER_RUN = 24  # A stretch is this share of the run so far, so a full window is half.
SHORTEST_STRETCH = 16
STRETCHES_PER_ROUND = 4  # Candidates are measured once a round.

# ---- Correction

CUTS_PER_STEP = 300
NEGLIGIBLE_GAIN = 1e-4  # As a share of the violation.
IDLE_STEPS = 4  # After so many in which a cut has not held the move back, it is dropped.
OVERSHOOT = 0.2  # Aiming a little beyond each fault saves steps.
FIRST_DAMPING = 3e-3  # How reluctant a move is, for each unit of violation,
AFTER_SUCCESS = 0.6  # and how that follows the outcome of a step.
AFTER_FAILURE = 2.0
CORRECTION_PATIENCE = 12  # Steps within which the violation must clearly fall.
SWEEPS = 200  # Over the rows, to find one move.

# ---- Lemke's pivoting

PRIOR_RANDOMNESS = (0.01, 0.1, 1.0)  # The share of random play in the prior of each path.
PIVOTS_PER_SEQUENCE = 50  # A longer path is given up.
PIVOTS_PER_TURN = 64

# ---- Local search for a team

TEAM_ROUNDS = 32  # At least.
LEAST_SHAKE = 0.03  # The share of random play that is mixed into a plan lies between this and 1.

# ---- The plan graph

MODEST_BREADTH = 4  # While a product is live in fewer unfinished nodes, the graph may stay small.
FIRST_PASSES = 16  # Over the terminals, to see that before the constraints are made.
MAX_VISITS = 2**20  # Of entries, between two looks at the memory.
GRAPH_TRIAL = 128  # Learning on the graph has twice so many iterations to give the best bound.
SHORTEST_GRAPH_ROUND = 32

# ---- Linear programs

FIRST_PIVOTS = 250  # These finish most programs that fold, or are small.
PIVOT_GROWTH = 3
ROWS_PER_ROUND = 200  # Of those that were left out, and that the last solution breaks.
LAZY_TRIES = 4  # Adding them may take as much work as so many first tries on the whole program.
DEAR_PIVOTS = 2  # Late pivots on a dense program cost at least so many times their estimate.
SLIGHT_WORK = 2e8  # A program that takes more to prepare does not count as gaining.
HOPEFUL_PROGRAM = 1e10  # One that needs more, at a pivot for each row, does not count as gaining.
FLOOR_PENALTIES = (1e3, 1e6, 1e9)  # On a shortfall, in turn. A large one costs precision.
# A solution that proves nothing is solved for again, magnified by these in turn. The first brings
# HiGHS's tolerance of 1e-9 down to just above rounding. The best equilibrium of a random matrix
# game can need recommendations as rare as 1e-30.
MAGNIFICATIONS = (1e6, 1e12, 1e18, 1e24, 1e30, 1e36, 1e42, 1e48)
LEAST_FLOW = 1e-13  # A smaller entry of a solution is rounding.
FIRST_MASTER_PENALTY = 1e2  # On a violation, in column generation.
MAX_MASTER_PENALTY = 1e8
MAX_MASTER_WORK = 2e9  # A master program that needs more for one round is given up.
SPARE_MEMBERS = 400  # That the master keeps although it does not use them.
MEMBERS_PER_ROUND = 24
PRICING_STARTS = 32
CLIMBING_SWEEPS = 8
# The master's multipliers swing widely from round to round. Those of the best bound are often
# nearly right, so pricing leans on them, by these fractions in turn, until it finds a plan.
LEANINGS = (0.9, 0.5, 0.0, 0.0)

# ---- Limits on memory, which together keep a search within about 4 GB

MAX_LISTED_NODES = 400_000  # The nodes of a larger game are listed only if the objective needs it.
MAX_TABLE_ROWS = 2_000_000
MAX_TABLEAU_ENTRIES = 2**23  # On a larger one, pivoting seldom ends within a minute.
MAX_MONOMIALS = 30_000_000
MAX_JOINT_SEQUENCES = 150_000
MAX_GRAPH_BYTES = 1.5 * 2**30
WINDOW_BYTES = 2**28
MEMBER_BYTES = 2**27
MAX_CORRECTION_ENTRIES = 2**23

# ---- What things cost, in units of work: about a nanosecond each

WORK_PER_CALL = 1e5  # Some dozens of calls of NumPy.
WORK_PER_ITERATION = 2.5e5  # Python's share of an iteration of a learner.
WORK_PER_OFFER = 6e5  # Python's share of measuring some candidates,
ITERATIONS_PER_OFFER = 16  # and the rest, in iterations of the dynamics.
WORK_PER_CORRECTION = 2e6
WORK_PER_PROGRAM = 5e6
WORK_PER_NODE = 1e4
WORK_PER_PASS = 100
WORK_PER_MONOMIAL = 200
WORK_PER_JOINT_SEQUENCE = 1e5  # For each terminal, with the program that they make.
WORK_PER_PRESOLVED_ROW = 5e3
WORK_PER_ENTRY = 50
WORK_PER_LOADED_ENTRY = 200
WORK_PER_VISIT = 20
WORK_PER_BOUND = 10
WORK_PER_GRAPH_PASS = 4
WORK_PER_MEASURED_FLOW = 200
WORK_PER_COLOURING = 15
WORK_PER_PIVOT = 2e4
WORK_PER_INTERIOR_ENTRY = 300  # Counting the zeros too.
WORK_PER_MASTER_ROW = 1000
WORK_PER_CLIMB = 5
WORK_PER_TABLEAU_ENTRY = 20
