"""What runs, and when. A stage is skipped once the search is settled, or the budget is spent."""

from efce_spiel.errors import GameTooLargeError
from efce_spiel.search.budget import DEFAULT_WORK
from efce_spiel.search.findings import in_turns
from efce_spiel.search.methods import cfr_race, dynamics, lemke, local_search, normal_form
from efce_spiel.search.methods.column_generation import ColumnGeneration
from efce_spiel.search.methods.elimination import iterated_dominance
from efce_spiel.search.methods.graph_learning import learn_on_graph
from efce_spiel.search.methods.graph_program import GraphProgram, bound_by_cce, graph_of
from efce_spiel.search.methods.independent_play import independent_plays
from efce_spiel.search.methods.perfect_information import bound_by_perfect_information
from efce_spiel.search.methods.relaxation import Relaxation
from efce_spiel.search.methods.steering import steer
from efce_spiel.search.methods.zero_sum import ZeroSum
from efce_spiel.search.programs.priced_graph import PricedGraph
from efce_spiel.search.running import Search

# The most entries that a plan graph may have unless it is narrow: to solve on, and to price on.
SMALL_GRAPH = 2**20
LARGE_GRAPH = 2**25
# The sizes of programs (see `programs.solving`) that take a moment, and about half a minute.
SMALL_PROGRAM = 1e8
LARGE_PROGRAM = 1e10
HEAD_START = DEFAULT_WORK / 10  # A few seconds.


def solve_by_programs(search: Search) -> None:
    """The first stages of `optimal_efce`, which end soon."""
    problem, budget = search.problem, search.budget
    if search.method != "steering":
        search.run("dynamics", dynamics.play_briefly(problem, budget, search.seed))
    search.run("perfect information", bound_by_perfect_information(problem))
    if search.method == "steering":
        return
    solve_special_cases(search)
    solve_on_graph(search, SMALL_GRAPH)
    graph = problem.made.get(PricedGraph)
    if graph is not None and graph.is_narrow:  # The relaxation would be no smaller.
        search.run("coarser bound", bound_by_cce(problem, budget, LARGE_PROGRAM / 10))
    elif solve_relaxation(search):
        with search.for_work(HEAD_START / 2):
            generate_columns(search)
    elif graph is None and search.method == "programs" and not search.is_over:
        raise GameTooLargeError(
            f"The linear programs of {problem.tree.name} are too large. Leave out "
            'method="programs" to steer instead.'
        )


def search_for_any(search: Search) -> None:
    """The stages of `find_efce`."""
    if search.incumbent.best is not None:
        return
    problem, budget, seed = search.problem.without_objective(), search.budget, search.seed
    with search.until(lambda: search.incumbent.best is not None):
        play: dynamics.Learning = dynamics.Play(problem, budget, seed, problem.concept)
        if search.make("dynamics", cfr_race.is_zero_sum, problem.tree):
            play = cfr_race.Race(problem, budget, seed)
        search.run("dynamics", dynamics.play_while_gaining(play))
        learners = [dynamics.play_until_stalled(play)]
        if problem.tree.payoffs.is_local:
            solve_zero_sum(search)
            if lemke.can_pivot(problem):
                search.run("pivoting", lemke.follow_paths(problem, budget, play.played, seed))
            with search.for_work(SMALL_PROGRAM / 6):  # They may yet be quicker than a program.
                search.run("dynamics", learners[0])
            # A long chain of dominance stalls every learner, and leaves little of a large graph.
            is_small = problem.size <= SMALL_GRAPH
            has_dominance = is_small and bool(
                search.make("elimination", iterated_dominance, problem, budget)
            )
            graph = search.make("plan graph", graph_of, problem, budget, SMALL_GRAPH, has_dominance)
            if graph is not None:
                solve_program(search, graph, LARGE_PROGRAM if has_dominance else SMALL_PROGRAM)
            if search.method != "programs":
                learners.append(steer(problem, budget, seed, search.incumbent))
        search.run("learning", in_turns(learners, budget))
    if search.incumbent.best is None and play.fallback is not None:
        with search.attempt("dynamics"):
            search.incumbent.consider(play.fallback)


def solve_special_cases(search: Search) -> None:
    """A two-player zero-sum game, common payoffs, normal form, or a constant objective."""
    problem = search.problem
    solve_zero_sum(search)
    if search.make("local search", local_search.is_for_a_team, problem):
        climbing = local_search.climb_as_team(problem, search.budget, search.seed, least_rounds=1)
        search.run("local search", climbing)
    search.run("program", normal_form.solve(problem, search.budget))
    if search.incumbent.is_constant:
        search_for_any(search)


