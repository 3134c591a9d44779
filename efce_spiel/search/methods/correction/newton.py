"""Finishes the last digits: moves a device that is near an equilibrium onto one.

Learning comes near quickly, and then slowly. So each step here takes the cuts that gain something,
replaces their gains by linear approximations, and makes the least move after which none gains.
That is the method of Levenberg and Marquardt, with inequalities. It ignores the objective, which
moves little because the device does.
"""

import numpy as np

from efce_spiel.equilibrium.compressing.averaging import Block
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats, Ints, kernel
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.runtime.budget import Budget
from efce_spiel.search import tuning
from efce_spiel.search.methods.correction.cuts import Cut, CutFinder
from efce_spiel.search.methods.correction.tangent import Row, Tangent
from efce_spiel.search.problem import Problem
from efce_spiel.sequence_form.treeplex import bounds_of

_MAX_SWEPT_ENTRIES = 2**28  # In one step, which then takes about half a second.


class Correction:
    """Corrects one device, a step at a time.

    Args:
        problem: the problem, of whose objective only the floors count.
        block: the device's members.
    """

    def __init__(self, problem: Problem, block: Block) -> None:
        self._game = game = problem.game
        self._floors = problem.scaled.floors[:-1]
        self._finder = CutFinder(game.tree.forest, problem.concept)
        self._groups = -(-len(block[0]) // WIDTH)
        self._damping = tuning.FIRST_DAMPING
        self._last_used: dict[Cut, int] = {}  # The cuts in hand, each with a step's number.
        self._rows: dict[Cut, Row] = {}
        self._is_blocked = False
        sequences = len(game.tree.forest.infoset_of)
        influences = max(game.tree.num_players - 1, 1) * game.tree.payoffs.work
        self._work_per_row = self._groups * (influences + 20 * sequences) + tuning.WORK_PER_CALL
        self._sweeping_work = 0  # That of the last step.

        self._device = Tangent(game.tree, block)
        self._violations: list[float] = []  # After each step.
        self._violations.append(self._examine(self._device))

    @property
    def is_promising(self) -> bool:
        """Whether an equilibrium still seems to be near."""
        is_young = len(self._violations) <= tuning.CORRECTION_PATIENCE
        is_falling = is_young or self._has_fallen(tuning.CORRECTION_PATIENCE)
        return is_falling and not self._is_blocked

    @property
    def next_work(self) -> float:
        """About what the next step will cost."""
        new_rows = len(self._last_used) - len(self._rows)
        examining = 8 * self._groups * int(self._game.tree.forest.cell_bounds[-1])
        return (
            new_rows * self._work_per_row
            + examining
            + self._sweeping_work
            + tuning.WORK_PER_CORRECTION
        )

    def step(self, budget: Budget) -> list[Candidate]:
        """Tries a move. Returns the moved device if it is nearer than before, or else nothing."""
        budget.spend()
        if self._violations[-1] == 0 or not self._complete_rows(budget):
            self._is_blocked = True
            return []
        trial = Tangent(self._game.tree, self._device.moved(self._least_move()))
        violation = self._examine(trial)  # Its cuts are worth having even if it is worse.
        is_nearer = violation < self._violations[-1]
        self._violations.append(min(violation, self._violations[-1]))
        self._damping *= tuning.AFTER_SUCCESS if is_nearer else tuning.AFTER_FAILURE
        if not is_nearer:
            return []
        self._device = trial
        self._rows = {}
        return [Candidate.of("corrected", self._game.tree, trial.block)]

    def _has_fallen(self, steps: int) -> bool:
        return self._violations[-1] < tuning.CLEAR_FALL * self._violations[-1 - steps :][0]

    def _examine(self, device: Tangent) -> float:
        """Takes in the device's worst cuts. Returns the sum of its faults, each in scales."""
        inverse_scales = self._game.inverse_scales[:-1]
        gains = self._finder.gains(device.lanes) * inverse_scales[self._finder.players]
        shortfalls = self._floors - device.values() * inverse_scales
        violation = float(gains.clip(0.0).sum() + shortfalls.clip(0.0).sum())

        faults = int((gains > tuning.NEGLIGIBLE_GAIN * violation).sum())
        worst = np.argsort(-gains, kind="stable")[: min(faults, tuning.CUTS_PER_STEP)]
        cuts = [self._finder.best_cut(device.lanes, deviation) for deviation in worst.tolist()]
        cuts += [_floor_of(player) for player in np.flatnonzero(shortfalls > 0).tolist()]
        self._last_used |= dict.fromkeys(cuts, len(self._violations))
        return violation

    def _complete_rows(self, budget: Budget) -> bool:
        """Finds the rows that are missing. False if memory ran out, or all are flat."""
        entries = sum(len(row.columns) for row in self._rows.values())
        for cut in self._last_used:
            if cut not in self._rows:
                self._rows[cut] = self._scaled_row(cut)
                entries += len(self._rows[cut].columns)
            budget.check()
            if entries > tuning.MAX_CORRECTION_ENTRIES:
                return False
        return entries > 0

    def _scaled_row(self, cut: Cut) -> Row:
        is_floor = cut == _floor_of(cut.player)
        row = self._device.row(cut, value_weight=float(is_floor))
        inverse_scale = self._game.inverse_scales[cut.player]
        level = row.level * inverse_scale - (self._floors[cut.player] if is_floor else 0.0)
        return Row(
            level + tuning.OVERSHOOT * min(level, 0.0), row.columns, row.slopes * inverse_scale
        )

    def _least_move(self) -> Floats:
        """The least move that mends every row in hand, or nearly. Drops rows that stay idle."""
        rows = list(self._rows.values())
        bounds = bounds_of([len(row.columns) for row in rows])
        sweeps = min(tuning.SWEEPS, _MAX_SWEPT_ENTRIES // max(int(bounds[-1]), 1))
        self._sweeping_work = sweeps * int(bounds[-1])
        lowest = -self._device.roots
        move = np.zeros(len(lowest))
        multipliers = np.zeros(len(rows))
        _sweep(
            np.array([row.level for row in rows]),
            bounds,
            np.concatenate([row.columns for row in rows]),
            np.concatenate([row.slopes for row in rows]),
            lowest,
            self._damping * self._violations[-1],
            sweeps,
            multipliers,
            move,
        )

        now = len(self._violations)
        for cut, multiplier in zip(list(self._rows), multipliers, strict=True):
            if multiplier > 0:
                self._last_used[cut] = now
            elif now - self._last_used[cut] > tuning.IDLE_STEPS:
                del self._last_used[cut]
                del self._rows[cut]
        return np.maximum(move, lowest)


def _floor_of(player: int) -> Cut:
    """The cut that changes nothing, which stands for the player's floor."""
    return Cut(player, condition=0, played=(), given_up=())


@kernel
def _sweep(
    levels: Floats,
    bounds: Ints,
    columns: Ints,
    slopes: Floats,
    lowest: Floats,
    damping: float,
    sweeps: int,
    multipliers: Floats,
    move: Floats,
) -> None:
    """Hildreth's method: each row in turn pushes the move as hard as it needs, or eases off.

    The move counts as cut off at `lowest`. A row may stay short by `damping` times its push.
    """
    for _ in range(sweeps):
        for row in range(len(levels)):
            margin = levels[row] + damping * multipliers[row]
            stiffness = damping
            for entry in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                column = np.uint64(columns[entry])
                margin += slopes[entry] * max(move[column], lowest[column])
                stiffness += slopes[entry] * slopes[entry]
            push = max(-margin / stiffness, -multipliers[row])
            if push != 0.0:
                multipliers[row] += push
                for entry in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                    move[np.uint64(columns[entry])] += push * slopes[entry]
