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
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.programs.constraints import Constraints
from efce_spiel.optimize.programs.decomposition import decompose
from efce_spiel.optimize.programs.generation import ColumnGeneration
from efce_spiel.optimize.programs.joint_sequences import JointSequences, affordable_size
from efce_spiel.optimize.programs.relaxation import Relaxation
from efce_spiel.optimize.units import NEGLIGIBLE, TOLERANCE, distance_unit
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.solver.solver import EFCESolver

MAX_PROGRAM_SIZE = 4_000_000  # Joint sequences, cells or terminals.

_SEED_ITERATIONS = 2000
_MAX_ITERATIONS = 200_000
_SEEDS = 16
_FIRST_ROUNDS = 20  # Of quick pricing, so that there is an equilibrium before there is a bound.
_MAX_PLAYED_FLOATS = 2**28  # The dynamics' members go to disk, but should not fill it.


class Search:
    """Maximises one objective after another over a concept's equilibria, and reuses its work."""

    def __init__(self, tree: GameTree, concept: str) -> None:
        tree.payoffs.table()  # If they are on a cluster, this says so before any work is done.
        self._tree, self._concept = tree, concept
        self._joint: JointSequences | None = None
        self._relaxation: Relaxation | None = None
        self._known: list[tuple[CorrelationDevice, Report | None]] = []

    def maximize(self, weights: Floats, deadline: Deadline, share: float = 1.0) -> Incumbent:
        """Takes only a `share` of the time left, unless one exact program needs it all."""
        best = Incumbent(self._tree, self._concept, weights)
        for device, report in self._known:
            best.offer(device, report)
        self._run_stages(best, deadline, share)
        if best.device is not None:
            self._known.append((best.device, best.report))
        return best

    def _run_stages(self, best: Incumbent, deadline: Deadline, share: float) -> None:
        def goes_on() -> bool:
            return not best.is_optimal and not deadline.has_passed

        if not goes_on():
            return
        limit = min(MAX_PROGRAM_SIZE, affordable_size(deadline))
        fits = max(self._tree.forest.cell_bounds[-1], self._tree.payoffs.num_terminals) <= limit
        if self._joint is None and fits:
            self._joint = JointSequences.of(self._tree, limit, deadline.share(0.25))
        joint, guide, is_limited = self._joint, None, deadline.remaining < math.inf
        if joint is None and not is_limited:
            raise GameTooLargeError(
                f"Proving an optimum of {self._tree.name} needs a linear program of more than "
                f"{MAX_PROGRAM_SIZE:,} variables. Give max_seconds, to get the best equilibrium "
                "found in that time and a bound."
            )

        if joint is not None and joint.is_exact:
            guide = self._relax(joint, best, deadline.share(0.8), deadline)
        deadline = deadline.share(share)
        if goes_on() and fits:
            self._seed(best, deadline)
            self._generation.run(best, deadline.share(0.15), guide=guide, max_rounds=_FIRST_ROUNDS)
        if goes_on() and best.device is None and is_limited:
            self._play_to_equilibrium(best, deadline.share(0.6 if fits else 1.0))
        if goes_on() and joint is not None and not joint.is_exact:
            guide = self._relax(joint, best, deadline.share(0.5), deadline.share(0.6))
        if goes_on() and fits:
            self._generation.run(best, deadline, joint=joint, guide=guide)

    @functools.cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self._tree, self._concept)

    @functools.cached_property
    def _generation(self) -> ColumnGeneration:
        return ColumnGeneration(self._constraints)

    @functools.cached_property
    def _solver(self) -> EFCESolver:
        return EFCESolver(self._tree)

    def _play(self, distance: float, iterations: int, deadline: Deadline) -> bool:
        """Whether the dynamics come within `distance`, in all `iterations` and in time."""
        solver, target = self._solver, distance * distance_unit(self._tree)
        iterations = min(iterations, _MAX_PLAYED_FLOATS // len(self._tree.forest.infoset_of))
        left = max(iterations - solver.iterations, 0)
        return solver.solve(None, target, left, deadline.remaining, progress=False).converged

    def _seed(self, best: Incumbent, deadline: Deadline) -> None:
        if self._solver.iterations:
            return
        has_converged = self._play(NEGLIGIBLE, _SEED_ITERATIONS, deadline.share(0.15))
        device = self._solver.correlation_device()
        if has_converged:
            self._offer_played(device, NEGLIGIBLE, best, deadline)
        runs = run_averages(device, min(_SEEDS, len(device)))
        self._generation.master.add(np.array([profile for _, profile in runs]), deadline)

    def _play_to_equilibrium(self, best: Incumbent, deadline: Deadline) -> None:
        """On larger games the dynamics reach the tolerance long before the programs do."""
        # Measuring and shrinking the device take up to as long as playing it did.
        if self._play(0.8 * TOLERANCE, _MAX_ITERATIONS, deadline.share(0.5)):
            self._offer_played(self._solver.correlation_device(), 0.1 * TOLERANCE, best, deadline)

    def _offer_played(
        self, device: CorrelationDevice, tolerance: float, best: Incumbent, deadline: Deadline
    ) -> None:
        seconds = deadline.share(0.25).remaining
        best.offer(device.compress(tolerance * distance_unit(self._tree), seconds))

    def _relax(
        self, joint: JointSequences, best: Incumbent, solving: Deadline, deadline: Deadline
    ) -> Floats | None:
        """Takes a bound and members from the relaxation, and returns its multipliers."""
        if len(joint) > affordable_size(deadline):
            return None
        self._relaxation = self._relaxation or Relaxation(self._constraints, joint)
        relaxed = self._relaxation.maximize(best.objective, solving)
        if relaxed is None:
            return None
        best.offer_bound(relaxed.bound)
        if not joint.is_exact:
            # With two players and opposed interests, the marginals are an equilibrium.
            behaviour = to_behaviour(joint.forest, relaxed.correlation_plan[joint.alone])
            marginals = to_sequence_form(joint.forest, behaviour)
            best.offer(CorrelationDevice.from_profiles(self._tree, [(1.0, marginals)]))
        plans = decompose(joint, relaxed.correlation_plan)
        in_time = itertools.takewhile(lambda _: not deadline.has_passed, plans)
        if not best.is_optimal and (members := list(in_time)):
            best.offer(CorrelationDevice.from_profiles(self._tree, members))
            if not best.is_optimal:
                self._generation.master.add(np.array([plan for _, plan in members]), deadline)
        return relaxed.multipliers
