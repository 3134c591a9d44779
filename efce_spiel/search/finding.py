"""`find_efce`: a search with no objective, for which any equilibrium will do."""

from typing import cast

import numpy as np
import pyspiel

from efce_spiel import defaults
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.compression import fewest_runs
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.measuring.scales import payoff_scales
from efce_spiel.equilibrium.measuring.targets import dist_target, excess, given_target
from efce_spiel.equilibrium.result import Result, SearchPoint
from efce_spiel.errors import check_count
from efce_spiel.numerics.compiled import Stopwatch
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.salvage import leaving_best_on_error
from efce_spiel.search.arguments import check_choice
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import Candidate, alone, measure
from efce_spiel.search.findings import Findings
from efce_spiel.search.history import search_point
from efce_spiel.search.problem import Objective, Problem
from efce_spiel.search.running import Search
from efce_spiel.search.stages import search_for_any
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import uniform_profile

_FEW_MEMBERS = 16


def find_efce(
    game: pyspiel.Game | GameTree,
    *,
    concept: str = "efce",
    target_gap: float | None = None,
    target_dist: float | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Result:
    """Finds a device that is within a target of being an EFCE, for those who do not mind how.

    A small distance is all that it promises. Its values may be far from those of every exact
    equilibrium (see docs/method.md).

    Args:
        game: a `pyspiel.Game`, or a `GameTree` built before.
        concept: "efce", "efcce" or "cce". The targets are on that concept's gap and distance.
        target_gap: the `efce_gap` to reach, in the game's units.
        target_dist: the same for `efce_dist`. With neither target, each player's part of
            `efce_dist` must reach 1e-10 of that player's own `payoff_scales`.
        max_seconds: when to return the closest device so far. Walking the game and compiling count
            towards it, but are not cut short. Without it, the search ends after about a minute's
            work, or sooner if it stops improving.
        seed: fixes the start, and with it which equilibrium is found. 0 starts from uniform play,
            unless a random start does better for all. Any other seed starts at random.
        progress: whether to show a bar; by default, on a terminal.

    Returns:
        The device, its exact report, and which method gave it.

    Raises:
        InvalidInputError: an argument makes no sense.
        KeyboardInterrupt: on Ctrl-C. Its attribute `best` is the `Result` so far, or None.

    Example:
        >>> from efce_spiel import find_efce, load_game
        >>> found = find_efce(load_game("lewis_signaling"))
        >>> found.converged, found.report.values.round(6).tolist()
        (True, [1.0, 1.0])
    """
    budget = Budget(max_seconds)
    stopwatch = Stopwatch()
    target = given_target(target_gap, target_dist)
    check_choice("concept", concept, defaults.CONCEPTS)
    seed = check_count("seed", seed)
    with leaving_best_on_error(lambda: None):
        tree = GameTree.from_game(game, progress=progress)

    is_default = target is None
    target = target or dist_target(defaults.FIND_DIST * payoff_scales(tree))
    no_objective = Objective.weighted_sum([0] * tree.num_players)
    problem = Problem(tree, Concept(concept), no_objective, target)
    search = Search(problem, budget, seed, wants_best=False)
    incumbent = search.incumbent
    history: list[SearchPoint] = []

    def note(findings: Findings) -> None:
        if findings.candidates and (nearest := incumbent.best or incumbent.best_infeasible):
            point = search_point(nearest, budget, stopwatch)
            history.append(point._replace(value=float(nearest.incentives.values.sum())))
            search.figures = f"; gap {point.efce_gap:.2e}, dist {point.efce_dist:.2e}"

    def result(stopped_by: str) -> Result | None:
        incumbent.peel()
        if (nearest := incumbent.best or incumbent.best_infeasible) is None:
            return None
        smallest = _shrunk(nearest.built())
        # Rounding may have widened a default target until it means little.
        converged = incumbent.is_settled and (not is_default or smallest.is_confirmed)
        if incumbent.is_settled:
            stopped_by = "target" if converged else "rounding"
        widened = smallest.target.efce_dists
        return Result(
            device=smallest.device,
            report=smallest.report,
            converged=converged,
            seconds=stopwatch.elapsed,
            history=history,
            method=f"{nearest.method} ({nearest.part})" if nearest.part else nearest.method,
            target=smallest.target if widened is None else dist_target(np.array(widened)),
            stopped_by=stopped_by,
            iterations=budget.iterations,
            concept=concept,
            player_names=tree.player_names,
        )

    search.on_findings = note
    with (
        search.showing("Finding", progress),
        leaving_best_on_error(lambda: result("interrupt")),
    ):
        search_for_any(search)
        search.require_some_result()
        if not history:  # Even without any time, there must be a device.
            uniform = Findings(
                "uniform play", [measure(problem, alone(uniform_profile(tree.forest)))]
            )
            incumbent.consider(uniform)
            note(uniform)
        return cast(Result, result(search.stopped_by))


def _shrunk(candidate: Candidate) -> Candidate:
    """Averages runs of members into as few as leave the device about as near."""
    device = candidate.device
    if device.holds_flow or len(device) <= _FEW_MEMBERS:
        return candidate
    # A device that misses the target may be twice as far off, if that makes it smaller.
    allowed = 1.0 if candidate.is_accepted else 2 * candidate.excess
    counts = [4**power for power in range(16) if 4**power < len(device)]
    forest, concept = device.tree.forest, candidate.problem.concept
    smaller = fewest_runs(
        device,
        counts,
        lambda _, incentives: excess(candidate.target, forest, incentives, concept) <= allowed,
        Deadline(None),
    )
    if smaller is device:
        return candidate
    return measure(candidate.problem, CorrelationDevice(device.tree, smaller.members))
