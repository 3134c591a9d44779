"""Whether the search starves a method: it races against each of its routes, run alone.

The finish is to converge. Where the whole search does not, it is the value that it ends with, to
1e-4 of the payoff range. The search may take three times as long as the best route, plus a second.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

from absl import app, flags

from benchmarks import costs, harness, output
from benchmarks.games import make_game
from benchmarks.output import show_seconds
from benchmarks.route_stages import ROUTES, only
from benchmarks.searches import weights_for
from efce_spiel import GameTree, Optimum, optimal_efce

_MAX_SECONDS = flags.DEFINE_float("max_seconds", 20, "The budget of the whole search.", 0)
_NEARLY = 1e-4

_GAMES = [
    "one_move_40",
    "random_3_1_2_0",
    "random_2_2_2_20",
    "sheriff_10_3",
    "battleship_2x2_3",
    "blotto_3p_5",
    "goofspiel_3p",
    "leduc",
    "trade_comm(num_items=4)",
    "kuhn_3p",
    "first_price_2_10",
    "first_price_3_6",
    "all_pay_6_8",
    "cournot_5_8",
    "public_good_4_5",
    "double_auction_10_10",
    "kuhn_4p",
    "goofspiel_4",
]


class Race(NamedTuple):
    """The seconds to the finish: of the whole search, and of each route that got there as soon."""

    game: str
    converged: bool
    seconds: float
    routes: dict[str, float]


def run_race(name: str, max_seconds: float) -> Race:
    """A route is stopped once it has taken longer than the whole search."""
    costs.warm_up_searches()
    tree = GameTree.from_game(make_game(name))
    weights = weights_for(name, tree.game)
    whole = optimal_efce(tree, weights, max_seconds=max_seconds, progress=False, prove=False)

    def finish(optimum: Optimum) -> float | None:
        if whole.converged:
            return optimum.seconds if optimum.converged else None
        wanted = whole.value - _NEARLY * tree.payoff_range
        return next((p.seconds for p in optimum.history if p.accepted and p.value >= wanted), None)

    seconds = finish(whole) or whole.seconds
    routes = {}
    for route in ROUTES:
        with only(route), warnings.catch_warnings(action="ignore"):
            alone = optimal_efce(
                tree, weights, max_seconds=1.2 * seconds + 0.2, progress=False, prove=False
            )
        if (own := finish(alone)) is not None:
            routes[route] = own
    return Race(name, whole.converged, seconds, routes)


def _row(race: Race) -> output.Row:
    best = min(race.routes, key=race.routes.__getitem__, default=None)
    return {
        "game": race.game,
        "finish": "converged" if race.converged else "value",
        "whole search": show_seconds(race.seconds),
        "best route": best,
        "its time": best and show_seconds(race.routes[best]),
        "starved": "YES" if best and race.seconds > 3 * race.routes[best] + 1 else "no",
    }


def main(_: Sequence[str]) -> int:
    names = harness.chosen_games(_GAMES, ["sheriff_3_1"])
    races = harness.map_jobs(run_race, [(name, _MAX_SECONDS.value) for name in names])
    output.print_table("The whole search, and the quickest of its routes alone.", map(_row, races))
    output.write_json("routes", races)
    return harness.exit_status()


if __name__ == "__main__":
    app.run(main)
