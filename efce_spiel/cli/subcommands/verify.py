"""`efce-spiel verify`: checks a certificate against its game."""

from absl.flags import FlagValues

from efce_spiel import verify
from efce_spiel.cli.games import walked
from efce_spiel.cli.output.reports import game_fields
from efce_spiel.cli.output.status import Answer


def run(game: str, path: str, flags: FlagValues) -> Answer:
    """Finds every claim of the file again. A false one is an error."""
    with walked(game, flags) as tree:
        certificate = verify(tree, path)
    document = {
        **game_fields(tree),
        "concept": certificate.concept,
        **certificate.content["claims"],
    }
    return Answer(document, [*str(certificate).splitlines(), "", "The claims hold."])
