"""`efce-spiel verify`: checks a certificate against its game."""

from absl.flags import FlagValues

from efce_spiel import verify
from efce_spiel.cli.output.reports import Answer
from efce_spiel.cli.sources import walked


def run(game: str, path: str, flags: FlagValues) -> Answer:
    """Finds every claim of the file again. A false one is an error."""
    with walked(game, flags) as tree:
        certificate = verify(tree, path)
    answer = Answer(tree, summary="")
    answer.document |= {"concept": certificate.concept, **certificate.content["claims"]}
    answer.lines = str(certificate).splitlines()  # It has a headline of its own.
    answer.add_paragraph("The claims hold.")
    return answer
