"""Fills the cache of kernels from a child process, while its parent compiles the dynamics."""

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.targets import Target
from efce_spiel.games.sources.loading import load_game
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import alone, measure
from efce_spiel.search.problem import Objective, Problem
from efce_spiel.search.running import Search
from efce_spiel.search.stages import SMALL_GRAPH, solve_on_graph
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import uniform_profile


def warm_up(report: object) -> None:
    """Measures a device, as every solver soon will, and then finds an optimum without dynamics."""
    tree = GameTree.from_game(load_game("kuhn_poker"))
    problem = Problem(tree, Concept.EFCE, Objective.weighted_sum([1, 0]), Target(efce_dist=1e-9))
    measure(problem, alone(uniform_profile(tree.forest)))
    solve_on_graph(Search(problem, Budget(None), seed=0), SMALL_GRAPH)
