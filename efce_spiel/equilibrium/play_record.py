"""Measures anybody's solver as it runs, without keeping what it played."""

import functools
import math
import sys
from typing import Any

import numpy as np
import numpy.typing as npt
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.policies_in import PolicyReader
from efce_spiel.equilibrium.measuring.ledger import Ledger
from efce_spiel.equilibrium.measuring.report import Report, make_report
from efce_spiel.errors import InvalidInputError, check_number
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.interrupts import DeferredInterrupt
from efce_spiel.sequence_form.incentives import find_incentives
from efce_spiel.sequence_form.strategies import to_sequence_form

_SUM_TOLERANCE = 1e-5  # Policies from neural networks come in single precision.


class PlayRecord:
    """The incentives of a growing list of weighted joint policies, in constant memory.

    `report()` equals that of `CorrelationDevice.from_policies` on everything added so far. The
    record keeps running sums and not the policies, so neither its memory nor the time of a report
    grows with their number, and nothing can be drawn from it. It can be copied and pickled.

    Args:
        game: an OpenSpiel game, or its `GameTree`, which many records may share.

    Attributes:
        tree: the game's `GameTree`.

    Example:
        How far is the play of CFR from an EFCE?

        >>> import pyspiel
        >>> game = pyspiel.load_game("kuhn_poker")
        >>> cfr = pyspiel.CFRSolver(game)
        >>> record = PlayRecord(game)
        >>> record.add(1, cfr.current_policy())
        >>> round(record.report().efce_dist, 4)
        0.9167
        >>> for _ in range(99):
        ...     cfr.evaluate_and_update_policy()
        ...     record.add(1, cfr.current_policy())
        >>> len(record), record.report().efce_dist < 0.1
        (100, True)
    """

    def __init__(self, game: pyspiel.Game | GameTree) -> None:
        self.tree = GameTree.from_game(game)
        self._ledger = Ledger(self.tree.forest, self.tree.payoffs)
        self._count = 0
        # The ledger's weights are in units of 2 ** exponent, so that none is ever above 1.
        self._exponent = sys.float_info.min_exp - sys.float_info.mant_dig

    def __len__(self) -> int:
        """The number of policies of positive weight that have been added."""
        return self._count

    def __repr__(self) -> str:
        noun = "policy" if self._count == 1 else "policies"
        return f"PlayRecord({self.tree.name!r}, {self._count:,} {noun})"

    def add(self, weight: float, policy: Any) -> None:
        """Adds one joint policy. It is read at once, so it may be changed afterwards.

        Args:
            weight: a finite number, at least 0. Only the ratios between weights matter.
            policy: a policy in any form that `CorrelationDevice.from_policies` takes.

        Raises:
            InvalidInputError: the weight or the policy is faulty. The record is unchanged.
        """
        weight = check_number("weight", weight, sys.float_info.max)
        profile = self._reader.read(policy, f"member {self._count}")
        self._add_profiles(np.array([weight]), profile[np.newaxis])

    def add_arrays(self, weights: npt.ArrayLike, probabilities: npt.ArrayLike) -> None:
        """Adds many joint policies at once. This is far quicker than `add`.

        Args:
            weights: one for each policy, finite and at least 0.
            probabilities: a row for each policy, with the probability of every legal action. A
                row runs by player, then by infoset in the order of `tree.players[i].infosets`,
                then by rising action id.

        Raises:
            InvalidInputError: a shape is wrong, a weight is faulty, or the probabilities at an
                infoset are not a distribution. The record is unchanged.
        """
        weights = _as_floats("weights", weights)
        if weights.ndim != 1 or not (np.isfinite(weights) & (weights >= 0)).all():
            raise InvalidInputError("weights must be a list of numbers, finite and at least 0.")
        rows = _as_floats("probabilities", probabilities)
        shape = (len(weights), int(self.tree.forest.num_actions.sum()))
        if rows.shape != shape:
            raise InvalidInputError(
                f"probabilities must have shape {shape}, a row for each weight and a column for "
                f"each action of each infoset; got {rows.shape}."
            )
        self._add_profiles(weights, _profiles_of(self.tree, rows))

    def report(self) -> Report:
        """Returns the exact incentives of all that has been added. More may be added afterwards.

        Raises:
            InvalidInputError: nothing of positive weight has been added yet.
        """
        if not self._count:
            raise InvalidInputError(
                "The record is empty. Call add(weight, policy) with a positive weight first."
            )
        with DeferredInterrupt():
            sums = self._ledger.sums()
        return make_report(self.tree, find_incentives(self.tree.forest, sums))

    def __getstate__(self) -> dict[str, Any]:
        return {
            "tree": self.tree,
            "count": self._count,
            "exponent": self._exponent,
            "ledger": self._ledger.export_arrays(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        PlayRecord.__init__(self, state["tree"])
        self._count = state["count"]
        self._exponent = state["exponent"]
        self._ledger.import_arrays(state["ledger"])

    @functools.cached_property
    def _reader(self) -> PolicyReader:
        return PolicyReader(self.tree)

    def _add_profiles(self, weights: Floats, profiles: Floats) -> None:
        is_counted = weights > 0
        if not is_counted.any():
            return
        weights = weights[is_counted]
        _, exponent = math.frexp(weights.max())
        with DeferredInterrupt():
            if exponent > self._exponent:
                self._ledger.rescale(self._exponent - exponent)
                self._exponent = exponent
            self._ledger.add(np.ldexp(weights, -self._exponent), profiles[is_counted])
            self._count += len(weights)


def _as_floats(name: str, values: npt.ArrayLike) -> Floats:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidInputError(f"{name} must be an array of numbers: {error}.") from None


def _profiles_of(tree: GameTree, rows: Floats) -> Floats:
    """The sequence form of each row of action probabilities."""
    forest = tree.forest
    starts = forest.num_actions.cumsum() - forest.num_actions
    totals = np.add.reduceat(rows, starts, axis=1)
    lowest = np.minimum.reduceat(rows, starts, axis=1)
    is_sound = (lowest >= 0) & (abs(totals - 1) <= _SUM_TOLERANCE)
    if not is_sound.all():
        row, infoset = np.argwhere(~is_sound)[0]
        keys = [key for player in tree.players for key in player.infosets]
        found = rows[row, starts[infoset] :][: forest.num_actions[infoset]]
        raise InvalidInputError(
            f"In row {row}, at infoset {keys[infoset]!r}: the probabilities must be at least 0 "
            f"and sum to 1; got {found.tolist()}."
        )
    profiles = np.ones((len(rows), len(forest.infoset_of)))
    profiles[:, forest.infoset_of >= 0] = rows / totals.repeat(forest.num_actions, axis=1)
    for profile in profiles:
        profile[:] = to_sequence_form(forest, profile)
    return profiles
