"""What runs, and when. A stage is skipped once the judge is satisfied, or the budget is spent."""

import functools

from efce_spiel.errors import GameTooLargeError
from efce_spiel.search.budget import DEFAULT_WORK
from efce_spiel.search.methods import dynamics, lemke, local_search, minimax
from efce_spiel.search.methods.column_generation import ColumnGeneration
from efce_spiel.search.methods.elimination import find_ladder
from efce_spiel.search.methods.foresight import foresee
from efce_spiel.search.methods.graph_learning import learn_on_graph
from efce_spiel.search.methods.graph_program import GraphProgram, bound_by_cce
from efce_spiel.search.methods.independent_play import independent_plays
from efce_spiel.search.methods.relaxation import Relaxation
from efce_spiel.search.methods.steering import steer
from efce_spiel.search.offers import in_turns
from efce_spiel.search.programs.priced_graph import PricedGraph, build_graph
from efce_spiel.search.running import Search

# The most entries that a plan graph may have unless it is narrow: to solve on, and to price on.
SMALL_GRAPH = 2**20
LARGE_GRAPH = 2**25
# The sizes of programs (see `programs.solving`) that take a moment, and about half a minute.
SMALL_PROGRAM = 1e8
LARGE_PROGRAM = 1e10
HEAD_START = DEFAULT_WORK / 10  # A few seconds.

Relaxed = tuple[Relaxation, ColumnGeneration]


def search_for_best(search: Search, method: str = "auto") -> None:
    """The stages of `optimal_efce`."""
    problem, budget = search.problem, search.budget
    graph = relaxed = None
    search.may_steer = method != "programs"
    search.make("fractions", search.judge.read_small_game)
    if method != "steering":
        search.run("dynamics", dynamics.play_briefly(problem, budget, search.seed))
    search.run("foresight", foresee(problem))
    if method != "steering":
        solve_special_cases(search)
        graph = solve_on_graph(search, SMALL_GRAPH)
        if graph is not None and graph.is_narrow:  # The relaxation would be no smaller.
            search.run("coarser bound", bound_by_cce(problem, budget, LARGE_PROGRAM / 10))
        else:
            relaxed = relax_and_generate(search)
    if method == "programs" and graph is None and relaxed is None and not search.is_over:
        raise GameTooLargeError(
            f"The linear programs of {problem.tree.name} are too large. Leave out "
            'method="programs" to steer instead.'
        )
    learn(search, method, graph, relaxed)
    prefer_one_member(search)


def search_for_any(search: Search) -> None:
    """The stages of `find_efce`."""
    if search.judge.best is not None:
        return
    problem, budget, seed = search.problem.without_objective(), search.budget, search.seed
    with search.until(lambda: search.judge.best is not None):
        play = dynamics.Play(problem, budget, seed)
        search.run("dynamics", dynamics.play_while_gaining(play))
        learners = [dynamics.play_until_stalled(play)]
        if problem.tree.payoffs.is_local:
            solve_duel(search)
            if lemke.can_pivot(problem):
                search.run("pivoting", lemke.follow_paths(problem, budget, play.played, seed))
            with search.for_work(SMALL_PROGRAM / 6):  # They may yet be quicker than a program.
                search.run("dynamics", learners[0])
            graph = search.make("plan graph", build_graph, problem, budget, SMALL_GRAPH, False)
            if graph is not None:
                solve_in_floats(search, graph, SMALL_PROGRAM)
            if search.may_steer:
                learners.append(steer(problem, budget, seed, search.judge))
        search.run("learning", in_turns(learners, budget))
    if search.judge.best is None and play.fallback is not None:
        with search.attempt("dynamics"):
            search.judge.consider(play.fallback)


def solve_special_cases(search: Search) -> None:
    """A duel, an objective that is constant, or a team."""
    problem = search.problem
    solve_duel(search)
    if search.judge.is_constant:
        search_for_any(search)
    if search.make("local search", local_search.is_for_a_team, problem):
        climbing = local_search.climb_as_team(problem, search.budget, search.seed, least_rounds=1)
        search.run("local search", climbing)


def solve_duel(search: Search) -> None:
    """The minimax program, if it applies."""
    if program := search.make("minimax", minimax.pose, search.problem, search.budget):
        search.run("minimax", program.solve())
        if search.judge.needs_fractions:
            search.run_exactly("minimax", program.solve_exactly)


