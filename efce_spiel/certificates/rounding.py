"""Turns floats into fractions. Any would do, since the checker trusts none of them."""

import itertools
from fractions import Fraction

import numpy as np

from efce_spiel.certificates.exact_game import ExactGame, Json
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.plan_graph.graph import sources

_SIMPLE_DENOMINATOR = 10**4
_NOISE = 1e-11  # A float that is this near to a simple fraction seldom is so by chance.
_DIGITS = 12


class NotSimpleError(Exception):
    """A number is near to no simple fraction."""


class Rounding:
    """Rounds to simple fractions, which may well be the true ones; or else to decimals."""

    def __init__(self, is_simple: bool) -> None:
        self._is_simple = is_simple

    def numbers(self, floats: Floats) -> np.ndarray:
        """An array of fractions."""
        distinct, position = np.unique(floats, return_inverse=True)
        return np.array([self._number(each) for each in distinct.tolist()], object)[position]

    def shares(self, weights: Floats, group: Ints) -> np.ndarray:
        """The same for the shares that some weights have of their groups' totals."""
        weights = weights.clip(0.0)
        totals = np.bincount(group, weights)[group]
        shares = weights / np.where(totals > 0, totals, 1.0)
        if self._is_simple:
            return self.numbers(shares)
        # Every group gets the same total. Otherwise the denominators would multiply.
        counts = (shares * 10**_DIGITS).astype(np.int64)
        order = np.lexsort((-shares, group))
        largest = order[np.diff(group[order], prepend=-1) > 0]
        missing = 10**_DIGITS - np.bincount(group, counts).astype(np.int64)[group]
        counts[largest] += (missing * (totals > 0))[largest]
        return counts.astype(object)

    def device(self, exact: ExactGame, device: Mixture) -> Json:
        """A device, as a certificate holds it."""
        if isinstance(flow := device.members, Flow):
            return exact.write_flow(flow.graph, self.shares(flow.shares, sources(flow.graph)))
        infosets = device.tree.forest.infoset_of + 1
        weights = np.concatenate([weights for weights, _ in device.blocks()])
        exact_weights = self.shares(weights, np.zeros(len(weights), np.int64))
        profiles = itertools.chain.from_iterable(block for _, block in device.blocks())
        shares = np.array([self.shares(profile, infosets) for profile in profiles])
        return exact.write_members(exact_weights, shares)

    def _number(self, number: float) -> Fraction | int:
        if number % 1 == 0:
            return int(number)
        if not self._is_simple:
            return Fraction(f"{number:.{_DIGITS}g}")
        simple = Fraction(number).limit_denominator(_SIMPLE_DENOMINATOR)
        if abs(simple - number) > _NOISE * max(abs(number), 1.0):
            raise NotSimpleError
        return simple
