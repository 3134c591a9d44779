"""`efce-spiel verify`: checks a certificate against its game."""

from argparse import Namespace

from efce_spiel import TeamCertificate, verify
from efce_spiel.cli.answer import Answer
from efce_spiel.cli.sources import load, walked


def run(flags: Namespace) -> Answer:
    """Finds every claim of the file again. A false one is an error."""
    with walked(load(flags.game), flags) as tree:
        certificate = verify(tree, flags.file)
    answer = Answer(tree, flags)
    if isinstance(certificate, TeamCertificate):
        answer.document |= {"concept": certificate.concept, "team": certificate.team}
    else:
        answer.document |= {"concept": certificate.concept, "committed": certificate.committed}
    answer.document |= certificate.content["claims"]
    answer.lines = [*str(certificate).splitlines(), "", "The claims hold."]
    return answer
