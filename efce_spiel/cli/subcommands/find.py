"""`efce-spiel find`: a small equilibrium, soon, by whichever method suits the game."""

import functools

from absl.flags import FlagValues

from efce_spiel import Found, GameTree, find_efce
from efce_spiel.cli.games import walked
from efce_spiel.cli.output.followups import Followups
from efce_spiel.cli.output.reports import (
    DEFAULT_BUDGET_ADVICE,
    ROUNDING_ADVICE,
    game_fields,
    headline,
    member_count,
    report_lines,
    target_fields,
)
from efce_spiel.cli.output.status import Answer, Status
from efce_spiel.cli.parsing.flags import given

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
    followups = Followups()
    with walked(game, flags) as tree:
        found = followups.keeping_best(functools.partial(find_efce, tree, **options))
        if flags.output is not None:
            followups.save_best(found.device, flags.output)
        answer = _describe(tree, found)
        if flags.plot is not None and not followups.is_interrupted:
            with followups.attempt("plot", flags.plot):
                from efce_spiel import plots

                plots.convergence(found, tree.name).savefig(flags.plot)
    return followups.complete(answer)


def _describe(tree: GameTree, found: Found) -> Answer:
    document = {
        **game_fields(tree),
        "method": found.method,
        "members": member_count(found.device),
        "seconds": found.seconds,
        **target_fields(found.target),
        "converged": found.converged,
        "stopped_by": found.stopped_by,
        "report": found.report.to_dict(),
        "history": [measurement._asdict() for measurement in found.history],
    }
    summary = f"a device of {found.device.summary} in {found.seconds:.2f} s"
    lines = [
        headline(tree, f"{summary} (method: {found.method})"),
        *report_lines(tree, found.report),
        "",
    ]
    if found.converged:
        return Answer(document, [*lines, f"Target reached: {found.target}."])
    lines += [
        f"Target NOT reached: {found.target}.",
        _ADVICE[found.stopped_by],
    ]
    return Answer(document, lines, Status.TARGET_NOT_REACHED)
