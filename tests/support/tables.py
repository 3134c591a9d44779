"""Random payoff tables, and the literal sums that their kernels must equal."""

import contextlib

import numpy as np
import pytest

from efce_spiel.numerics.lanes import zero_rows
from efce_spiel.sequence_form import collector
from efce_spiel.sequence_form.diagram import payoffs as diagram_payoffs
from efce_spiel.sequence_form.diagram.levels import diagram_of
from efce_spiel.sequence_form.diagram.payoffs import PayoffDiagram
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import bounds_of


def random_table(rng, players, rows):
    """A table with payoffs between -1 and 1, a third of them zero."""
    bounds = bounds_of(rng.integers(1, 12, players))
    sequences = rng.integers(bounds[:-1], bounds[1:], (rows, players)).astype(np.uint32)
    payoffs = rng.uniform(-1, 1, (rows, players)) * (rng.random((rows, players)) > 1 / 3)
    return PayoffTable.merged(sequences, payoffs, bounds)


def random_groups(rng, groups, size):
    """Numbers between 0 and 1, in the shape (groups, size, WIDTH)."""
    array = zero_rows(groups, size)
    array[:] = rng.random(array.shape)
    return array


def literal_gradients(table, profiles):
    """Every player's gradient for groups of profiles, summed in extended precision."""
    out = np.zeros(profiles.shape, np.longdouble)
    weights = profiles.astype(np.longdouble)[:, table.sequences]
    for player, own in enumerate(table.sequences.T):
        reach = np.delete(weights, player, axis=2).prod(axis=2)
        np.add.at(out, (slice(None), own), table.payoffs[:, player, None] * reach)
    return out


def literal_influence(table, profiles, stakes, player):
    """`player`'s influence on the others, with zeros at the others' sequences."""
    out = np.zeros(profiles.shape, np.longdouble)
    weights = profiles.astype(np.longdouble)[:, table.sequences]
    for other, theirs in enumerate(table.sequences.T):
        if other != player:
            reach = np.delete(weights, [player, other], axis=2).prod(axis=2)
            staked = table.payoffs[:, other, None] * stakes[:, theirs]
            np.add.at(out, (slice(None), table.sequences[:, player]), staked * reach)
    return out


def as_diagram(table):
    """The same payoffs as a diagram, whether or not that is the faster form."""
    own_sequences = table.sequences - table.sequence_bounds[:-1].astype(np.uint32)
    return PayoffDiagram(diagram_of(own_sequences, table.payoffs), table.sequence_bounds)


@contextlib.contextmanager
def always_diagrams(part_terminals):
    """Makes a diagram of every game of three or more players, from parts of this size."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(collector, "PART_TERMINALS", part_terminals)
        patch.setattr(diagram_payoffs, "EDGE_COST", 0)
        patch.setattr(diagram_payoffs, "MIN_TABLE_COST", 0)
        yield
