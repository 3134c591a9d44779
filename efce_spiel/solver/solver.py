"""Self-play behind the interface of OpenSpiel's CFR solvers."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, Literal

import pyspiel
from open_spiel.python.policy import TabularPolicy

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.policies_in import PolicyReader
from efce_spiel.adapter.policies_out import TreePolicy, cpp_policy
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import Report, efce_gap, make_report
from efce_spiel.equilibrium.result import Result
from efce_spiel.errors import InvalidInputError, check_count, check_flag
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.open_learners import MinimizerClass
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.archive import PathLike
from efce_spiel.sequence_form.strategies import sampling_key
from efce_spiel.solver import solving
from efce_spiel.solver.dynamics import Dynamics, SolverOptions
from efce_spiel.solver.footprint import bytes_needed
from efce_spiel.solver.self_play import NO_SAMPLING
from efce_spiel.solver.solver_file import load_dynamics, save_dynamics
from efce_spiel.solver.warm_start import warm_start


class EFCESolver:
    """Finds an extensive-form correlated equilibrium by trigger-regret minimization.

    Each player learns by itself, from its own payoffs, as in CFR. The equilibrium is the weighted
    record of what the players did together, which `correlation_device()` returns. It is not
    `average_policy()`, which drops the correlation.

    An exception from a signal handler, such as that of Ctrl-C or of a timeout, leaves the solver at
    a whole iteration, from which it can carry on.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        regret_matching: the rule by which every regret minimizer learns: "predictive", "plus" or
            "vanilla".
        alternating_updates: if True, players update in turn, for as long as the gap keeps falling.
        averaging_power: iteration t has weight t ** averaging_power, with a power from 0 to 8.
        keep_device: if False, only the report and the average policy are kept.
        memory_budget: the bytes of the device to hold in memory. The rest goes to disk.
        seed: without one, the first iterate is uniform play. With one, it has a distribution at
            each infoset that is drawn uniformly from the simplex. That helps in games of
            coordination, where uniform play is a poor equilibrium which the dynamics never leave.
        initial_policy: a policy to start from, of any kind that `GameTree.to_sequence_form` takes.
            It cannot be given with a `seed` or a `minimizer`.
        minimizer: a class of your own regret minimizers, in place of regret matching. See
            docs/method.md.
        concept: "efce"; or "efcce" or "cce" for the dynamics of a coarser concept, whose gap and
            distance the targets of `solve` are then on. Those of "cce" are CFR.

    Raises:
        InvalidInputError: an argument makes no sense.
        UnsupportedGameError: the game is not a finite tree with explicit chance.
        ImperfectRecallError: a player forgets something that it knew or did.
        GameTooLargeError: the game exceeds a limit, or the solver does not fit in memory.

    Example:
        >>> from efce_spiel import load_game
        >>> game = load_game("matrix_coordination")
        >>> EFCESolver(game).solve().report.values.round(2)
        array([0.5, 0.5])
        >>> EFCESolver(game, seed=0).solve().report.values.round(2)
        array([1., 1.])
    """

    def __init__(
        self,
        game: pyspiel.Game | GameTree,
        *,
        regret_matching: str = defaults.REGRET_MATCHING,
        alternating_updates: bool = True,
        averaging_power: float = defaults.AVERAGING_POWER,
        keep_device: bool = True,
        memory_budget: int = defaults.MEMORY_BUDGET,
        seed: int | None = None,
        initial_policy: Any = None,
        minimizer: MinimizerClass | None = None,
        concept: str = "efce",
    ) -> None:
        options = SolverOptions(
            regret_matching=regret_matching,
            alternating_updates=alternating_updates,
            averaging_power=averaging_power,
            keep_device=keep_device,
            memory_budget=memory_budget,
            seed=seed,
            minimizer=minimizer,
            concept=concept,
        ).checked()
        if initial_policy is not None and (seed is not None or minimizer is not None):
            raise InvalidInputError(
                "initial_policy cannot be given with a seed, which starts at random, or with a "
                "minimizer, which chooses its own start. Leave one of them out."
            )
        self._dynamics = Dynamics(GameTree.from_game(game), options)
        if initial_policy is not None:
            profile = PolicyReader(self.tree).read(initial_policy, "initial_policy")
            warm_start(self._dynamics.learners, self.tree, profile)

    @property
    def tree(self) -> GameTree:
        """The walked game, which other solvers may share."""
        return self._dynamics.tree

    @property
    def game(self) -> pyspiel.Game:
        """The sequential game that every policy refers to."""
        return self.tree.game

    @property
    def iterations(self) -> int:
        """How many iterations have been played."""
        return self._dynamics.iterations

    @property
    def options(self) -> SolverOptions:
        """What the solver was made with."""
        return self._dynamics.options

    @property
    def is_alternating(self) -> bool:
        """False if updates were simultaneous from the start, or became so when the gap stalled."""
        return self._dynamics.is_alternating

    @staticmethod
    def memory_needed(tree: GameTree) -> int:
        """Estimates the memory that a solver would add to this process.

        Args:
            tree: the walked game.

        Returns:
            A rough number of bytes. The device takes up to `memory_budget` more.
        """
        return bytes_needed(tree, Batching(tree.forest))

    def evaluate_and_update_policy(self) -> None:
        """Plays one iteration, as the method of this name does in OpenSpiel's CFR solvers."""
        self._dynamics.advance(1)

    def run(self, iterations: int) -> None:
        """Plays many iterations. It is faster than one at a time, with the same result to the bit.

        Args:
            iterations: how many more to play.

        Raises:
            InvalidInputError: `iterations` is not a whole number, or is negative.
            StorageError: the device has outgrown `memory_budget`, and the disk is full.
            GameTooLargeError: the process has run out of memory.
        """
        self._dynamics.advance(check_count("iterations", iterations))

    def solve(
        self,
        target_gap: float | Literal["default"] | None = None,
        target_dist: float | None = None,
        max_iterations: int | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
        callback: Callable[[], object] | None = None,
        *,
        measure_at: Iterable[float] | None = None,
    ) -> Result:
        """Plays until every target given is met, or either budget is spent.

        With no target and no budget, it plays at most 100,000 iterations towards the default
        target. That holds each player's gap to a millionth of the player's own scale of payoffs.

        Args:
            target_gap: the `efce_gap` to reach, in the game's units. Pass "default" for the default
                target beside a budget of your own.
            target_dist: the `efce_dist` to reach, in the game's units.
            max_iterations: the most iterations that this call may play. A new solver plays one
                whatever its budget, because before that there is nothing to report.
            max_seconds: the most time that this call may take.
            progress: whether to show a progress bar. By default it is shown on a terminal.
            callback: a function of no arguments, called often between iterations. It may save the
                solver.
            measure_at: the iterations to put in the history, beside the last one played. They are
                rounded, and count from the solver's very first. With no target and no budget,
                play ends at the largest.

        Returns:
            The device and report of all play so far, why this call stopped, and its history.

        Raises:
            InvalidInputError: an argument makes no sense.
            StorageError: the device has outgrown `memory_budget`, and the disk is full.
            GameTooLargeError: the process has run out of memory.

        Example:
            >>> from efce_spiel import load_game
            >>> result = EFCESolver(load_game("kuhn_poker")).solve(target_gap=1e-5)
            >>> result.converged
            True
            >>> result.report.values.round(3)
            array([-0.056,  0.056])
        """
        with self._dynamics.explaining_lack_of_memory():
            return solving.solve(
                self._dynamics,
                target_gap,
                target_dist,
                max_iterations,
                max_seconds,
                progress,
                callback,
                measure_at,
            )

    def report(self) -> Report:
        """Measures all play so far exactly, at a cost that does not grow with the iterations.

        Returns:
            The same as `evaluate(self.correlation_device())`, up to rounding.

        Raises:
            InvalidInputError: nothing has been played yet.
        """
        self._require_play()
        with self._dynamics.explaining_lack_of_memory():
            return make_report(self.tree, self._dynamics.incentives())

    def efce_gap(self) -> float:
        """Measures how far the play so far is from an equilibrium.

        Returns:
            The most that any player gains by disobeying one recommendation, and playing as it
            likes from there on. This is `report().efce_gap`.

        Raises:
            InvalidInputError: nothing has been played yet.
        """
        self._require_play()
        return efce_gap(self._dynamics.incentives())

    def trigger_regrets(self) -> Floats:
        """Each player's cumulative regret for the best single deviation of the solver's concept.

        For a `ClassicEFCESolver` this is the paper's trigger regret. In general, iteration t counts
        t ** averaging_power times. Under "cce" it is the external regret.

        Returns:
            By player, the most that one deviation would have added to the sum of its payoffs. It
            is negative if each would have lost, and 0 for a player who never moves.

        Raises:
            InvalidInputError: nothing has been played yet.
        """
        self._require_play()
        regrets = self._dynamics.concept.regrets(self.tree.forest, self._dynamics.incentives())
        return regrets * self._average_profile()[0]  # The empty sequence has the total weight.

    def correlation_device(self) -> CorrelationDevice:
        """The equilibrium found so far.

        Returns:
            The weighted record of everything played. Later iterations do not change it.

        Raises:
            InvalidInputError: nothing has been played yet, or `keep_device` is False.
        """
        if self._dynamics.members is None:
            raise InvalidInputError(
                "This solver was made with keep_device=False, so it has only report() and "
                "average_policy(). Solve with keep_device=True to get a device."
            )
        self._require_play()
        self._dynamics.record()
        return CorrelationDevice(self.tree, self._dynamics.members)

    def current_policy(self) -> TabularPolicy:
        """Returns the mixed strategies of the next iteration, as a new object."""
        return TreePolicy(self.tree, self._dynamics.learners.current_weights())

    def average_policy(self) -> TabularPolicy:
        """Returns each player's marginal of the device, as a new object. It has no correlation."""
        return TreePolicy(self.tree, self._average_profile())

    def tabular_current_policy(self) -> pyspiel.TabularPolicy:
        """Returns `current_policy()` in the form that OpenSpiel's C++ functions take."""
        return cpp_policy(self.tree, self._dynamics.learners.current_weights())

    def tabular_average_policy(self) -> pyspiel.TabularPolicy:
        """Returns `average_policy()` in the form that OpenSpiel's C++ functions take."""
        return cpp_policy(self.tree, self._average_profile())

    def save(self, path: PathLike) -> None:
        """Writes the solver and its game to one file, which docs/file_format.md describes.

        Args:
            path: the file to write. An earlier file there is replaced only by a whole new one.

        Raises:
            StorageError: the file cannot be written. The solver is intact.
            InvalidInputError: it has a `minimizer` of yours.
        """
        save_dynamics(path, self._dynamics, is_classic=isinstance(self, ClassicEFCESolver))

    @staticmethod
    def load(path: PathLike, game: pyspiel.Game | GameTree | None = None) -> "EFCESolver":
        """Reads a solver that `save` wrote, in this release or an earlier one.

        Args:
            path: the file to read.
            game: needed only for a game class of your own. If given, it is checked to be the same
                game as the saved one.

        Returns:
            A solver of the class that was saved. It carries on as if it had never stopped.

        Raises:
            FileFormatError: the file is missing or damaged, or was made from another game.

        Example:
            >>> from efce_spiel import load_game
            >>> solver = EFCESolver(load_game("kuhn_poker"))
            >>> solver.run(100)
            >>> solver.save("kuhn.efce")
            >>> EFCESolver.load("kuhn.efce")
            EFCESolver('kuhn_poker()', iterations=100)
        """
        dynamics, is_classic = load_dynamics(path, game)
        solver = object.__new__(ClassicEFCESolver if is_classic else EFCESolver)
        solver._dynamics = dynamics
        return solver

    def __getstate__(self) -> dict[str, Any]:
        # The learners' memory layout may differ between machines, so only its content is pickled.
        state = self._dynamics.export_state()
        parts = (self.tree, self.options, state, self._dynamics.members)
        return vars(self) | {"_dynamics": parts}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        tree, options, state, members = attributes["_dynamics"]
        self._dynamics = Dynamics(tree, options.checked())
        self._dynamics.import_state(state, members)

    def __copy__(self) -> "EFCESolver":
        return copy.deepcopy(self)  # Two solvers that shared their members would both add to them.

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.tree.name!r}, iterations={self.iterations})"

    def _require_play(self) -> None:
        if not self.iterations:
            raise InvalidInputError("Nothing has been played yet. Call run() or solve() first.")

    def _average_profile(self) -> Floats:
        self._dynamics.record()
        return self._dynamics.ledger.played()


