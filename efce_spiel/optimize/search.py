"""The search for the best equilibrium: which method runs when, and for how long.

If the von Stengel-Forges program is exact, it is all that is needed. Otherwise the dynamics give
first members, quick pricing adds more, the program gives a bound, and exact pricing closes the gap.
"""

import functools
import itertools
import math

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compression import run_averages
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.report import Report
from efce_spiel.errors import GameTooLargeError
from efce_spiel.optimize import pricing
from efce_spiel.optimize.constraints import Constraints
from efce_spiel.optimize.deadline import Deadline
from efce_spiel.optimize.decomposition import decompose
from efce_spiel.optimize.incumbent import TOLERANCE, Incumbent
from efce_spiel.optimize.joint_sequences import JointSequences
from efce_spiel.optimize.master import Master, Mixture
from efce_spiel.optimize.relaxation import Relaxation
from efce_spiel.solver import EFCESolver
from efce_spiel.tree.compiled import Floats
from efce_spiel.tree.strategies import to_behaviour, to_sequence_form

MAX_PROGRAM_SIZE = 4_000_000  # Joint sequences, or cells. HiGHS needs about a kilobyte for each.

# Building and loading a program cannot be interrupted, so one that is too large to be solved in
# the time left is not begun.
_SIZE_PER_SECOND = 50_000
_ITERATIONS = 2000
_SEEDS = 16
_STARTS = 32
_FIRST_PENALTY, _MAX_PENALTY = 1e2, 1e8
_NEGLIGIBLE = TOLERANCE / 50


