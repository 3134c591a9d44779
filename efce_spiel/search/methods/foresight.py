"""Bounds from passes over the game. No device beats obedient players who see everything."""

import numpy as np

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.methods.elimination import Elimination
from efce_spiel.search.nodes import NodeList
from efce_spiel.search.schedule import Request, Search, Steps


def bound_with_foresight(search: Search) -> Steps:
    """Bounds the objective from both sides, and leaves what it has ruled out in the workspace."""
    game = search.problem.game
    workspace = search.workspace
    if search.problem.has_objective:
        _bound_by_table(search)
    if not game.can_list_nodes or game.is_duel:
        workspace.ruled_out = np.empty((0, game.tree.num_players), np.uint32)
        return

    num_nodes = game.original.num_nodes
    yield Request(num_nodes * tuning.WORK_PER_NODE + tuning.WORK_PER_PROGRAM)
    nodes = game.nodes(search.budget.check)
    elimination = Elimination(game.tree.forest, nodes, search.problem.concept)
    work_per_step = game.tree.num_players * (
        num_nodes * tuning.WORK_PER_PASS + tuning.WORK_PER_CALL
    )
    while elimination.step():
        yield Request(work_per_step)
    _bound_by_nodes(search, nodes, elimination.is_ruled_out)
    workspace.ruled_out = elimination.products
    if (profile := elimination.only_play()) is not None:
        search.judge.offer(
            [Candidate.of("", game.tree, (np.ones(1), profile[None]))], "elimination"
        )


def _bound_by_table(search: Search) -> None:
    """Each row of the table counts at most once. That shows when the weighted payoffs cancel."""
    problem = search.problem
    payoffs = problem.game.original.payoffs
    if problem.game.mediator_table is not None or payoffs.num_terminals > tuning.MAX_TABLE_ROWS:
        return
    parts = payoffs.table().payoffs @ problem.objective.weights[:, :-1].T
    least = parts.clip(max=0.0).sum(axis=0) + problem.objective.offsets
    most = parts.clip(min=0.0).sum(axis=0) + problem.objective.offsets
    search.judge.offer_range(least.min(), most.min())


def _bound_by_nodes(search: Search, nodes: NodeList, is_ruled_out: np.ndarray) -> None:
    def most_of_least(parts: Floats) -> float:
        """The least of several columns is at most each of them, and at most their mean."""
        columns = [*parts.T, parts.mean(axis=1)]
        return min(nodes.with_foresight(worth, is_ruled_out)[0] for worth in columns)

    objective = search.problem.objective
    parts = nodes.payoffs @ objective.weights.T + objective.offsets
    sizes = abs(nodes.payoffs) @ abs(objective.weights.T)
    search.judge.offer_size(nodes.with_foresight(sizes.max(axis=1), is_ruled_out)[0])
    doubt = ROUNDING * sizes
    least = min(-nodes.with_foresight(worth, is_ruled_out)[0] for worth in (doubt - parts).T)
    search.judge.offer_range(least, most_of_least(parts + doubt))

    floored = objective.floored
    if len(floored) and nodes.has_exact_chance:
        payoffs = nodes.payoffs[:, floored]
        floors = objective.floors[floored]
        if most_of_least(payoffs - floors + ROUNDING * (abs(payoffs) + abs(floors))) < 0:
            search.judge.offer_bound(-np.inf)