class ClassicEFCESolver(EFCESolver):
    """The paper's dynamics to the letter: plain regret matching, updates at once, equal weights.

    It has the paper's guarantee, and is much slower to converge than `EFCESolver`, whose methods it
    shares. The paper is by Farina, Celli, Marchesi and Gatti: "Simple Uncoupled No-Regret Learning
    Dynamics for Extensive-Form Correlated Equilibrium".

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        sampled: if True, each player draws a pure plan in each iteration, as in the paper. If
            False, it plays the mixed strategy that the plan would be drawn from.
        seed: fixes the draws, and with them the result to the bit. If nothing is `sampled`, it
            gives a random first iterate, as for `EFCESolver`.
        keep_device: if False, only the report and the average policy are kept.
        memory_budget: the bytes of the device to hold in memory. The rest goes to disk.
        minimizer, concept: as for `EFCESolver`.

    Raises:
        EFCESpielError: in the same cases as `EFCESolver`.

    Example:
        >>> from efce_spiel import load_game
        >>> solver = ClassicEFCESolver(load_game("kuhn_poker"), seed=0)
        >>> solver.run(10_000)
        >>> solver.efce_gap() < 0.05
        True
    """

    def __init__(
        self,
        game: pyspiel.Game | GameTree,
        *,
        sampled: bool = True,
        seed: int | None = None,
        keep_device: bool = True,
        memory_budget: int = defaults.MEMORY_BUDGET,
        minimizer: MinimizerClass | None = None,
        concept: str = "efce",
    ) -> None:
        if seed is not None:
            seed = check_count("seed", seed)
        options = SolverOptions(
            regret_matching="vanilla",
            alternating_updates=False,
            averaging_power=0,
            keep_device=keep_device,
            memory_budget=memory_budget,
            sampling_key=sampling_key(seed) if check_flag("sampled", sampled) else NO_SAMPLING,
            seed=None if sampled else seed,
            minimizer=minimizer,
            concept=concept,
        ).checked()
        self._dynamics = Dynamics(GameTree.from_game(game), options)
