"""`efce-spiel team`: the joint plan that guarantees a team the most."""

from argparse import Namespace

from efce_spiel import team_equilibrium
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.console import Status, UsageError
from efce_spiel.cli.flags import given
from efce_spiel.cli.sources import load, walked

_FIELDS = (
    "team",
    "opponents",
    "value",
    "upper_bound",
    "tolerance",
    "converged",
    "optimal",
    "steps",
)


def run(flags: Namespace) -> Answer:
    """Searches the game, and then does what --output, --certificate and --plot ask."""
    if flags.team is None:
        raise UsageError("Say who is in the team, as in --team=0,1.")
    options = given(flags, "tolerance", "max_seconds", "max_steps", "prove", "seed")
    with walked(load(flags.game), flags) as tree:
        answer = Answer(tree, flags)
        best = answer.search(lambda: team_equilibrium(tree, flags.team, **options))
        answer.certify(best)
        answer.draw("plot", lambda plots: plots.search(best, tree.name))
    answer.document |= {name: getattr(best, name) for name in _FIELDS}
    if not best.converged:
        answer.status = answer.status or Status.TARGET_NOT_REACHED
    return answer
