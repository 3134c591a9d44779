"""Narrows `optimal_efce` down to one *route*: some of its stages, after foresight.

This is the one place in the benchmarks that reaches into the search. The tests use it too.
"""

import contextlib
from collections.abc import Callable, Iterator
from unittest import mock

from efce_spiel.search import optimum, stages
from efce_spiel.search.methods.foresight import foresee
from efce_spiel.search.programs.priced_graph import build_graph
from efce_spiel.search.running import Search


def _learn_on_graph(search: Search) -> None:
    arguments = (search.problem, search.budget, stages.LARGE_GRAPH)
    if graph := search.make("plan graph", build_graph, *arguments):
        stages.learn(search, "programs", graph, None)


def _generate_columns(search: Search) -> None:
    stages.learn(search, "programs", None, stages.relax_and_generate(search))


ROUTES: dict[str, Callable[[Search], object]] = {
    "special cases": stages.solve_special_cases,
    "program": lambda search: stages.solve_on_graph(search, stages.LARGE_GRAPH),
    "column generation": _generate_columns,
    "learning on the graph": _learn_on_graph,
    "steering": lambda search: stages.learn(search, "steering", None, None),
}


@contextlib.contextmanager
def only(route: str) -> Iterator[None]:
    """A context in which `optimal_efce` takes this route, and no other."""

    def search_for_best(search: Search, _: str) -> None:
        search.make("fractions", search.judge.read_small_game)
        search.run("foresight", foresee(search.problem))
        ROUTES[route](search)

    with mock.patch.object(optimum, "search_for_best", search_for_best):
        yield
