"""Tells an equilibrium from a device that is only a small distance from one.

A small distance proves nothing about the best equilibrium. In a centipede, one piece of bad advice
in a billion plays can hold up the whole ladder. So each trigger is held to its own size here: it
may gain no more than rounding could add to the terms of its own sum, however rarely it fires.
"""

import numpy as np

from efce_spiel.equilibrium.measuring.incentives import find_incentives
from efce_spiel.equilibrium.measuring.ledger import Sums
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.concepts import Concept
from efce_spiel.sequence_form.payoffs import PayoffTable


def is_exact(device: Mixture, sums: Sums, concept: Concept, floors: Floats) -> bool:
    """Whether nobody gains, and all floors are met, once each term is given the benefit of doubt.

    Args:
        device: the device.
        sums: those of its ledger.
        concept: which deviations count.
        floors: by player, in the units of the device's own tree.
    """
    tree = device.tree
    if tree.payoffs.num_terminals > tuning.MAX_TABLE_ROWS:
        return False
    table = tree.payoffs.table()
    sizes = device.sums(PayoffTable(table.sequences, abs(table.payoffs), table.sequence_bounds))
    doubt = tuning.EXACT * sums.played[0] / sizes.played[0]
    lenient = Sums(
        sums.cells - doubt * sizes.cells, sums.earned + doubt * sizes.earned, sums.played
    )
    incentives = find_incentives(tree.forest, lenient)

    # What a player with a constant payoff seems to gain comes from chance's rounded probabilities.
    varies = tree.highest_payoffs > tree.lowest_payoffs
    is_met = (concept.distances(incentives) <= 0) & (incentives.values >= floors)
    return bool(np.all(is_met[varies]))
