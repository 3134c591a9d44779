"""`team_equilibrium`, and what it returns."""

import contextlib
import dataclasses
import functools
from typing import cast

import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.certificate import TeamCertificate
from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.certificates.rounding import Rounding
from efce_spiel.checker import CertificateError
from efce_spiel.equilibrium.device import CorrelationDevice, evaluate
from efce_spiel.equilibrium.measuring.report import Report
from efce_spiel.equilibrium.result import Result
from efce_spiel.errors import (
    GameTooLargeError,
    InvalidInputError,
)
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.runtime.garbage import garbage_collection_paused
from efce_spiel.runtime.salvage import leaving_best_on_error
from efce_spiel.search import arguments
from efce_spiel.search.budget import Budget, BudgetSpentError
from efce_spiel.search.optimization import read_game
from efce_spiel.search.teams import proof
from efce_spiel.search.teams.devices import device_of, joint_device
from efce_spiel.search.teams.sides import TeamGame
from efce_spiel.search.teams.stages import TeamSearch
from efce_spiel.text import label

_PROOF_EDGES = 50_000  # The checker goes over both graphs, in Python.


def _report(result: "TeamEquilibrium") -> Report:
    """`evaluate(device)`. It is found on first use, since a large flow's would overrun a budget."""
    return evaluate(result.device)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TeamEquilibrium(Result):
    """What `team_equilibrium` found: a `Result`, with bounds on what the team can be sure of.

    Attributes:
        team, opponents: the numbers of each side's players.
        device: both sides' joint plans, which are drawn independently of each other.
        value: the team's plan is sure of this sum of its members' values, whatever the others do.
        upper_bound: against the opponents' plan, no plan of the team is worth more.
        converged: whether the two are within `tolerance`, in floating point at least.
        optimal: whether the checker has proved, in fractions, that the two are equal.
        report: `evaluate(device)`. A player may gain by disobeying, which is no fault here.
        concept: "tmecor".
        method: what found the team's plan: "linear program", "learning on the graph", "column
            generation" or "uniform play".
        steps: the iterations of learning, and the programs, that were taken.
        stopped_by: as in an `Optimum`.
        history: a `SearchPoint` for each round. Its `distance` is that between the bounds.
    """

    device: CorrelationDevice
    report: Report = dataclasses.field(
        init=False, default=cast(Report, functools.cached_property(_report))
    )
    team: tuple[int, ...]
    opponents: tuple[int, ...]
    value: float
    upper_bound: float
    optimal: bool
    tolerance: float
    steps: int
    _evidence: TeamCertificate | tuple[CorrelationDevice, ...]

    def certify(self, max_seconds: float | None = None) -> TeamCertificate:
        """States both sides' plans in exact fractions, with what the checker finds of them.

        Args:
            max_seconds: limits the search for a proof, if there is none at hand, and then the
                check of the rounded plans. By default each gets some minutes or less.

        Returns:
            A certificate. Its `is_proof` says whether its two bounds are equal.

        Raises:
            GameTooLargeError: the checker did not find a side's best reply within that limit.
        """
        if isinstance(self._evidence, TeamCertificate):
            return self._evidence
        tree = self.device.tree
        if self.stopped_by in ("converged", "rounding"):
            again = team_equilibrium(tree, self.team, max_seconds, prove=True)
            if again.optimal:
                return again.certify()

        budget = Budget(max_seconds)
        try:
            with garbage_collection_paused():
                exact = ExactGame(tree, budget.tick)
                rounded = map(
                    functools.partial(Rounding(is_simple=False).device, exact), self._evidence
                )
                return proof.certificate_of(exact, self.team, *rounded)
        except (BudgetSpentError, CertificateError):
            raise GameTooLargeError(
                f"The checker could not find each side's best reply in {tree.name}. Give certify a "
                "larger max_seconds, or choose a smaller game."
            ) from None

    @property
    def caveat(self) -> str:
        """A sentence or two if the search has not converged. Otherwise empty."""
        return "" if self.converged else self._verdict()

    def _verdict(self) -> str:
        if self.optimal:
            return "Proved optimal: the checker has confirmed the team's value, in exact fractions."
        if self.converged:
            return "Converged, without a proof: in floating point, the value meets the bound."
        return (
            f"NOT converged. The team's plan is sure of {self.value:.8g}, and a better one may be "
            f"sure of up to {self.upper_bound:.8g}."
        )

    def _own_facts(self) -> dict[str, object]:
        sides = {
            side: ", ".join(label(self.player_names[player]) for player in getattr(self, side))
            for side in ("team", "opponents")
        }
        names = ("value", "upper_bound", "tolerance", "converged", "optimal")
        return sides | {name: getattr(self, name) for name in names}

    @property
    def _shown_report(self) -> None:
        return None


