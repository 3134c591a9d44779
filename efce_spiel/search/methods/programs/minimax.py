"""The sequence-form linear program of a duel, whose Nash equilibrium is as good as any EFCE."""

import numpy as np
from scipy import sparse

from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.folding import Program
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs import solving
from efce_spiel.search.methods.programs.held_program import HeldProgram
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.sequence_form.matrices import matrix_of
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import Treeplex


def solve_minimax(search: Search) -> Steps:
    """Player 0's strategy is the solution, and player 1's is in the duals."""
    game = search.problem.game
    tree = game.tree
    yield Request(tuning.WORK_PER_ENTRY * tree.payoffs.num_terminals)
    table = tree.payoffs.table()
    own, others = (_flow_rows(player) for player in tree.players)
    columns, rows = (table.sequences - tree.forest.sequence_bounds[:-1]).T
    shape = (others.shape[1], own.shape[1])
    payoffs = matrix_of(rows, columns, shape, table.payoffs[:, 0] * game.inverse_scales[0])

    # The further columns hold what player 0 can be sure of from each of the other's infosets on.
    totals = np.eye(1, own.shape[0]).ravel()
    program = Program(
        matrix=sparse.csr_array(sparse.bmat([[own, None], [-payoffs, others.T]], "csr")),
        row_lower=np.append(totals, np.full(shape[0], -np.inf)),
        row_upper=np.append(totals, np.zeros(shape[0])),
        costs=np.append(np.zeros(shape[1]), np.eye(1, others.shape[0])),
        lower=np.append(np.zeros(shape[1]), np.full(others.shape[0], -np.inf)),
    )
    folded = yield from solving.fold(program)
    solved = yield from HeldProgram(folded.program).solve(search)
    if solved is not None:
        first = folded.solution(solved[0])[: shape[1]]
        second = folded.duals(solved[1])[len(totals) :]
        behaviour = to_behaviour(tree.forest, np.append(first, second).clip(0.0))
        block = (np.ones(1), to_sequence_form(tree.forest, behaviour)[None])
        search.judge.offer([Candidate.of("", tree, block)], "linear program")


def _flow_rows(player: Treeplex) -> sparse.csr_array:
    """For a strategy, the first row is 1, and that of each infoset is 0."""
    shape = (1 + player.num_infosets, player.num_sequences)
    leaving = matrix_of(1 + player.infoset_of, np.arange(player.num_sequences), shape)
    return leaving - matrix_of(np.arange(1, shape[0]), player.parent_sequence, shape)
