"""Self-play behind the interface of OpenSpiel's CFR solvers."""

import copy
from collections.abc import Callable
from typing import Any

import pyspiel
from open_spiel.python.policy import TabularPolicy

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.policies_out import TreePolicy, cpp_policy
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.members import MEMORY_BUDGET
from efce_spiel.equilibrium.report import Report, efce_gap, make_report
from efce_spiel.errors import InvalidInputError, check_count, check_flag
from efce_spiel.learning.layout import Batching
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.archive import PathLike
from efce_spiel.sequence_form.strategies import sampling_key
from efce_spiel.solver import solving
from efce_spiel.solver.dynamics import Dynamics, Options, bytes_needed
from efce_spiel.solver.self_play import NO_SAMPLING
from efce_spiel.solver.solver_file import load_dynamics, save_dynamics


class EFCESolver:
    """Finds an extensive-form correlated equilibrium by trigger-regret minimization.

    The equilibrium is `correlation_device()`, the weighted record of play; not `average_policy()`.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        regret_matching: "predictive", "plus" or "vanilla".
        alternating_updates: players update in turn, for as long as the gap keeps falling.
        averaging_power: iteration t has weight t ** averaging_power.
        keep_device: if False, only the report and the average policy are kept.
        memory_budget: the bytes of the device to hold in memory; the rest goes to disk.
    """

    def __init__(
        self,
        game: pyspiel.Game | GameTree,
        *,
        regret_matching: str = "predictive",
        alternating_updates: bool = True,
        averaging_power: float = 2,
        keep_device: bool = True,
        memory_budget: int = MEMORY_BUDGET,
    ) -> None:
        variant = (regret_matching, alternating_updates, averaging_power)
        self._start(game, Options(*variant, keep_device, memory_budget, NO_SAMPLING))

    def _start(self, game: pyspiel.Game | GameTree, options: Options) -> None:
        options = options.checked()
        self._dynamics = Dynamics(GameTree.from_game(game), options)

    @property
    def tree(self) -> GameTree:
        return self._dynamics.tree

    @property
    def game(self) -> pyspiel.Game:
        """The sequential game that every policy refers to."""
        return self.tree.game

    @property
    def iterations(self) -> int:
        return self._dynamics.iterations

    @property
    def options(self) -> Options:
        """What the solver was made with."""
        return self._dynamics.options

    @property
    def is_alternating(self) -> bool:
        """False if updates were simultaneous from the start, or the safeguard made them so."""
        return self._dynamics.is_alternating

    @staticmethod
    def memory_needed(tree: GameTree) -> int:
        """Roughly the bytes that a solver adds to a process, apart from its `memory_budget`."""
        return bytes_needed(tree, Batching(tree.forest))

    def evaluate_and_update_policy(self) -> None:
        """Plays one iteration."""
        self._dynamics.advance(1)

    def run(self, iterations: int) -> None:
        """Plays many iterations, with the same result to the bit as one at a time."""
        self._dynamics.advance(check_count("iterations", iterations))

    def solve(
        self,
        target_gap: float | None = None,
        target_dist: float | None = None,
        max_iterations: int | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
        callback: Callable[[], object] | None = None,
    ) -> solving.SolveResult:
        """Plays until every target given is met, or either budget is spent.

        With neither, the target is a gap of 1e-6 of the payoff range, within 100,000 iterations.

        Args:
            target_gap, target_dist: for `efce_gap` and `efce_dist`, in the game's units.
            max_iterations, max_seconds: budgets for this call. A new solver plays at least once.
            progress: whether to show a bar; by default, on a terminal.
            callback: called often, between iterations. It may save the solver.
        """
        limits = (target_gap, target_dist, max_iterations, max_seconds)
        return solving.solve(self._dynamics, *limits, progress, callback)

    def report(self) -> Report:
        """`evaluate(self.correlation_device())`, at a cost that does not grow with iterations."""
        return make_report(self.tree, self._played().incentives())

    def efce_gap(self) -> float:
        return efce_gap(self._played().incentives())

    def correlation_device(self) -> CorrelationDevice:
        """Everything played so far. Later iterations do not change the device."""
        if self._dynamics.members is None:
            raise InvalidInputError(
                "This solver was made with keep_device=False, so it has only report() and "
                "average_policy(). Solve with keep_device=True to get a device."
            )
        self._played().record()
        return CorrelationDevice(self.tree, self._dynamics.members)

    def current_policy(self) -> TabularPolicy:
        """The mixed strategies of the next iteration, as a new object."""
        return TreePolicy(self.tree, self._dynamics.learners.state.strategy)

    def average_policy(self) -> TabularPolicy:
        """Each player's marginal of the device, as a new object. It drops the correlation."""
        return TreePolicy(self.tree, self._average_profile())

    def tabular_current_policy(self) -> pyspiel.TabularPolicy:
        return cpp_policy(self.tree, self._dynamics.learners.state.strategy)

    def tabular_average_policy(self) -> pyspiel.TabularPolicy:
        return cpp_policy(self.tree, self._average_profile())

    def save(self, path: PathLike) -> None:
        """Writes the solver and its game to one file, atomically (see docs/file_format.md)."""
        save_dynamics(path, self._dynamics, is_classic=isinstance(self, ClassicEFCESolver))

    @staticmethod
    def load(path: PathLike, game: pyspiel.Game | GameTree | None = None) -> "EFCESolver":
        """Reads a saved solver, which carries on as if it had never stopped.

        `game` is needed only for a game class of your own. If given, it is checked to be the same.
        """
        dynamics, is_classic = load_dynamics(path, game)
        solver = object.__new__(ClassicEFCESolver if is_classic else EFCESolver)
        solver._dynamics = dynamics
        return solver

    def __getstate__(self) -> dict[str, Any]:
        state = self._dynamics.export_state()
        return vars(self) | {"_dynamics": (self.tree, self.options, state, self._dynamics.members)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        tree, options, state, members = attributes["_dynamics"]
        self._start(tree, options)
        self._dynamics.import_state(state, members)

    def __copy__(self) -> "EFCESolver":
        return copy.deepcopy(self)  # Two solvers that shared their members would both add to them.

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.tree.name!r}, iterations={self.iterations})"

    def _played(self) -> Dynamics:
        if not self.iterations:
            raise InvalidInputError("Nothing has been played yet. Call run() or solve() first.")
        return self._dynamics

    def _average_profile(self) -> Floats:
        self._dynamics.record()
        return self._dynamics.ledger.played()


class ClassicEFCESolver(EFCESolver):
    """The paper to the letter: regret matching, simultaneous updates and equal weights.

    Args:
        sampled: play pure plans, as the paper does; if False, the mixed strategies behind them.
        seed: fixes the sampling, and with it the result to the bit.
    """

    def __init__(
        self,
        game: pyspiel.Game | GameTree,
        *,
        sampled: bool = True,
        seed: int | None = None,
        keep_device: bool = True,
        memory_budget: int = MEMORY_BUDGET,
    ) -> None:
        key = sampling_key(None if seed is None else check_count("seed", seed))
        key = key if check_flag("sampled", sampled) else NO_SAMPLING
        self._start(game, Options("vanilla", False, 0, keep_device, memory_budget, key))