def solve_zero_sum(search: Search) -> None:
    """The minimax program, if it applies."""
    if ZeroSum in search.programs:
        return
    if program := search.make("minimax", ZeroSum.pose, search.problem, search.budget):
        search.programs[ZeroSum] = program
        search.run("minimax", program.solve())


def solve_on_graph(search: Search, max_entries: int, size: float = SMALL_PROGRAM) -> None:
    """The program on the plan graph, if that can be built. A narrow graph's may exceed `size`."""
    if graph := search.make("plan graph", graph_of, search.problem, search.budget, max_entries):
        solve_program(search, graph, LARGE_PROGRAM if graph.is_narrow else size)


def solve_program(search: Search, graph: PricedGraph, size: float) -> None:
    """The program on a plan graph, if it is within `size`."""
    problem, budget = search.problem, search.budget
    if GraphProgram not in search.programs:
        dominance = search.make("elimination", iterated_dominance, problem, budget)
        program = search.make("program", GraphProgram.pose, problem, budget, graph, size, dominance)
        if program is None:
            return
        search.programs[GraphProgram] = program
        search.run("program", program.solve())
    with search.until(lambda: search.incumbent.is_settled):
        search.run("program, refined", search.programs[GraphProgram].refine())


def secure_some_device(search: Search) -> None:
    """A short search for any equilibrium, if none is in hand and any would meet the floors."""
    if not len(search.problem.objective.floors):
        with search.for_work(HEAD_START):
            search_for_any(search)


def solve_relaxation(search: Search) -> bool:
    """A bound for a game whose graph is too large. Returns False if the relaxation is, too."""
    if Relaxation not in search.programs:
        problem, budget = search.problem, search.budget
        if relaxation := search.make("relaxation", Relaxation.pose, problem, budget, LARGE_PROGRAM):
            search.programs[Relaxation] = relaxation
            search.run("relaxation", relaxation.solve())
    return Relaxation in search.programs


def generate_columns(search: Search) -> None:
    """A device that leans on the best bound. A second call goes on from the first."""
    fresh = ColumnGeneration(search.problem, search.budget, search.seed)
    generation = search.programs.setdefault(ColumnGeneration, fresh)
    search.run("column generation", generation.run(search.incumbent))


def learn(search: Search) -> None:
    """All that may go on for long takes turns. What needs no graph has a head start."""
    problem, budget, incumbent = search.problem, search.budget, search.incumbent
    graph = problem.made.get(PricedGraph) if search.method != "steering" else None
    generation = search.programs.get(ColumnGeneration)
    learners = []
    if search.make("local search", local_search.is_for_a_team, problem):
        learners.append(local_search.climb_as_team(problem, budget, search.seed))
    elif search.method != "programs":
        learners.append(steer(problem, budget, search.seed, incumbent))
    with search.until(lambda: incumbent.meets_bound):
        with search.for_work(HEAD_START):
            generating = [generation.run(incumbent)] if generation else []
            search.run("learning", in_turns(learners + generating, budget))
        if search.method == "auto":
            secure_some_device(search)  # In case the learners land nowhere.
        if generation:
            graph = search.make("plan graph", graph_of, problem, budget, LARGE_GRAPH)
        on_graph = [learn_on_graph(problem, budget, graph)] if graph else []
        generating = [generation.run(incumbent, graph)] if generation else []
        bounding = in_turns(generating + on_graph, budget)  # They share a half.
        search.run("learning", in_turns([*learners, bounding], budget))
    with search.for_work(2 * HEAD_START):  # The best value is in hand, but no exact device yet.
        search.run("learning", in_turns(generating + learners, budget))
    if generation and incumbent.meets_bound:
        solve_on_graph(search, LARGE_GRAPH, LARGE_PROGRAM)


def prefer_one_member(search: Search) -> None:
    """Nobody should conclude that correlation is needed where it is not."""
    incumbent = search.incumbent
    if incumbent.best is not None and not search.budget.deadline.has_passed:
        with search.attempt("independent play"):
            plays = independent_plays(incumbent.best, search.budget, search.seed)
            if not any(map(incumbent.prefer, plays)):
                incumbent.peel()
