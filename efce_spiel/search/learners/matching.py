"""Predictive regret matching plus on plain numbers, for the choices that are not made in lanes."""

import numpy as np

from efce_spiel.numerics.compiled import Floats, kernel, step

PREDICTION = 0.5  # Play follows the regret plus this share of its last change.
MOST_REGRET = 10.0  # That one step may add, in units, so that one huge penalty is soon forgotten.


@step
def match_regrets(
    values: Floats, regrets: Floats, play: Floats, count: int, most_regret: float
) -> float:
    """A step for a choice among the first `count` options. Returns what `play` was worth.

    One step adds at most `most_regret` to an option. Otherwise a single brush with a huge penalty
    would outweigh all that is learned later.
    """
    expected = 0.0
    for option in range(count):
        expected += play[option] * values[option]

    total = 0.0
    for option in range(count):
        latest = min(values[option] - expected, most_regret)
        regrets[option] = max(regrets[option] + latest, 0.0)
        total += max(regrets[option] + PREDICTION * latest, 0.0)

    if total > 0.0:  # Without any regret, there is no reason to change.
        normaliser = 1.0 / total
        for option in range(count):
            latest = min(values[option] - expected, most_regret)
            play[option] = max(regrets[option] + PREDICTION * latest, 0.0) * normaliser
    return expected


def widen_choices(play: Floats, regrets: Floats, shrink: Floats | float, factor: float) -> None:
    """Adapts choices between firing and not, one to a row, to a penalty `factor` times greater.

    The chance of firing is multiplied by `shrink`. The regrets follow, and grow with the penalty,
    so that learning goes on from the same pressure, in steps of the same size.
    """
    play[:, 0] *= shrink
    play[:, 1] = 1.0 - play[:, 0]
    regrets[:] = factor * regrets.sum(axis=1, keepdims=True) * play


class Choices:
    """Some independent choices, one to a row, each among the same number of options."""

    def __init__(self, choices: int, options: int) -> None:
        self.play = np.full((choices, options), 1.0 / options)
        self.regrets = np.zeros((choices, options))

    def observe(self, values: Floats, most_regret: float) -> None:
        """Learns what each option would have earned, and updates `play`."""
        _observe_rows(values.reshape(self.play.shape), self.regrets, self.play, most_regret)


@kernel
def _observe_rows(values: Floats, regrets: Floats, play: Floats, most_regret: float) -> None:
    for row in range(len(play)):
        match_regrets(values[row], regrets[row], play[row], play.shape[1], most_regret)
