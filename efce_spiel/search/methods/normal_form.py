"""The textbook program for a game in normal form, which has a column for each joint action.

It finds what the program on the plan graph does, but takes far less time to pose. It has a row for
each cell of a deviation: no player gains by playing that action whenever the deviation fires.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from efce_spiel.numerics.compiled import Floats
from efce_spiel.numerics.folding import Folding, Program
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.deviations import Disobedience
from efce_spiel.search.findings import Findings, Rounds
from efce_spiel.search.multipliers import Multipliers
from efce_spiel.search.problem import Problem
from efce_spiel.search.programs.solving import FoldedProgram
from efce_spiel.search.values import Values
from efce_spiel.sequence_form.matrices import Matrix, matrix_by_rows
from efce_spiel.sequence_form.payoffs import PayoffTable

_MAX_ENTRIES = 1e6  # In a larger program, the time to pose it counts for little.
_FEW_ROWS = 500  # Of more, HiGHS is given only those that its solutions break.


def solve(problem: Problem, budget: Budget) -> Rounds:
    """Offers the best device and its bound, with ever smaller errors. It refutes no floors."""
    tree = problem.tree
    if not tree.is_matrix_game or tree.num_terminals * len(tree.forest.infoset_of) > _MAX_ENTRIES:
        return
    cells = np.arange(problem.deviations.cell_bounds[-1])
    is_small = len(cells) <= _FEW_ROWS
    # Payoffs that repeat come from a formula, and are worth folding and elimination.
    if not is_small and 2 * len(np.unique(problem.table.payoffs[:, 0])) < tree.num_terminals:
        return
    program = _program(problem)
    highs = FoldedProgram(program, Folding.not_at_all(program), budget)
    if solved := highs.solve(lazy_rows=None if is_small else cells):
        yield _findings(problem, *solved)
        for solved in highs.refine():
            yield _findings(problem, *solved)


def _program(problem: Problem) -> Program:
    """Its last column is the objective. The cells' rows are followed by its rows, and the total."""
    units = problem.units
    payoffs = _tensors(problem, problem.table) / units.players[:, *[None] * len(units.players)]
    count = payoffs[0].size
    worths = np.zeros(count)
    if problem.function is not None:
        worths = _tensors(problem, problem.function.table)[0].ravel() / units.function
    values = Values(payoffs.reshape(-1, count).T, worths).vector.T
    is_part = np.arange(len(problem.objective.rows)) < len(problem.objective.parts)
    goal = np.column_stack([-problem.scaled_rows @ values, is_part])
    total = np.append(np.ones(count), 0.0)

    blocks = [*_gains(payoffs, problem), scipy.sparse.csr_array(np.vstack([goal, total]))]
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack(blocks))
    is_total = np.arange(matrix.shape[0]) == matrix.shape[0] - 1
    return Program(matrix, (), 1.0 * is_total, is_total, costs=1.0 - total, is_free=total == 0)


def _tensors(problem: Problem, table: PayoffTable) -> Floats:
    """(players, actions of player 0, actions of player 1, ...)."""
    forest = problem.tree.forest
    tensors = np.zeros((len(forest.num_actions), *forest.num_actions))
    tensors[:, *(table.sequences - forest.first).T] = table.payoffs.T
    return tensors


def _gains(payoffs: Floats, problem: Problem) -> Iterator[Matrix]:
    """For each rational player, its cells' rows."""
    joint_actions = np.arange(payoffs[0].size).reshape(payoffs[0].shape)
    for player in problem.rational:
        own = payoffs[player]
        by_action = np.moveaxis(own, player, 0).reshape(own.shape[player], -1)
        columns = np.moveaxis(joint_actions, player, 0).reshape(by_action.shape)
        gains = by_action[None] - by_action[:, None]  # By told action, played action, and the rest.
        columns = np.broadcast_to(columns[:, None], gains.shape)
        width = by_action.shape[1]
        if not problem.concept.sees_advice:  # The deviation fires whichever action is told.
            gains, columns, width = gains.swapaxes(0, 1), columns.swapaxes(0, 1), own.size
        bounds = np.arange(0, gains.size + 1, width)
        yield matrix_by_rows(bounds, columns.ravel(), own.size + 1, gains.ravel())


def _findings(problem: Problem, solution: Floats, duals: Floats) -> Findings:
    forest, deviations = problem.tree.forest, problem.deviations
    played = np.flatnonzero(solution[:-1])
    profiles = np.tile(1.0 * (forest.infoset_of < 0), (len(played), 1))
    sequences = np.column_stack(np.unravel_index(played, forest.num_actions)) + forest.first
    np.put_along_axis(profiles, sequences, 1.0, axis=1)

    shares, rows = np.split(duals[:-1].clip(0.0), [deviations.cell_bounds[-1]])
    rates = np.bincount(deviations.cells()[0], shares, len(deviations.player))
    units = problem.unit / problem.units.players[deviations.player]
    disobedience = Disobedience(deviations, rates * units, shares)
    multipliers = Multipliers(rows * problem.unit / problem.row_units, disobedience)
    return Findings(
        "linear program", [measure(problem, (solution[played], profiles))], [multipliers]
    )