class Search:
    """Maximises one objective after another over a concept's equilibria, and reuses its work."""

    def __init__(self, tree: GameTree, concept: str) -> None:
        self._tree, self._concept = tree, concept
        self._joint: JointSequences | None = None
        self._known: list[tuple[CorrelationDevice, Report | None]] = []
        self._is_seeded = False
        self._penalty = _FIRST_PENALTY

    def maximize(self, weights: Floats, deadline: Deadline) -> Incumbent:
        best = Incumbent(self._tree, self._concept, weights)
        for device, report in self._known:
            best.offer(device, report)
        self._run_stages(best, deadline)
        if best.device is not None:
            self._known.append((best.device, best.report))
        return best

    def _run_stages(self, best: Incumbent, deadline: Deadline) -> None:
        def is_over() -> bool:
            return best.is_optimal or deadline.has_passed

        if is_over():
            return
        limit = min(MAX_PROGRAM_SIZE, _SIZE_PER_SECOND * deadline.remaining)
        cells = self._tree.forest.cell_bounds[-1]
        if self._joint is None and cells <= limit:
            self._joint = JointSequences.of(self._tree, limit, deadline.share(0.25))
        joint = self._joint
        if joint is None and deadline.remaining == math.inf:
            raise GameTooLargeError(
                f"Proving an optimum of {self._tree.name} needs a linear program of more than "
                f"{MAX_PROGRAM_SIZE:,} variables. Give max_seconds, to get the best equilibrium "
                "found in that time and a bound."
            )
        if max(cells, self._tree.payoffs.num_terminals) > limit:
            self._play(best, deadline.share(0.7), None)
            return

        if joint is not None and joint.is_exact:
            self._relax(joint, best, deadline.share(0.8), deadline)
        if not is_over() and not self._is_seeded:
            self._seed(best, deadline)
        if joint is not None and not joint.is_exact:
            if not is_over():
                self._generate(best, deadline.share(0.3), None, max_rounds=100)
            if not is_over():
                self._relax(joint, best, deadline.share(0.5), deadline)
        if not is_over():
            self._generate(best, deadline, joint)

    @functools.cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self._tree, self._concept)

    @functools.cached_property
    def _master(self) -> Master:
        return Master(self._constraints)

    @functools.cached_property
    def _responses(self) -> pricing.BestResponses:
        return pricing.BestResponses(self._tree.forest)

    def _play(
        self, best: Incumbent, deadline: Deadline, iterations: int | None
    ) -> CorrelationDevice:
        solver = EFCESolver(self._tree)
        result = solver.solve(
            target_dist=_NEGLIGIBLE * self._tree.payoff_range,
            max_iterations=iterations,
            max_seconds=deadline.remaining,
            progress=False,
        )
        device = solver.correlation_device()
        if result.converged:
            best.offer(device)
        return device

    def _seed(self, best: Incumbent, deadline: Deadline) -> None:
        device = self._play(best, deadline.share(0.15), _ITERATIONS)
        runs = run_averages(device, min(_SEEDS, len(device)))
        self._master.add(np.array([profile for _, profile in runs]), deadline)
        self._is_seeded = True

    def _relax(
        self, joint: JointSequences, best: Incumbent, solving: Deadline, deadline: Deadline
    ) -> None:
        if not hasattr(self, "_relaxation"):
            self._relaxation = Relaxation(self._constraints, joint)
        bound, correlation_plan = self._relaxation.maximize(best.objective, solving)
        best.offer_bound(bound)
        if correlation_plan is None:
            return
        forest = self._tree.forest
        if not joint.is_exact:
            # With two players and opposed interests, the marginals are an equilibrium.
            marginals = to_sequence_form(
                forest, to_behaviour(forest, correlation_plan[joint.alone])
            )
            best.offer(CorrelationDevice.from_profiles(self._tree, [(1.0, marginals)]))
            deadline = deadline.share(0.2)
        if best.is_optimal:
            return
        plans = decompose(joint, correlation_plan)
        members = list(itertools.takewhile(lambda _: not deadline.has_passed, plans))
        if members:
            best.offer(CorrelationDevice.from_profiles(self._tree, members))
            if not best.is_optimal:
                self._master.add(np.array([plan for _, plan in members]), deadline)

    def _generate(
        self,
        best: Incumbent,
        deadline: Deadline,
        joint: JointSequences | None,
        max_rounds: float = math.inf,
    ) -> None:
        """Column generation. Pricing is exact, once quick pricing fails, if `joint` is given."""
        for _ in itertools.takewhile(lambda number: number < max_rounds, itertools.count()):
            mixture = self._master.maximize(best.objective, self._penalty, deadline)
            if mixture is None:
                return
            if mixture.violation <= _NEGLIGIBLE and best.is_improved_by(mixture.value):
                members = zip(mixture.weights.tolist(), mixture.profiles, strict=True)
                best.offer(CorrelationDevice.from_profiles(self._tree, members))
            if best.is_optimal or deadline.has_passed:
                return
            if not self._price(best, mixture, joint, deadline):
                if mixture.violation <= _NEGLIGIBLE or self._penalty >= _MAX_PENALTY:
                    return
                self._penalty *= 10

    def _price(
        self, best: Incumbent, mixture: Mixture, joint: JointSequences | None, deadline: Deadline
    ) -> bool:
        """Whether members were added that would improve the mixture."""
        game = pricing.lagrangian(self._constraints, best.objective, mixture.multipliers)

        def climb_from(starts: Floats) -> bool:
            plans, payoffs = self._responses.climb(game, starts, deadline)
            return self._master.add(plans[payoffs > mixture.threshold + _NEGLIGIBLE], deadline) > 0

        heaviest = mixture.profiles[np.argsort(-mixture.weights)[:_STARTS]]
        if climb_from(np.vstack([heaviest, self._responses.random_plans(_STARTS)])):
            return True
        for _ in range(4):
            if not deadline.has_passed and climb_from(self._responses.random_plans(2 * _STARTS)):
                return True
        if joint is None or len(joint) > _SIZE_PER_SECOND * deadline.remaining:
            return False
        profile, bound = pricing.best_joint_plan(joint, game, deadline)
        best.offer_bound(bound + self._constraints.leftover(mixture.multipliers))
        return (
            profile is not None and not best.is_optimal and climb_from(np.array([profile.round()]))
        )
