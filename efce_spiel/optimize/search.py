"""The search for the best equilibrium: which method runs when.

A small game goes to the programs, which can prove an optimum. Any other is steered, and so is a
small one that they leave open. The dynamics play a little in either case: they give the programs
their first members, and the search an equilibrium to fall back on.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from efce_spiel import defaults
from efce_spiel.errors import GameTooLargeError
from efce_spiel.numerics.compiled import Floats
from efce_spiel.optimize.incumbent import Incumbent
from efce_spiel.optimize.model import Model
from efce_spiel.optimize.programs.joint_sequences import JointSequences, affordable_size
from efce_spiel.optimize.programs.proving import Programs
from efce_spiel.optimize.steering.tournament import Tournament
from efce_spiel.optimize.trend import Trend
from efce_spiel.runtime.budget import Budget
from efce_spiel.solver.late_play import LatePlay

# Sizes of a game, in relevant joint sequences.
_SMALL_SIZE = 25_000  # The programs come first: they take seconds.
_PATIENT_SIZE = 50_000  # Without a time limit, so does a single exact program: it takes a minute.
_MEDIUM_SIZE = 150_000  # The programs follow steering.
MAX_PROGRAM_SIZE = 4_000_000  # They are run if the caller insists.

_WARM_UP_ITERATIONS = 2000
_WARM_UP_WORK = 1e9
_SEEDS = 16
_STEERINGS_SHARE = 3  # Until there is an equilibrium, it does this many times the dynamics' work.
_PATIENCE = 3  # Challengers that may fail in a row.
_PATIENCE_WITH_TIME = 8
_NODES_PER_SECOND = 10_000  # A walk may take a tenth of the time left.

_Stage = Callable[[Incumbent, Budget], None]


class Search:
    """Improves incumbents of one model and concept, and reuses its work from one to the next.

    Their goals must have the same floors, and differ only if each has a single part.

    Args:
        model: the game.
        method: "auto", "programs" or "steering".
        seed: fixes every random choice.
        program_size: a lower limit than usual on the joint sequences of any program.
    """

    def __init__(
        self, model: Model, method: str = "auto", seed: int = 0, program_size: int | None = None
    ) -> None:
        if not model.game.payoffs.is_local:
            model.game.payoffs.table()  # It says that they are on a cluster, before any work.
        self._model = model
        self._method = method
        self._program_size = program_size or MAX_PROGRAM_SIZE
        self._rng = np.random.default_rng(seed)
        self._programs: Programs | None = None
        self._joint: JointSequences | None = None
        self._known_to_exceed = 0.0  # The number of joint sequences is greater than this.
        self._seeds: list[Floats] = []
        self._dynamics_trend = Trend()

    def improve(self, best: Incumbent, budget: Budget) -> None:
        """Searches until `best` is settled, nothing improves it, or the budget is spent."""
        small_game: list[_Stage] = [
            self._solve_one_program,
            self._bound_with_foresight,
            self._warm_up,
            self._generate_columns,
            self._test_floors,
        ]
        stages: dict[str, list[_Stage]] = {
            "auto": [*small_game, self._steer, self._prove_after_steering],
            "programs": small_game,
            "steering": [self._bound_with_foresight, self._test_floors, self._steer],
        }
        for stage in stages[self._method]:
            if best.is_settled or budget.is_spent:
                return
            stage(best, budget)

    def fits_programs(self, budget: Budget) -> bool:
        """Whether the game is one that the programs are given first."""
        return self._joint_within(_SMALL_SIZE, budget) is not None

    def _solve_one_program(self, best: Incumbent, budget: Budget) -> None:
        is_patient = budget.deadline.remaining == math.inf
        joint = self._joint_within(_PATIENT_SIZE if is_patient else _SMALL_SIZE, budget)
        if joint is None and is_patient and self._method == "programs":
            raise GameTooLargeError(
                f"A proof for {self._model.game.name} needs a linear program of more than "
                f'{MAX_PROGRAM_SIZE:,} variables. Leave out method="programs" to steer instead.'
            )
        if joint is not None and joint.is_exact:
            self._programs_for(best).relax(joint, best, self._programs_share(budget))

    def _bound_with_foresight(self, best: Incumbent, budget: Budget) -> None:
        model = self._model
        has_time = model.game.num_nodes <= _NODES_PER_SECOND * budget.deadline.remaining
        if not model.is_zero_sum_duel and model.can_list_terminals and has_time:
            best.bound_with_foresight()

    def _warm_up(self, best: Incumbent, budget: Budget) -> None:
        """In a zero-sum duel the dynamics find the optimum, so there they go on while they help."""
        play = self._late_play
        iterations = min(_WARM_UP_ITERATIONS, _WARM_UP_WORK / play.work_per_iteration)
        share = budget.share(0.1)
        while play.iterations < iterations and not best.is_settled and not share.is_spent:
            self._play_dynamics(best, share)
        if self._model.is_zero_sum_duel and not self.fits_programs(budget):
            while self._dynamics_may_help() and not best.is_settled and not budget.is_spent:
                self._play_dynamics(best, budget)

    def _generate_columns(self, best: Incumbent, budget: Budget) -> None:
        joint = self._joint_within(_SMALL_SIZE, budget)
        if joint is not None:
            share = self._programs_share(budget)
            self._programs_for(best).generate_columns(joint, best, share, self._seeds)

    def _test_floors(self, best: Incumbent, budget: Budget) -> None:
        """Tries to prove that no equilibrium meets the floors, by maximising the least margin."""
        if best.held is not None or not len(best.scaled.goal.floored):
            return
        model = self._model
        margin = Incumbent(model, best.concept, best.goal.margin_over_floors(model), None)
        if self._method != "steering" and self.fits_programs(budget):
            Search(model, "programs").improve(margin, self._programs_share(budget))
        elif model.can_list_terminals:
            margin.bound_with_foresight()
        if margin.upper_bound < -margin.max_gap:
            best.upper_bound = -math.inf
        elif margin.held is not None:
            best.offer(margin.held.device, margin.held.method)

    def _steer(self, best: Incumbent, budget: Budget) -> None:
        has_time_limit = budget.deadline.remaining < math.inf
        patience = _PATIENCE_WITH_TIME if has_time_limit else _PATIENCE
        tournament = Tournament(best, self._rng, patience)
        dynamics_due = 0.0
        while not best.is_settled and not budget.is_spent:
            needs_fallback = best.held is None and self._method == "auto"
            if needs_fallback and dynamics_due > 0 and self._dynamics_may_help():
                dynamics_due -= self._play_dynamics(best, budget)
            elif work := tournament.play_round(budget):
                dynamics_due += work / _STEERINGS_SHARE
            else:
                break

    def _prove_after_steering(self, best: Incumbent, budget: Budget) -> None:
        if self.fits_programs(budget):
            return  # They have had their turn.
        joint = self._joint_within(_MEDIUM_SIZE, budget)
        if joint is not None:
            self._programs_for(best).relax(joint, best, budget)

    @functools.cached_property
    def _late_play(self) -> LatePlay:
        return LatePlay(self._model.tree, seed=None)

    def _play_dynamics(self, best: Incumbent, budget: Budget) -> int:
        """Plays a stretch, and returns the work that it took."""
        play = self._late_play
        before = play.iterations
        # The longer windows have a member for each iteration, which is too many to return.
        candidates = list(play.advance(budget, small_only=True))
        standings = best.screen(candidates, "dynamics")
        self._dynamics_trend.note(
            play.iterations, min(standing.violation for standing in standings)
        )
        for _, profiles in candidates[-1].blocks():
            self._seeds = [*self._seeds, *profiles][-_SEEDS:]
        return (play.iterations - before) * play.work_per_iteration

    def _dynamics_may_help(self) -> bool:
        trend = self._dynamics_trend
        if trend.effort < _WARM_UP_ITERATIONS:
            return True
        return trend.effort < defaults.MAX_ITERATIONS and not trend.has_stalled(growth=4, fall=3)

    def _joint_within(self, size: float, budget: Budget) -> JointSequences | None:
        """The relevant joint sequences, if there are at most `size` and there is time for them."""
        if self._method == "programs":
            size = math.inf
        size = min(size, self._program_size, affordable_size(budget.deadline))
        if self._joint is None and size > self._known_to_exceed:
            self._known_to_exceed = size
            if self._model.tree.forest.cell_bounds[-1] <= size:
                self._joint = JointSequences.of(self._model, size, budget.deadline.share(0.25))
        return self._joint if self._joint is not None and len(self._joint) <= size else None

    def _programs_for(self, best: Incumbent) -> Programs:
        if self._programs is None:
            self._programs = Programs(best, self._rng)
        return self._programs

    def _programs_share(self, budget: Budget) -> Budget:
        """If the programs fail, steering still needs some of the time."""
        return budget if self._method == "programs" else budget.share(0.6)