def team_equilibrium(
    game: pyspiel.Game | GameTree,
    team: arguments.Players,
    max_seconds: float | None = None,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
    max_steps: int | None = None,
    prove: bool | None = None,
) -> TeamEquilibrium:
    """Finds the joint plan that guarantees a team the most, against all others acting as one.

    The team agrees on a plan before play, cannot talk during it, and maximises the sum of its
    members' payoffs. The other players do likewise, and minimise that sum. In a game of constant
    sum this is the team-maxmin equilibrium with a coordination device, or TMECor.

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        team: some players but not all, by number or name.
        max_seconds: when to return the best found so far, as in `optimal_efce`.
        tolerance: how far apart the bounds may be, in the game's units. By default it is 1e-7 of
            the sum of the members' `payoff_scales`, or of the size of what they are paid if that
            is less.
        seed: fixes the random choices.
        progress: whether to show a bar; by default, on a terminal.
        max_steps: a budget in steps. Unlike one in seconds, it is repeatable.
        prove: by default a proof is tried in a game of up to 100,000 nodes, if the sides' plan
            graphs have up to 50,000 edges. True tries at any size, and False never.

    Returns:
        Both sides' plans, and the bounds that they guarantee.

    Raises:
        InvalidInputError: an argument makes no sense, or the payoffs are on a cluster.
        KeyboardInterrupt: on Ctrl-C. Its attribute `best` is the result so far, or None.

    Example:
        >>> from efce_spiel import load_game, team_equilibrium
        >>> best = team_equilibrium(load_game("kuhn_poker(players=3)"), team=[1, 2])
        >>> best.certify().value, best.optimal
        (Fraction(5, 132), True)
    """
    budget = Budget(max_seconds, max_steps)
    stopwatch = Stopwatch()
    seed, prove, tolerance = arguments.checked_options(seed, prove, tolerance)

    with leaving_best_on_error(lambda: None):
        tree = GameTree.from_game(game, progress=progress)
        members = _checked_team(tree, team)
        arguments.check_is_local(tree)
        as_read, exact = read_game(tree, prove)
        table = as_read.payoffs.table() if exact is None else exact.table()
        search = TeamSearch(TeamGame(tree, table, members), budget, tolerance, stopwatch)
    with (
        search.showing("Searching", progress),
        leaving_best_on_error(lambda: _summary(search, None, "interrupt")),
    ):
        search.solve(seed)
        certificate = None if exact is None else _try_proof(search, exact, prove)
        if certificate is None and search.program is not None:
            search.learn()  # Where floats have failed a small program, fractions come first.

    if certificate is not None:
        return _summary(search, certificate, "proof")
    if search.bounds.are_settled:
        return _summary(search, None, "converged" if search.bounds.have_met else "rounding")
    return _summary(search, None, search.stopped_by)


def _checked_team(tree: GameTree, team: arguments.Players) -> tuple[int, ...]:
    members = arguments.players_named(tree, team, "team")
    if not members:
        raise InvalidInputError("team is empty. List at least one player, by number or name.")
    if len(members) == tree.num_players:
        raise InvalidInputError(
            "team holds every player, so it has no opponents. Leave some out. For the best joint "
            "plan of all, call optimal_efce with every player in `committed`."
        )
    return members


def _try_proof(search: TeamSearch, exact: ExactGame, prove: bool | None) -> TeamCertificate | None:
    graphs = search.game.graphs
    edges = sum(graph.plays.shape[0] for graph in graphs)
    is_small = len(graphs) == 2 and edges <= _PROOF_EDGES
    if not (prove or (prove is None and is_small and exact.tree.num_nodes <= defaults.PROOF_NODES)):
        return None
    if search.budget.is_spent and not search.bounds.are_settled:
        return None
    exact.game.tick = search.budget.tick
    with search.budget.renewed_for_proof(is_asked_for=bool(prove)), garbage_collection_paused():
        if search.build_graphs():
            with search.attempt("proof"), contextlib.suppress(CertificateError):
                return proof.prove(search, exact)
    return None


def _summary(
    search: TeamSearch, certificate: TeamCertificate | None, stopped_by: str
) -> TeamEquilibrium:
    game, bounds = search.game, search.bounds
    strategies = bounds.strategies
    value, upper_bound = bounds.value, bounds.upper_bound
    if certificate is not None:
        value = upper_bound = float(certificate.value)
    return TeamEquilibrium(
        team=game.sides[0].players,
        opponents=game.sides[1].players,
        device=joint_device(game, strategies),
        value=value,
        upper_bound=upper_bound,
        converged=certificate is not None or bounds.have_met,
        optimal=certificate is not None,
        tolerance=bounds.tolerance,
        concept="tmecor",
        method=search.method,
        steps=search.budget.steps,
        iterations=search.budget.iterations,
        stopped_by=stopped_by,
        history=search.history,
        target=None,
        player_names=game.tree.player_names,
        _evidence=certificate or tuple(device_of(game, strategy) for strategy in strategies),
        seconds=search.stopwatch.elapsed,
    )
