"""The distribution of a mediator's next recommendation, given all that it has said so far.

A mediator could draw a member and a pure plan before play begins. It is the same to every player if
it draws each recommendation only when it is due. Along one history, all that a player has been told
is one of its sequences. If member m has weight w[m] and strategies x[m], then the mediator says
the sequences s[0], s[1], ... to the players with probability

    sum over m of  w[m] * x[m][s[0]] * x[m][s[1]] * ...

So the next recommendation is in proportion to this sum, with one player's sequence extended by
each action in turn. No member is ever drawn, and the draws do not multiply with the members.
"""

import functools

import numpy as np

from efce_spiel.equilibrium.mixture import Mixture
from efce_spiel.errors import GameTooLargeError, check_number

_CACHED_DISTRIBUTIONS = 2**16  # Algorithms walk the same tree many times.

Told = tuple[int, ...]  # By player: the last sequence that was recommended to it.


class Adviser:
    """Holds all of a device's members in memory, a row for each sequence."""

    def __init__(self, device: Mixture, max_bytes: int) -> None:
        dtype = np.dtype(np.bool_ if device.members.is_pure else np.float64)
        needed = device.members.size * len(device) * dtype.itemsize
        if needed > check_number("max_bytes", max_bytes):
            raise GameTooLargeError(
                f"The mediated game holds every member in memory. These {len(device):,} would "
                f"take {needed:,} bytes, and max_bytes is {max_bytes:,}. Shrink the device with "
                "compress(), or raise max_bytes."
            )
        self._tree = device.tree
        self._weights = np.empty(len(device))
        by_sequence = np.empty((device.members.size, len(device)), dtype)
        start = 0
        for weights, profiles in device.blocks():
            columns = slice(start, start + len(weights))
            self._weights[columns] = weights
            by_sequence[:, columns] = profiles.T
            start = columns.stop
        self._strategies = np.split(by_sequence, device.tree.forest.sequence_bounds[1:-1])
        self.distribution = functools.lru_cache(_CACHED_DISTRIBUTIONS)(self._distribution)

    def _distribution(self, told: Told, player: int, infoset: int) -> dict[int, float]:
        """The probability of each action that may be recommended to a player who has obeyed."""
        weights = self._weights
        for other, sequence in enumerate(told):
            if other != player:
                weights = weights * self._strategies[other][sequence]
        treeplex = self._tree.players[player]
        sequences = treeplex.sequences(infoset)
        actions = treeplex.actions[sequences].tolist()
        masses = self._strategies[player][sequences] @ weights
        if not masses.any():  # The way here is so unlikely that its probability has underflowed.
            return {actions[0]: 1.0}
        shares = (masses / masses.sum()).tolist()
        return {action: share for action, share in zip(actions, shares, strict=True) if share > 0}
