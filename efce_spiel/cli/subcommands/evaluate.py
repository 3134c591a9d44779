"""`efce-spiel evaluate`: the exact values and incentives of a file's device."""

from argparse import Namespace

from efce_spiel import EFCESolver
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.sources import opened
from efce_spiel.text import counted


def run(flags: Namespace) -> Answer:
    """Measures a saved device, a saved solver or a JSON mixture."""
    with opened(flags) as source:
        answer = Answer(source.tree, flags)
        if isinstance(source, EFCESolver):
            answer.lines[0] += f": {counted(source.iterations, 'iteration')}, with no device kept"
            answer.document["members"] = None
            answer.add_report(source.report())
        else:
            answer.add_device(source)
    return answer
