"""Narrows `optimal_efce` down to one *route*: some of its stages, after foresight.

This is the one place in the benchmarks that reaches into the search. The tests use it too.
"""

import contextlib
from collections.abc import Callable, Iterator
from unittest import mock

from efce_spiel.search import stages
from efce_spiel.search.methods.foresight import foresee
from efce_spiel.search.methods.graph_program import graph_of
from efce_spiel.search.running import Search


def _learn_on_graph(search: Search) -> None:
    if search.make("plan graph", graph_of, search.problem, search.budget, stages.LARGE_GRAPH):
        _learn(search, "programs")


def _generate_columns(search: Search) -> None:
    if stages.solve_relaxation(search):
        stages.generate_columns(search)
        _learn(search, "programs")


def _learn(search: Search, method: str, learn: Callable[[Search], None] = stages.learn) -> None:
    search.method = method
    learn(search)


ROUTES: dict[str, Callable[[Search], object]] = {
    "special cases": stages.solve_special_cases,
    "program": lambda search: stages.solve_on_graph(search, stages.LARGE_GRAPH),
    "column generation": _generate_columns,
    "learning on the graph": _learn_on_graph,
    "steering": lambda search: _learn(search, "steering"),
}


@contextlib.contextmanager
def only(route: str) -> Iterator[None]:
    """A context in which the search of `optimal_efce` takes this route, and no other."""

    def take_route(search: Search) -> None:
        search.run("foresight", foresee(search.problem))
        ROUTES[route](search)

    with mock.patch.multiple(stages, solve_by_programs=take_route, learn=lambda search: None):
        yield
