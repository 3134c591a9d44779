"""The distribution of a mediator's next recommendation, given all that it has said so far.

A mediator could draw a member and a pure plan before play begins. It is the same to every player if
it draws each recommendation only when it is due. Along one history, all that a player has been told
is one of its sequences. If member m has weight w[m] and strategies x[m], then the mediator says
the sequences s[0], s[1], ... to the players with probability

    sum over m of  w[m] * x[m][s[0]] * x[m][s[1]] * ...

So the next recommendation is in proportion to this sum, with one player's sequence extended by
each action in turn. No member is ever drawn, and the draws do not multiply with the members. A
flow gives the same probabilities without its members.
"""

import functools

import numpy as np

from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats

_CACHED_DISTRIBUTIONS = 2**16  # Algorithms walk the same tree many times.

Told = tuple[int, ...]  # By player: the last sequence that was recommended to it.


class Adviser:
    """Works out the mediator's draws from a device.

    Attributes:
        bytes_needed: what it takes to hold all members unpacked.
        holds_members: whether that is within `max_bytes`. If not, each new question costs a pass
            over the device, which suits only a few questions.
        distribution: maps (told, player, infoset) to the probability of each action that may be
            recommended there to a player who has obeyed so far.
    """

    def __init__(self, device: Mixture, max_bytes: float) -> None:
        dtype = np.dtype(np.bool_ if device.members.is_pure else np.float64)
        count = 0 if device.holds_flow else len(device)
        self.bytes_needed = device.members.size * count * dtype.itemsize
        self.holds_members = self.bytes_needed <= max_bytes
        self.distribution = functools.lru_cache(_CACHED_DISTRIBUTIONS)(self._distribution)
        self._device = device
        self._max_bytes = max_bytes
        self._held = _as_one_block(device, dtype) if self.holds_members and count else None

    def __reduce__(self) -> tuple[object, ...]:
        return Adviser, (self._device, self._max_bytes)

    def told_after(self, told: Told, player: int, infoset: int, action: int) -> Told:
        """Returns `told`, once a player has been recommended `action` at an infoset."""
        treeplex = self._device.tree.players[player]
        sequences = treeplex.sequences(infoset)
        extended = list(told)
        extended[player] = sequences.start + treeplex.actions[sequences].tolist().index(action)
        return tuple(extended)

    def _distribution(self, told: Told, player: int, infoset: int) -> dict[int, float]:
        bounds = self._device.tree.forest.sequence_bounds
        treeplex = self._device.tree.players[player]
        sequences = treeplex.sequences(infoset)
        actions = treeplex.actions[sequences].tolist()
        products = np.tile(bounds[:-1] + told, (len(actions), 1))
        products[:, player] = bounds[player] + np.arange(sequences.start, sequences.stop)

        if self._held is None:
            masses = self._device.chances(products)
        else:
            weights, profiles = self._held
            masses = weights @ profiles[:, products].prod(axis=2)
        if not masses.any():  # The way here is so unlikely that its probability has underflowed.
            return {actions[0]: 1.0}
        shares = (masses / masses.sum()).tolist()
        return {action: share for action, share in zip(actions, shares, strict=True) if share > 0}


def _as_one_block(device: Mixture, dtype: np.dtype) -> tuple[Floats, np.ndarray]:
    all_weights = np.empty(len(device))
    # A question reads a few sequences of every member, so each sequence is kept contiguous.
    all_profiles = np.empty((len(device), device.members.size), dtype, order="F")
    start = 0
    for weights, profiles in device.blocks():
        rows = slice(start, start + len(weights))
        all_weights[rows] = weights
        all_profiles[rows] = profiles
        start = rows.stop
    return all_weights, all_profiles
