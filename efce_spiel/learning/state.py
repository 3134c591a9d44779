"""What a learner remembers, and the rules by which it may learn."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from efce_spiel.errors import InvalidInputError
from efce_spiel.numerics.compiled import Floats


class LearnerState(NamedTuple):
    """The learners' arrays; learning/layout.py describes their rows. All of them are flat."""

    strategy: Floats  # x: a profile, the fixed point of the present deviation.
    regret: Floats  # Cell rows: the regrets of each trigger's continuation.
    behaviour: Floats  # Cell rows: b, the continuations.
    trigger_regret: Floats  # Sequence rows.
    mixture: Floats  # Sequence rows: lambda, not normalised.
    was_reached: npt.NDArray[np.bool_]  # By trigger row: its behaviour may hold a prediction.
    inverse_scale: Floats  # By player: brings utilities to a range of about 1.
    flow: Floats  # Link rows, going down: x, then lambda[t] x[t] q_t for each trigger t.
    value_below: Floats  # Link rows, going up. All zero between iterations, but for the roots.
    work: Floats  # Scratch rows.


class Rule(NamedTuple):
    """A kind of regret matching: play in proportion to [regret + prediction * last regret]+."""

    negative_discount: float  # Multiplies negative regrets in each iteration: 0 clips them.
    continuation_prediction: float  # For the regrets of cells.
    mixture_prediction: float  # For the regrets of triggers.


RULES = {
    "predictive": Rule(negative_discount=0.0, continuation_prediction=0.5, mixture_prediction=0.75),
    "plus": Rule(negative_discount=0.0, continuation_prediction=0.0, mixture_prediction=0.0),
    "vanilla": Rule(negative_discount=1.0, continuation_prediction=0.0, mixture_prediction=0.0),
}


def rule_named(name: str) -> Rule:
    """The rule that the argument `regret_matching` names; an `InvalidInputError` if none."""
    if not isinstance(name, str) or name not in RULES:
        raise InvalidInputError(f"regret_matching must be one of {list(RULES)}; got {name!r}.")
    return RULES[name]
