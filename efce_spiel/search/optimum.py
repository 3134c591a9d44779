"""`optimal_efce`, and what it returns."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np
import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.certificate import Certificate
from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.certificates.rounding import Rounding
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.result import Result
from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.runtime.salvage import leaving_best_on_error
from efce_spiel.search import arguments
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.findings import Findings
from efce_spiel.search.history import History, NearMiss
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.optimization import Optimization, read_game
from efce_spiel.search.problem import Function, Problem, TerminalFunction
from efce_spiel.search.proof.verifier import Verifier
from efce_spiel.search.running import Search
from efce_spiel.text import label


class AboveBoundWarning(UserWarning):
    """The only device that was found is worth more than any exact equilibrium can be."""


class _Evidence(NamedTuple):
    """What an `Optimum` keeps to certify itself with. The graph and the programs are too large."""

    problem: Problem
    seed: int
    multipliers: Multipliers  # Those of the best bound, without their graph.
    had_graph: bool


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Result):
    """What `optimal_efce` found: a `Result`, with an objective and a bound on it.

    Attributes:
        device: the best equilibrium found; None if none was found within the tolerance.
        value: its objective; -inf without a device.
        upper_bound: no exact equilibrium of the concept that meets the floors has a greater
            objective. It is -inf if there is none.
        optimal: whether the checker has proved, in fractions, that the best exact equilibrium is
            worth `value`.
        report: `evaluate(device)`, without the gains of any committed player; None without a
            device.
        committed: the numbers of the players who obey whatever they are told.
        concept: "efce", "efcce" or "cce".
        seconds: the time that the call took, leaving out any compiling.
        method: what found the device: "linear program", "learning on the graph", "column
            generation", "steering", "dynamics", "local search" or "Lemke's pivoting". None
            without a device.
        tolerance: the concept's distance that the device was held to, in the game's units.
        infeasible: whether it has proved that no equilibrium meets the floors of `at_least`.
        steps: the iterations of steering or on the graph, the batches of the dynamics, and the
            rounds of the programs, that were taken.
        stopped_by: "proof", "converged", "no progress", "default budget", "max_seconds",
            "max_steps" or "interrupt"; or "rounding" if value and bound meet, but floating point
            hides some of the incentives.
        history: a `SearchPoint` for the best device of each round.
        near_miss: a device that met the floors and was beyond the tolerance, if there is no other,
            or if it is better by more than its distance is likely to buy. Otherwise None.
        converged: whether the value meets the bound, or the floors are refuted, in floating point
            at least. It is true of every proof, and is itself none.
    """

    report: Report | None  # type: ignore[assignment]
    value: float
    upper_bound: float
    optimal: bool
    infeasible: bool
    committed: tuple[int, ...]
    tolerance: float
    steps: int
    near_miss: NearMiss | None
    _evidence: Certificate | _Evidence | None

    def certify(self, max_seconds: float | None = None) -> Certificate:
        """States the result in exact fractions, as the checker confirms it.

        Args:
            max_seconds: limits the search for a proof, if there is none at hand. Without a proof,
                the device and the bound are rounded. Checking those is not cut short.

        Returns:
            A certificate. Its `is_proof` says whether it proves the optimum.

        Raises:
            InvalidInputError: there is nothing to certify.

        Example:
            >>> from efce_spiel import game_from_arrays, optimal_efce
            >>> chicken = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])
            >>> certificate = optimal_efce(chicken).certify()
            >>> certificate.value, certificate.is_proof
            (Fraction(21, 2), True)
        """
        budget = Budget(max_seconds)
        if isinstance(self._evidence, Certificate):
            return self._evidence
        if self._evidence is None:
            raise InvalidInputError(
                "This Optimum does not hold its question, since time ran out before its objective "
                "was known. Call optimal_efce again."
            )
        problem, seed, multipliers, had_graph = self._evidence
        exact = ExactGame(problem.tree)
        if self.stopped_by in ("converged", "rounding"):
            search = Search(problem.afresh(), budget, seed)
            if self.device is not None:  # It is often simpler than what a program would give.
                found = CorrelationDevice(problem.tree, self.device.members)
                search.run("measuring", iter([Findings("", [measure(search.problem, found)])]))
            again = Optimization(search, exact, prove=True)
            again.run()
            if again.proof is not None and again.is_proved:
                return again.proof.verifier.certificate()

        exact.game.tick = lambda: None
        verifier = Verifier(problem, exact)
        rounding = Rounding(is_simple=False)
        bound = verifier.rounded(multipliers, rounding)
        verifier.consider_bound(bound | {"shifts": None} if had_graph else bound)
        if self.device is not None:
            verifier.consider_device(rounding.device(exact, self.device))
        return verifier.certificate()

    @property
    def caveat(self) -> str:
        """A sentence or two if the search has not converged. Otherwise empty."""
        if self.converged:
            return ""
        sentences = [self._verdict()]
        if self.device is None:
            sentences.append("No equilibrium was found within the tolerance.")
        elif self.value < self.upper_bound:
            sentences.append(f"An equilibrium may be worth up to {self.upper_bound:.8g}.")
        if self.value > self.upper_bound:
            sentences.append(
                f"The value {self.value:.8g} is above the upper bound {self.upper_bound:.8g}: the "
                "device is within the tolerance, but no exact equilibrium is that good."
            )
        if self.near_miss is not None:
            sentences.append(
                f"near_miss.device reaches {self.near_miss.value:.6g}, at a distance of "
                f"{self.near_miss.distance:.3g} where `tolerance` is {self.tolerance:.3g}."
            )
        return " ".join(sentences)

    def _verdict(self) -> str:
        concept = self.concept.upper()
        if self.infeasible:
            return f"Proved infeasible: no {concept} meets the floors of `at_least`."
        if self.optimal:
            return "Proved optimal: the checker has confirmed the optimum, in exact fractions."
        if not self.converged:
            return "NOT converged."
        if self.device is None:
            return f"Converged, without a proof: in floating point, no {concept} meets the floors."
        return "Converged, without a proof: in floating point, the value meets the bound."

    def _own_facts(self) -> dict[str, object]:
        proved = "infeasible" if self.device is None else "optimal"
        names = ("concept", "tolerance", "value", "upper_bound", "converged", proved)
        facts = {name: getattr(self, name) for name in names}
        if self.committed:
            facts["committed"] = ", ".join(label(self.player_names[i]) for i in self.committed)
        return facts


def optimal_efce(
    game: pyspiel.Game | GameTree,
    weights: Iterable[float] | None = None,
    concept: str = "efce",
    max_seconds: float | None = None,
    *,
    tolerance: float | None = None,
    objective: str | TerminalFunction | None = None,
    at_least: Iterable[float | None] | None = None,
    committed: arguments.Players = (),
    seed: int = 0,
    progress: bool | None = None,
    method: str = "auto",
    max_steps: int | None = None,
    prove: bool | None = None,
) -> Optimum:
    """Finds the equilibrium with the greatest weighted sum of values, or another objective.

    A search in floating point finds a device and an upper bound, and has *converged* when the two
    meet. The checker is then asked to prove that in exact fractions. docs/optimize.md says which
    games get which kind of answer.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        weights: one for each player, all 1 by default. Negative ones find the worst equilibrium.
        concept: "efce", "efcce" or "cce"; or "ce" if each player moves once, blind.
        max_seconds: when to return the best found so far. Walking the game and compiling count
            towards it, but are not cut short. With no budget at all, the search ends after about a
            minute's work, or sooner if it stops improving.
        tolerance: the concept's distance that is allowed, in the game's units, and how far a value
            may be below its floor. By default it is 1e-7 of the largest of the `payoff_scales`,
            and no player's part of it may exceed 1e-6 of that player's own scale.
        objective: "welfare" or "sum" for the weighted sum. In place of `weights`, "maxmin" for the
            lowest of the players' values; or a function that takes a terminal state and returns a
            number, whose mean is maximised.
        at_least: a floor for each player's value, or None to leave that player free.
        committed: the players, by number or name, who obey whatever they are told. Only the others
            must not gain by disobeying.
        seed: fixes the random choices. The same seed and number of steps give the same result.
        progress: whether to show a bar; by default, on a terminal.
        method: "auto" runs every stage. "programs" leaves out steering, and "steering" all that
            could prove much.
        max_steps: a budget in steps. Unlike one in seconds, it is repeatable.
        prove: by default a proof is tried in a game of up to 100,000 nodes, and gets about a
            quarter of a minute once the search has converged. True tries at any size, until
            `max_seconds` or for about five minutes. False never tries.

    Returns:
        The best equilibrium found, and a bound on all others.

    Raises:
        InvalidInputError: an argument makes no sense, or the payoffs are on a cluster.
        GameTooLargeError: there is not enough memory for any stage.
        KeyboardInterrupt: on Ctrl-C. Its attribute `best` is the `Optimum` so far, or None.

    Warns:
        AboveBoundWarning: the only device that was found has a value above the upper bound.

    Example:
        >>> from efce_spiel import game_from_arrays, optimal_efce
        >>> chicken = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])
        >>> best = optimal_efce(chicken)
        >>> round(best.value, 6), best.optimal
        (10.5, True)
        >>> optimal_efce(chicken, at_least=[6, 6]).infeasible
        True
    """
    budget = Budget(max_seconds, max_steps)
    stopwatch = Stopwatch()
    arguments.check_concept(concept)
    arguments.check_choice("method", method, defaults.SEARCH_METHODS)
    arguments.check_objective(objective, weights)
    seed, prove, tolerance = arguments.checked_options(seed, prove, tolerance)

    with leaving_best_on_error(lambda: None):
        tree = GameTree.from_game(game, progress=progress)
        arguments.check_is_local(tree)
        as_read, exact = read_game(tree, prove)
    problem = arguments.pose(as_read, concept, weights, objective, at_least, tolerance, committed)
    search = Search(problem, budget, seed, method)
    optimization = Optimization(search, exact, prove)
    history = History(search, stopwatch, tree)
    search.on_findings = history.note
    with (
        search.showing("Searching", progress),
        leaving_best_on_error(lambda: _summary(optimization, history, "interrupt")),
    ):
        if callable(objective):
            with search.attempt("objective"):
                function = arguments.checked_function(objective)
                problem.function = Function.tabulate(tree, function, budget.check)
        if problem.is_complete:
            optimization.run()

    if optimization.converged:
        stopped_by = "proof" if optimization.is_proved else "converged"
    else:
        search.require_some_result()
        stopped_by = "rounding" if search.incumbent.is_settled else search.stopped_by
    optimum = _summary(optimization, history, stopped_by)
    if optimum.value > optimum.upper_bound:
        warnings.warn(f"{optimum.caveat} {optimum.advice}", AboveBoundWarning, stacklevel=2)
    return optimum


def _summary(optimization: Optimization, history: History, stopped_by: str) -> Optimum:
    search = optimization.search
    best = optimization.best
    target = search.problem.target if best is None else best.target
    device, report = (None, None) if best is None else history.on_given_tree(best)
    return Optimum(
        device=device,
        value=optimization.value,
        upper_bound=optimization.upper_bound,
        converged=optimization.converged,
        optimal=optimization.is_proved and best is not None,
        infeasible=optimization.is_proved and best is None,
        report=report,
        concept=search.problem.concept.value,
        committed=search.problem.committed,
        method=None if best is None else best.method,
        tolerance=cast(float, target.efce_dist),
        steps=search.budget.steps,
        stopped_by=stopped_by,
        history=history.points,
        iterations=search.budget.iterations,
        target=target,
        player_names=search.problem.tree.player_names,
        near_miss=None if optimization.is_proved else history.near_miss(),
        _evidence=_evidence_of(optimization),
        seconds=history.stopwatch.elapsed,
    )


def _evidence_of(optimization: Optimization) -> Certificate | _Evidence | None:
    search = optimization.search
    if optimization.proof is not None and optimization.is_proved:
        return optimization.proof.verifier.certificate()
    if not search.problem.is_complete:
        return None
    multipliers = search.incumbent.multipliers
    if multipliers is None:
        multipliers = Multipliers(np.eye(len(search.problem.objective.rows))[0])
    had_graph = multipliers.graph is not None
    kept = multipliers._replace(graph=None)
    return _Evidence(search.problem.afresh(), search.seed, kept, had_graph)
