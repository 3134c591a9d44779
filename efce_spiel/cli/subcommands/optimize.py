"""`efce-spiel optimize`: the best equilibrium, and the payoffs that equilibria can reach."""

import warnings
from argparse import Namespace

from efce_spiel import AboveBoundWarning, optimal_efce
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.console import UsageError
from efce_spiel.cli.flags import given
from efce_spiel.cli.sources import load, walked
from efce_spiel.text import counted

_FIELDS = ("concept", "tolerance", "value", "upper_bound", "optimal", "infeasible", "steps")


def run(flags: Namespace) -> Answer:
    """Searches the game, and then does what --output, --certificate and --plot ask."""
    game = load(flags.game)
    _check_players(flags, game.num_players())
    options = given(flags, "concept", "objective", "weights", "at_least", "committed")
    options |= given(flags, "tolerance", "max_seconds", "max_steps", "method", "prove", "seed")
    with walked(game, flags) as tree:
        answer = Answer(tree, flags)
        # The result's caveat says the same as this warning.
        with warnings.catch_warnings(action="ignore", category=AboveBoundWarning):
            best = answer.search(lambda: optimal_efce(tree, **options))
        answer.certify(best)
        budget = given(flags, "max_seconds")
        answer.draw("plot", lambda plots: plots.payoff_regions(tree, best, **budget))

    weights = flags.weights or [1.0] * tree.num_players
    miss = best.near_miss
    answer.document |= {name: getattr(best, name) for name in _FIELDS} | {
        "objective": flags.objective or "sum",
        "weights": None if flags.objective == "maxmin" else weights,
        "at_least": flags.at_least,
        "committed": best.committed,
        "near_miss": None if miss is None else miss._asdict() | {"report": miss.report.to_dict()},
    }
    return answer


def _check_players(flags: Namespace, players: int) -> None:
    """Refuses flags that do not fit the number of players, before the long walk."""
    game_has = f"the game has {counted(players, 'player')}"
    for name, entries in given(flags, "weights", "at_least").items():
        if len(entries) != players:
            raise UsageError(f"--{name} lists {len(entries)}, and {game_has}. Give one for each.")
    if flags.plot is not None and players != 2:
        raise UsageError(f"--plot draws pairs of payoffs, and {game_has}. Try `show --plot`.")
