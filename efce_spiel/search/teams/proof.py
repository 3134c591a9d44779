"""States both sides' strategies in fractions, and puts them before the checker."""

import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np

from efce_spiel import checker
from efce_spiel.certificates.certificate import TeamCertificate
from efce_spiel.certificates.exact_game import ExactGame, Json
from efce_spiel.search.proof.exact_program import exact_flows
from efce_spiel.search.teams.learning import DoubleOracle, learn
from efce_spiel.search.teams.program import FlowProgram, pose_on_graphs
from efce_spiel.search.teams.sides import TeamGame
from efce_spiel.search.teams.stages import TeamSearch
from efce_spiel.sequence_form.plan_graph.graph import used_part

_ROUNDS_TO_BEGIN = 8  # Of learning, for a game that columns have solved.


def prove(search: TeamSearch, exact: ExactGame) -> TeamCertificate | None:
    """Returns a proof, whose strategies become the search's; or None. Both sides need a graph."""
    game = search.game
    for programs in _programs(search):
        solved = [exact_flows(game, posed, exact) for posed in programs]
        if not solved or not all(solved):
            continue
        flows = (solved[0][0], solved[-1][1])
        devices = [_written(game, side, flows[side], exact) for side in (0, 1)]
        certificate = certificate_of(exact, game.sides[0].players, *devices)
        if certificate.is_proof:
            search.method = "linear program"
            search.bounds.strategies = [game.of_flow(k, flows[k].astype(float)) for k in (0, 1)]
            return certificate
    return None


def certificate_of(
    exact: ExactGame, team: tuple[int, ...], device: Json, opponents: Json
) -> TeamCertificate:
    """What the checker finds of two devices."""
    content: Json = {
        "format": checker.FORMAT,
        "version": checker.VERSION,
        "question": {"infosets": exact.knowledge, "team": list(team)},
        "device": device,
        "opponents": opponents,
    }
    return TeamCertificate(exact, content | {"claims": checker.team_claims(exact.game, content)})


def _programs(search: TeamSearch) -> Iterator[list[FlowProgram]]:
    """Each attempt's: the team's program and the opponents', or one that serves both."""
    game, budget = search.game, search.budget
    if (whole := search.program) is None:
        if not search.averages:
            *_, last_round = itertools.islice(learn(game, budget), _ROUNDS_TO_BEGIN)
            search.averages = last_round[-2:]
        oracle = DoubleOracle(game, budget, search.averages)
        collections.deque(oracle.rounds(math.inf), maxlen=0)
        yield [oracle.programs[side] for side in sorted(oracle.programs)]
    else:
        if whole.program.folded.solved is None:
            whole.program.folded.solve()
        yield [whole]
        if not whole.program.folded.is_folded:
            return
    # Floats may have taken a tiny difference for a tie, and folded it away or kept an edge closed.
    if unfolded := pose_on_graphs(game, budget, may_fold=False):
        unfolded.program.folded.solve()
        yield [unfolded]


def _written(game: TeamGame, side: int, flows: np.ndarray, exact: ExactGame) -> Json:
    graph, edges = used_part(game.graph_of(side).graph, flows != 0)
    return exact.write_flow(graph, flows[edges])
