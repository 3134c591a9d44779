"""`efce-spiel find`: a small equilibrium, soon, by whichever method suits the game."""

from argparse import Namespace

from efce_spiel import find_efce
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.flags import given
from efce_spiel.cli.sources import load, walked


def run(flags: Namespace) -> Answer:
    """Searches the game, and then does what --output and --plot ask."""
    options = given(flags, "concept", "target_gap", "target_dist", "max_seconds", "seed")
    with walked(load(flags.game), flags) as tree:
        answer = Answer(tree, flags)
        result = answer.search(lambda: find_efce(tree, **options))
        answer.draw("plot", lambda plots: plots.convergence(result, tree.name))
    return answer
