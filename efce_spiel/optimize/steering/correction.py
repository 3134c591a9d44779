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
from efce_spiel.optimize.goal import Goal
from efce_spiel.optimize.model import Model
from efce_spiel.optimize.steering.cuts import Cut, CutFinder
from efce_spiel.optimize.steering.tangent import Row, Tangent
from efce_spiel.runtime.budget import Budget
from efce_spiel.sequence_form.treeplex import bounds_of

_CUTS_PER_STEP = 300
_NEGLIGIBLE_GAIN = 1e-4  # As a share of the violation.
_IDLE_STEPS = 4  # After so many in which a cut has not held the move back, it is dropped.
_OVERSHOOT = 0.2  # Aiming a little beyond each fault saves steps.
# How reluctant a move is, for each unit of violation, and how that follows a step's outcome.
_FIRST_DAMPING = 3e-3
_AFTER_SUCCESS = 0.6
_AFTER_FAILURE = 2.0
_PATIENCE = 12  # Steps within which the violation must clearly fall.
_CLEAR_FALL = 0.7
_RAPID_FALL = 0.6
_FEWEST_STEPS = 4  # A correction is not begun unless about so many can be afforded.

_SWEEPS = 200
_MAX_ENTRIES = 2**23  # In all rows together.
_MAX_SWEPT_ENTRIES = 2**28  # In one step, which then takes about half a second.


class Correction:
    """Corrects one device, a step at a time.

    Args:
        model: the game.
        concept: "efce", "efcce" or "cce".
        goal: a scaled goal, of which only the floors count.
        block: the device's members.

    Attributes:
        work: how much it has done, in the units of `Payoffs.work`.
    """

    def __init__(self, model: Model, concept: str, goal: Goal, block: Block) -> None:
        self._model = model
        self._floors = goal.floors[:-1]
        self._finder = CutFinder(model.tree.forest, concept)
        self._groups = -(-len(block[0]) // WIDTH)
        self._damping = _FIRST_DAMPING
        self._last_used: dict[Cut, int] = {}  # The cuts in hand, each with a step's number.
        self._rows: dict[Cut, Row] = {}
        self._faults = 0  # How many deviations gain something, in the last device examined.
        self._is_blocked = False
        sequences = len(model.tree.forest.infoset_of)
        self._work_per_row = self._groups * (model.tree.payoffs.work + 20 * sequences) + 30_000
        self.work = 0

        self._device = Tangent(model.tree, block)
        self._violations: list[float] = []  # After each step.
        self._violations.append(self._examine(self._device))

    @property
    def was_futile(self) -> bool:
        """Whether a fair number of steps has achieved little: no equilibrium seems to be near."""
        violations = self._violations
        return len(violations) > _PATIENCE and violations[-1] > _CLEAR_FALL**2 * violations[0]

    def goes_on(self, max_work: float) -> bool:
        """Whether another step is worth its work. Rapid progress may exceed `max_work`."""
        if self._is_blocked:
            return False
        if len(self._violations) == 1:
            return self._faults * self._work_per_row * _FEWEST_STEPS <= max_work
        if self.work > max_work:
            return self._fall(steps=3) < _RAPID_FALL
        return len(self._violations) <= _PATIENCE or self._fall(_PATIENCE) < _CLEAR_FALL

    def step(self, budget: Budget) -> list[Candidate]:
        """Tries a move. Returns the moved device if it is nearer than before, or else nothing."""
        budget.spend()
        if self._violations[-1] == 0 or not self._complete_rows(budget):
            self._is_blocked = True
            return []
        trial = Tangent(self._model.tree, self._device.moved(self._least_move()))
        violation = self._examine(trial)  # Its cuts are worth having even if it is worse.
        is_nearer = violation < self._violations[-1]
        self._violations.append(min(violation, self._violations[-1]))
        self._damping *= _AFTER_SUCCESS if is_nearer else _AFTER_FAILURE
        if not is_nearer:
            return []
        self._device = trial
        self._rows = {}
        return [Candidate.of("corrected", self._model.tree, trial.block)]

    def _fall(self, steps: int) -> float:
        """The share of the violation that the last steps have left."""
        earlier = self._violations[-1 - steps :][0]
        return self._violations[-1] / earlier

    def _examine(self, device: Tangent) -> float:
        """Takes in the device's worst cuts. Returns the sum of its faults, each in scales."""
        inverse_scales = self._model.inverse_scales[:-1]
        gains = self._finder.gains(device.lanes) * inverse_scales[self._finder.players]
        shortfalls = self._floors - device.values() * inverse_scales
        violation = float(gains.clip(0.0).sum() + shortfalls.clip(0.0).sum())

        self._faults = int((gains > _NEGLIGIBLE_GAIN * violation).sum())
        worst = np.argsort(-gains, kind="stable")[: min(self._faults, _CUTS_PER_STEP)]
        cuts = [self._finder.best_cut(device.lanes, deviation) for deviation in worst.tolist()]
        cuts += [_floor_of(player) for player in np.flatnonzero(shortfalls > 0).tolist()]
        self._last_used |= dict.fromkeys(cuts, len(self._violations))
        self.work += 8 * self._groups * int(self._model.tree.forest.cell_bounds[-1])
        return violation

    def _complete_rows(self, budget: Budget) -> bool:
        """Finds the rows that are missing. False if time or memory ran out, or all are flat."""
        entries = sum(len(row.columns) for row in self._rows.values())
        for cut in self._last_used:
            if cut not in self._rows:
                self._rows[cut] = self._scaled_row(cut)
                entries += len(self._rows[cut].columns)
                self.work += self._work_per_row
            if entries > _MAX_ENTRIES or budget.deadline.has_passed:
                return False
        return entries > 0

    def _scaled_row(self, cut: Cut) -> Row:
        is_floor = cut == _floor_of(cut.player)
        row = self._device.row(cut, value_weight=float(is_floor))
        inverse_scale = self._model.inverse_scales[cut.player]
        level = row.level * inverse_scale - (self._floors[cut.player] if is_floor else 0.0)
        return Row(level + _OVERSHOOT * min(level, 0.0), row.columns, row.slopes * inverse_scale)

    def _least_move(self) -> Floats:
        """The least move that mends every row in hand, or nearly. Drops rows that stay idle."""
        rows = list(self._rows.values())
        bounds = bounds_of([len(row.columns) for row in rows])
        sweeps = min(_SWEEPS, _MAX_SWEPT_ENTRIES // max(int(bounds[-1]), 1))
        self.work += sweeps * int(bounds[-1])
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
            elif now - self._last_used[cut] > _IDLE_STEPS:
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
