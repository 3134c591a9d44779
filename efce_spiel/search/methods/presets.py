"""Which methods each call uses, and their shares of the work.

Those that need SciPy are imported only when their turn comes, so a quick search never loads it.
"""

import functools
import importlib
from collections.abc import Callable

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import GameTooLargeError
from efce_spiel.search import tuning
from efce_spiel.search.methods.correction.finishing import correct_misses
from efce_spiel.search.methods.dynamics import play_dynamics, probe_uniform_play
from efce_spiel.search.methods.foresight import bound_with_foresight
from efce_spiel.search.methods.lemke import follow_paths
from efce_spiel.search.methods.steering.restarts import steer
from efce_spiel.search.problem import Problem
from efce_spiel.search.schedule import WAIT, Method, Request, Search, Steps
from efce_spiel.sequence_form.plan_graph.building import GraphBuilder


def methods_for(problem: Problem, choice: str = "auto") -> list[Method]:
    """The methods that apply to a problem, of those that `optimal_efce`'s `method` allows."""
    is_posed = problem.has_objective or len(problem.scaled.floored) > 0
    shares = tuning.OPTIMUM_SHARES if is_posed else tuning.FINDING_SHARES
    dynamics = [Method(play_dynamics, shares.dynamics)]
    if not is_posed:
        dynamics.append(Method(probe_uniform_play, shares.dynamics))
    if not problem.game.tree.payoffs.is_local:
        return dynamics

    foresight = [Method(bound_with_foresight, shares.graph)]
    steering = [
        *(
            Method(functools.partial(steer, size=size), share)
            for size, share in shares.steering.items()
        ),
        Method(correct_misses, shares.correction),
    ]
    exact_share = shares.graph * (tuning.NORMAL_FORM_LEAD if problem.game.is_normal_form else 1)
    programs = [
        Method(_build_graph, exact_share),
        Method(_solve_on_graph, exact_share),
        Method(_learn_on_graph, shares.learning),
        Method(_generate_columns, shares.generation),
    ]
    if is_posed:
        programs.append(Method(_relax, shares.generation))
    if choice == "steering":
        return foresight + steering
    if problem.game.is_duel:
        return dynamics + foresight + [Method(_solve_minimax, tuning.SPECIAL_SHARE)]
    if choice == "programs":
        _require_room(problem)
        return dynamics + foresight + programs
    if problem.is_for_a_team:
        return dynamics + foresight + programs + [Method(_climb_as_team, tuning.SPECIAL_SHARE)]
    return dynamics + foresight + programs + steering + [Method(follow_paths, shares.pivoting)]


def _require_room(problem: Problem) -> None:
    if _monomials(problem) > tuning.MAX_MONOMIALS:
        raise GameTooLargeError(
            f"A proof for {problem.game.tree.name} needs a linear program of more than "
            f'{tuning.MAX_MONOMIALS:,} entries. Leave out method="programs" to steer instead.'
        )


def _monomials(problem: Problem) -> float:
    """About how many there are in the constraints: one for each payoff and trigger above it."""
    tree = problem.game.tree
    triggers = sum(player.num_cells / player.num_sequences + 1 for player in tree.players)
    return tree.payoffs.num_terminals * triggers


def _prepare(search: Search) -> Steps:
    """Asks for the work of making the constraints. If they are too large, it waits for ever."""
    workspace = search.workspace
    tree = search.problem.game.tree
    monomials = _monomials(search.problem)
    while monomials > tuning.MAX_MONOMIALS or workspace.ruled_out is None:
        yield WAIT
    work = tuning.WORK_PER_MONOMIAL * (monomials + tree.forest.cell_bounds[-1])
    is_gaining = work < tuning.SLIGHT_WORK or not _starts_broad(tree)
    yield Request(work + tuning.WORK_PER_PROGRAM, is_gaining)


def _starts_broad(tree: GameTree) -> bool:
    """Whether even the graph of the terminals alone shows early signs of exploding."""
    products = tree.payoffs.table().sequences
    builder = GraphBuilder(tree.forest, products)
    for _ in range(tuning.FIRST_PASSES):
        builder.advance(len(products))
    return builder.breadth > tuning.MODEST_BREADTH


def _await_graph(search: Search) -> Steps:
    while search.workspace.graph is None:
        yield WAIT


def _await_broad_graph(search: Search) -> Steps:
    """On a narrow graph, the exact program is no larger than these others would be."""
    while not search.workspace.is_broad:
        yield WAIT


def _await_turn(search: Search) -> Steps:
    yield Request(tuning.WORK_PER_PROGRAM)


def _after(prelude: Callable[[Search], Steps], module: str, name: str) -> Callable[[Search], Steps]:
    """The method `name` of a module in this package, which is imported after `prelude`."""

    def start(search: Search) -> Steps:
        yield from prelude(search)
        yield from getattr(importlib.import_module(f"{__package__}.{module}"), name)(search)

    return start


_build_graph = _after(_prepare, "graph.building", "build_graph")
_solve_on_graph = _after(_await_graph, "graph.program", "solve_on_graph")
_learn_on_graph = _after(_await_graph, "graph.learning", "learn_on_graph")
_generate_columns = _after(_await_broad_graph, "programs.generation", "generate_columns")
_relax = _after(_await_broad_graph, "programs.relaxation", "relax")
_solve_minimax = _after(_await_turn, "programs.minimax", "solve_minimax")
_climb_as_team = _after(_await_turn, "programs.team", "climb_as_team")
