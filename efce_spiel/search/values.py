"""The values of a device, on which objectives and floors put their weights."""

from typing import Any, NamedTuple

import numpy as np


class Values(NamedTuple):
    """Something for each value of a device: the values themselves, their units, or weights.

    A row of an objective holds the same, in this order, as one vector.

    Attributes:
        players: for each player's expected payoff.
        function: for the mean of the caller's function of the terminal state.
        constant: for the number 1, by which a floor enters a row.
    """

    players: np.ndarray
    function: Any = 0.0
    constant: Any = 1.0

    @classmethod
    def of(cls, vectors: np.ndarray) -> "Values":
        """Splits a vector; or a matrix of them, one to a row."""
        return cls(vectors[..., :-2], vectors[..., -2], vectors[..., -1])

    @property
    def vector(self) -> np.ndarray:
        """The inverse of `of`."""
        *rows, count = self.players.shape
        vectors = np.empty((*rows, count + 2), np.result_type(*map(np.asarray, self)))
        vectors[..., :-2] = self.players
        vectors[..., -2] = self.function
        vectors[..., -1] = self.constant
        return vectors
