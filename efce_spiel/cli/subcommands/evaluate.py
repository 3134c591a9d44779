"""`efce-spiel evaluate`: the exact values and incentives of a file's device."""

from absl.flags import FlagValues

from efce_spiel import EFCESolver, evaluate
from efce_spiel.cli.output.reports import Answer, member_count
from efce_spiel.cli.sources import opened
from efce_spiel.display.text import counted


def run(path: str, flags: FlagValues) -> Answer:
    """Measures the saved device, saved solver or JSON mixture at `path`."""
    with opened(path, flags) as source:
        if isinstance(source, EFCESolver):
            played = counted(source.iterations, "iteration")
            answer = Answer(source.tree, f"{played}, with no device kept")
            answer.document["members"] = None
            answer.add_report(source.report())
        else:
            answer = Answer(source.tree, f"a device of {source.summary}")
            answer.document["members"] = member_count(source)
            answer.add_report(evaluate(source))
    return answer
