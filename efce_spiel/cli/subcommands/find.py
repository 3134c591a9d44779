"""`efce-spiel find`: a small equilibrium, soon, by whichever method suits the game."""

from absl.flags import FlagValues

from efce_spiel import Found, GameTree, find_efce
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.reports import (
    DEFAULT_BUDGET_ADVICE,
    ROUNDING_ADVICE,
    Answer,
    member_count,
    target_fields,
)
from efce_spiel.cli.output.status import Status
from efce_spiel.cli.parsing.flags import given
from efce_spiel.cli.sources import walked

# What to say of a missed target, by what ended the search.
_ADVICE = {
    "interrupt": "The search was interrupted, and this is its best so far.",
    "default budget": DEFAULT_BUDGET_ADVICE,
    "max_seconds": "Raise --max_seconds.",
    "no progress": "The search stopped improving. Try another --seed, or a looser target.",
    "rounding": f"The rounding in the report is larger than the target. {ROUNDING_ADVICE}",
}


def run(game: str, flags: FlagValues) -> Answer:
    """Searches the game, and then does what --output and --plot ask."""
    options = given(flags, ["target_gap", "target_dist", "max_seconds", "seed"])
    followups = Followups(flags)
    with walked(game, flags) as tree:
        found = followups.search_and_save(lambda: find_efce(tree, **options))
        answer = _describe(tree, found)
        followups.draw("plot", lambda plots: plots.convergence(found, tree.name))
    return followups.complete(answer)


def _describe(tree: GameTree, found: Found) -> Answer:
    summary = f"a device of {found.device.summary} in {found.seconds:.2f} s"
    answer = Answer(tree, f"{summary} (method: {found.method})")
    answer.add_report(found.report)
    answer.document |= {
        "method": found.method,
        "members": member_count(found.device),
        "seconds": found.seconds,
        **target_fields(found.target),
        "converged": found.converged,
        "stopped_by": found.stopped_by,
        "history": [measurement._asdict() for measurement in found.history],
    }
    if found.converged:
        answer.add_paragraph(f"Target reached: {found.target}.")
    else:
        answer.add_paragraph(f"Target NOT reached: {found.target}.", _ADVICE[found.stopped_by])
        answer.status = Status.TARGET_NOT_REACHED
    return answer