def solve_on_graph(
    search: Search, max_entries: int, size: float = SMALL_PROGRAM
) -> PricedGraph | None:
    """The program on the plan graph. Returns the graph, if it could be built."""
    graph = search.make("plan graph", build_graph, search.problem, search.budget, max_entries)
    program = graph and solve_in_floats(search, graph, LARGE_PROGRAM if graph.is_narrow else size)
    if program and search.judge.needs_fractions:
        secure_some_device(search)  # Exact pivots may take the rest of the budget.
        search.run_exactly("program", program.solve_exactly)
    return graph


def solve_in_floats(search: Search, graph: PricedGraph, size: float) -> GraphProgram | None:
    """Returns the program, if it is within `size` and may gain from an exact solve."""
    problem, budget, judge = search.problem, search.budget, search.judge
    ladder = search.make("elimination", find_ladder, problem, budget) if judge.can_check else None
    program = search.make("program", GraphProgram.pose, problem, budget, graph, size, ladder)
    if program is None:
        return None
    search.run("program", program.solve())
    if ladder is not None:  # No float can hold its multipliers.
        search.run_exactly("program", program.solve_exactly)
        return None
    with search.until(lambda: judge.seems_settled):
        search.run("program, refined", program.refine())
    return program


def secure_some_device(search: Search) -> None:
    """A short search for any equilibrium, if none is in hand and any would meet the floors."""
    if not len(search.problem.objective.floors):
        with search.for_work(HEAD_START):
            search_for_any(search)


def relax_and_generate(search: Search) -> Relaxed | None:
    """A bound, and then a device that leans on it. Returns None if the relaxation is too large."""
    problem, budget = search.problem, search.budget
    relaxation = search.make("relaxation", Relaxation.pose, problem, budget, LARGE_PROGRAM)
    if relaxation is None:
        return None
    search.run("relaxation", relaxation.solve())
    generation = ColumnGeneration(problem, budget, search.seed)
    with search.for_work(HEAD_START / 2):
        search.run("column generation", generation.run(search.judge))
    _finish_in_fractions(search, (relaxation, generation), None)
    return relaxation, generation


def learn(search: Search, method: str, graph: PricedGraph | None, relaxed: Relaxed | None) -> None:
    """All that may go on for long takes turns. What needs no graph has a head start."""
    problem, budget, judge = search.problem, search.budget, search.judge
    learners = []
    if search.make("local search", local_search.is_for_a_team, problem):
        learners.append(local_search.climb_as_team(problem, budget, search.seed))
    elif method != "programs":
        learners.append(steer(problem, budget, search.seed, judge))
    with search.until(lambda: judge.meets_bound):
        with search.for_work(HEAD_START):
            generating = [relaxed[1].run(judge)] if relaxed else []
            search.run("learning", in_turns(learners + generating, budget))
        if method == "auto":
            secure_some_device(search)  # In case the learners land nowhere.
        if relaxed:
            graph = search.make("plan graph", build_graph, problem, budget, LARGE_GRAPH)
        on_graph = [learn_on_graph(problem, budget, graph)] if graph else []
        generating = [relaxed[1].run(judge, graph)] if relaxed else []
        proving = in_turns(generating + on_graph, budget)  # They share a half.
        search.run("learning", in_turns([*learners, proving], budget))
    with search.for_work(2 * HEAD_START):  # The best value is in hand, but no exact device yet.
        search.run("learning", in_turns(generating + learners, budget))
    if relaxed:
        _finish_in_fractions(search, relaxed, graph)
        if judge.meets_bound and judge.needs_fractions:
            solve_on_graph(search, LARGE_GRAPH, LARGE_PROGRAM)


def _finish_in_fractions(search: Search, relaxed: Relaxed, graph: PricedGraph | None) -> None:
    judge = search.judge
    relaxation, generation = relaxed
    if judge.meets_bound and judge.can_check:
        search.run_exactly("relaxation", relaxation.solve_exactly)
        search.run_exactly(
            "master program", functools.partial(generation.solve_exactly, graph=graph)
        )


def prefer_one_member(search: Search) -> None:
    """Nobody should conclude that correlation is needed where it is not."""
    judge = search.judge
    if judge.best is not None and not search.budget.deadline.has_passed:
        with search.attempt("independent play"):
            plays = independent_plays(judge.best, search.budget, search.seed)
            if not any(map(judge.prefer, plays)):
                judge.peel()
