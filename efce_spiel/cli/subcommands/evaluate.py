"""`efce-spiel evaluate`: the exact values and incentives of a file's device."""

from absl.flags import FlagValues

from efce_spiel import EFCESolver, evaluate
from efce_spiel.cli.output.reports import game_fields, headline, member_count, report_lines
from efce_spiel.cli.output.status import Answer
from efce_spiel.cli.sources import opened
from efce_spiel.display.text import counted


def run(path: str, flags: FlagValues) -> Answer:
    """Measures the saved device, saved solver or JSON mixture at `path`."""
    with opened(path, flags) as source:
        if isinstance(source, EFCESolver):
            members = None
            report = source.report()
            summary = f"{counted(source.iterations, 'iteration')}, with no device kept"
        else:
            members = member_count(source)
            report = evaluate(source)
            summary = f"a device of {source.summary}"
        document = game_fields(source.tree) | {"members": members, "report": report.to_dict()}
        lines = [headline(source.tree, summary), *report_lines(source.tree, report)]
    return Answer(document, lines)
