"""The triggers of each concept. They are all that tells the three dynamics apart.

A trigger fires with the probability of one sequence, and has a continuation at every infoset below:

    concept   an infoset's own triggers   each fires with the probability of
    EFCE      one for each action         that action's sequence
    EFCCE     one                         the infoset's parent sequence
    CCE       none                        the empty sequence: all inherit the player's one trigger

The CCE's one continuation is the player's strategy, and its learner is CFR.
"""

import numpy as np

from efce_spiel.numerics.compiled import Ints
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.frozen import frozen
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, expand_ranges, players_of


def with_triggers(forest: Forest, concept: Concept) -> Forest:
    """The same forest, with the triggers and cells of `concept` in place of the EFCE's."""
    if concept.sees_advice:
        return forest
    if concept.begins_in_play:
        infoset = forest.infoset_of[forest.triggers]
        is_first = forest.triggers == forest.first[infoset]
        triggers = forest.parent[infoset[is_first]]
        bounds = bounds_of(is_first)[forest.trigger_bounds]
    else:
        triggers = forest.sequence_bounds[players_of(forest, forest.first)]
        bounds = np.arange(len(triggers) + 1)
    return forest._replace(
        cell_bounds=frozen(bounds_of(forest.num_actions * np.diff(bounds))),
        trigger_bounds=frozen(bounds),
        triggers=frozen(triggers.astype(np.uint32)),
    )


def count_own_triggers(forest: Forest, concept: Concept) -> Ints:
    """By infoset, how many deviations begin there."""
    if concept.sees_advice:
        return forest.num_actions
    return np.full(len(forest.first), int(concept.begins_in_play))


def own_trigger_names(forest: Forest, concept: Concept) -> Ints:
    """Every infoset's own triggers, in order, each by the sequence that `Concept` names it by."""
    return expand_ranges(forest.first, forest.first + count_own_triggers(forest, concept))[1]
