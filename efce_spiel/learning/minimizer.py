"""One player's trigger-regret minimizer, to play against anyone."""

import numpy as np
import numpy.typing as npt

from efce_spiel.errors import InvalidInputError, check_count
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.state import rule_named
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.strategies import sample_plans, sampling_key
from efce_spiel.sequence_form.treeplex import Treeplex, build_forest


class TriggerRegretMinimizer:
    """Plays so that no trigger deviation would have gained more than O(sqrt(T)) in T rounds.

    Vectors are indexed by the sequences of `treeplex`, with the empty sequence first.

    Args:
        treeplex: the player's decision problem, such as `tree.players[0]`.
        regret_matching: "predictive", "plus" or "vanilla" (the paper's).
        sampled: play pure plans (the paper's Algorithm 6), not mixed strategies (Algorithm 5).
        seed: fixes the sampling.
    """

    def __init__(
        self,
        treeplex: Treeplex,
        *,
        regret_matching: str = "predictive",
        sampled: bool = False,
        seed: int | None = None,
    ) -> None:
        if not isinstance(treeplex, Treeplex):
            raise InvalidInputError(
                f"Expected a treeplex, such as GameTree.from_game(game).players[0]; "
                f"got {type(treeplex).__name__}."
            )
        self.treeplex = treeplex
        self._forest = build_forest([treeplex])
        self._learner = Learners(Batching(self._forest), rule_named(regret_matching), np.ones(1))
        self._sampled = sampled
        self._key = sampling_key(None if seed is None else check_count("seed", seed))
        self._rounds = 0
        self._knows_scale = False

    def next_strategy(self) -> Floats:
        """This round's sequence-form strategy. It stays the same until `observe_utility`."""
        strategy = self._learner.state.strategy.copy()
        if self._sampled:
            mixed = self._learner.state.strategy
            sample_plans(self._forest, mixed, self._key, self._rounds, strategy)
        return strategy

    def observe_utility(self, utility: npt.ArrayLike) -> None:
        """Ends the round, in which a strategy x would have earned `utility @ x`."""
        try:
            vector = np.array(utility, np.float64)
        except (TypeError, ValueError):
            vector = np.array(np.nan)
        if vector.shape != (self.treeplex.num_sequences,) or not np.isfinite(vector).all():
            raise InvalidInputError(
                f"The utility must be {self.treeplex.num_sequences} finite numbers, one for each "
                f"sequence with the empty one first; got shape {vector.shape}, with "
                f"{np.count_nonzero(~np.isfinite(vector))} not finite."
            )
        if not self._knows_scale and vector[1:].any():
            self._learner.set_utility_ranges(np.abs(vector[1:]).sum(keepdims=True))
            self._knows_scale = True
        self._learner.update(range(1), vector)
        self._rounds += 1
