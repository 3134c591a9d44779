"""One player's trigger-regret minimizer, to play against anyone."""

import math

import numpy as np
import numpy.typing as npt

from efce_spiel import defaults
from efce_spiel.errors import InvalidInputError, check_count
from efce_spiel.learning.hindsight import Hindsight
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.open_learners import MinimizerClass, check_leaves, make_learners
from efce_spiel.learning.state import rule_named
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import sample_plans, sampling_key
from efce_spiel.sequence_form.treeplex import Treeplex, build_forest

# The kernels' floors suit regrets of about 1, so regrets are counted in a unit that follows the
# utilities. The unit is reconsidered when they are more than this many powers of two from it.
_MOST_DRIFT = 32
# A round counts at least 2 to this power beside the largest regret, so that none goes denormal.
_LEAST_WEIGHT = -300
_UNSCALED = np.zeros(1)  # The utility range with which learners take utilities as they come.


class TriggerRegretMinimizer:
    """Plays so that no trigger deviation would have gained more than O(sqrt(T)) in T rounds.

    In each round, call `next_strategy` and then `observe_utility`. Vectors are indexed by the
    sequences of `treeplex`, with the empty sequence first. Utilities may be of any size, and
    their size may change from round to round.

    Args:
        treeplex: the player's decision problem, such as `tree.players[0]`.
        regret_matching: "predictive", "plus" or "vanilla" (the paper's).
        sampled: play pure plans (the paper's Algorithm 6), not mixed strategies (Algorithm 5).
        seed: fixes the sampling.
        minimizer: a class of your own regret minimizers, as for `EFCESolver`.
        concept: "efce"; "efcce", whose deviations begin before the player sees its own choice; or
            "cce", whose deviations begin before play. That is CFR.

    Raises:
        InvalidInputError: if an argument is not one of these.

    Example:
        >>> from efce_spiel import GameTree, TriggerRegretMinimizer, load_game
        >>> tree = GameTree.from_game(load_game("matrix_rps"))
        >>> learner = TriggerRegretMinimizer(tree.players[0])
        >>> against_rock = [0, 0, 1, -1]  # The empty sequence, rock, paper and scissors.
        >>> for _ in range(100):
        ...     strategy = learner.next_strategy()
        ...     learner.observe_utility(against_rock)
        >>> strategy
        array([1., 0., 1., 0.])
        >>> round(learner.trigger_regret(), 3)  # Scissors had weight 1/3 in the first round.
        0.667
    """

    def __init__(
        self,
        treeplex: Treeplex,
        *,
        regret_matching: str = defaults.REGRET_MATCHING,
        sampled: bool = False,
        seed: int | None = None,
        minimizer: MinimizerClass | None = None,
        concept: str = "efce",
    ) -> None:
        if not isinstance(treeplex, Treeplex):
            raise InvalidInputError(
                f"Expected a treeplex, such as GameTree.from_game(game).players[0]; "
                f"got {type(treeplex).__name__}."
            )
        if seed is not None:
            seed = check_count("seed", seed)
        self.treeplex = treeplex
        self._forest = build_forest([treeplex])
        check_leaves(minimizer, concept)
        rule = rule_named(regret_matching)
        batching = Batching(self._forest, Concept(concept))
        self._learner = make_learners(batching, rule, _UNSCALED, minimizer)
        self._hindsight = Hindsight(self._forest, batching.concept)
        self._sampled = sampled
        self._key = sampling_key(seed)
        self._rounds = 0
        self._unit = 0  # The learner's regrets are in units of 2 to this power.

    def next_strategy(self) -> Floats:
        """What to play in this round. It stays the same until `observe_utility`.

        Returns:
            A new array with a sequence-form strategy: all 0 or 1 if the learner is `sampled`.
        """
        mixed = self._learner.state.strategy
        strategy = mixed.copy()
        if self._sampled:
            sample_plans(self._forest, mixed, self._key, self._rounds, strategy)
        return strategy

    def observe_utility(self, utility: npt.ArrayLike) -> None:
        """Ends the round.

        Args:
            utility: a number for each sequence, such that strategy x would earn `utility @ x`.

        Raises:
            InvalidInputError: if it has the wrong length or is not finite. Nothing then changes.
        """
        vector = self._checked(utility)
        vector[0] = 0.0  # Every strategy earns this alike.
        played = self.next_strategy()

        # Scaled to a size of about 1, so that rounding is judged by this round's own utility.
        size = _size_as_power_of_two(vector) if vector.any() else self._unit
        # Minimizers outside the kernels have no floors, and are shown the utilities as they are.
        if abs(size - self._unit) > _MOST_DRIFT and type(self._learner) is Learners:
            self._move_unit_towards(size)
        weight = math.ldexp(1.0, max(size - self._unit, _LEAST_WEIGHT))
        self._learner.update(range(1), np.ldexp(vector, -size), weight)
        self._hindsight.add(played, vector)
        self._rounds += 1

    def trigger_regret(self) -> float:
        """The paper's cumulative trigger regret, of the strategies that this learner played.

        A trigger deviation follows the learner until it plays one chosen sequence, the trigger,
        and from that infoset on plays a fixed continuation instead. For a `sampled` learner the
        regret is that of the plans drawn. In self-play, the `efce_gap` of the play so far is the
        largest regret of any player divided by the number of rounds, or 0 if that is negative.
        Under a coarse concept, the deviations and the gap are that concept's.

        Returns:
            The most that any one trigger deviation would have added to the sum of the utilities.
            It is negative if each would have lost, and 0 for a player who never moves.
        """
        return self._hindsight.trigger_regret()

    def _checked(self, utility: npt.ArrayLike) -> Floats:
        """A copy of `utility`, as floats."""
        try:
            vector = np.array(utility, np.float64)
        except (TypeError, ValueError, OverflowError):
            vector = np.array(np.nan)
        if vector.shape != (self.treeplex.num_sequences,) or not np.isfinite(vector).all():
            raise InvalidInputError(
                f"The utility must be {self.treeplex.num_sequences} finite numbers, one for each "
                f"sequence with the empty one first; got shape {vector.shape}, with "
                f"{np.count_nonzero(~np.isfinite(vector))} not finite."
            )
        return vector

    def _move_unit_towards(self, size: int) -> None:
        """Makes the unit `size`, or the size of the regrets so far if that is larger."""
        arrays = self._learner.export_arrays()
        regrets = np.concatenate([arrays["regret"], arrays["trigger_regret"]])
        unit = size
        if regrets.any():
            unit = max(size, self._unit + _size_as_power_of_two(regrets))
        # The next update finds the mixture afresh, so that needs no new unit.
        for name in ("regret", "trigger_regret"):
            arrays[name] = np.ldexp(arrays[name], self._unit - unit)
            arrays[name][np.abs(arrays[name]) < 2.0 ** (2 * _LEAST_WEIGHT)] = 0.0
        self._learner.import_arrays(arrays)
        self._unit = unit


def _size_as_power_of_two(vector: Floats) -> int:
    """The least k such that the magnitudes add up to less than 2^k, even if that sum overflows."""
    magnitudes = np.abs(vector)
    _, largest = math.frexp(magnitudes.max())
    _, rest = math.frexp(np.ldexp(magnitudes, -largest).sum())
    return largest + rest
