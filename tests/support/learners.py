"""Treeplexes for the learners' tests, and learners whose layout the test chooses."""

import math
from unittest import mock

import numpy as np

from efce_spiel.learning import grouping
from efce_spiel.learning.layout import Batching
from efce_spiel.learning.learners import Learners
from efce_spiel.learning.state import RULES
from efce_spiel.sequence_form.treeplex import build_forest
from tests.support.paper import make_treeplex

LAYOUTS = ["lanes", "lone"]


def random_treeplex(rng, actions=(1, 2, 3, 5)):
    infosets = []
    num_sequences = 1
    for _ in range(rng.integers(1, 9)):
        infosets.append((rng.integers(num_sequences), rng.choice(actions)))
        num_sequences += infosets[-1][1]
    return make_treeplex(infosets)


def deep_treeplex(depth):
    """A line of infosets, at each of which the player stops or goes on."""
    return make_treeplex([(2 * level, 2) for level in range(depth)])


def make_learners(treeplexes, rule, utility_range=1.0, layout="chosen"):
    """Learners with all infosets in SIMD "lanes", all "lone", or as the package has "chosen"."""
    forest = build_forest(treeplexes)
    if layout == "lone":
        with mock.patch.multiple(grouping, _LEAST_SPEEDUP=0.0, _LEAST_SAVING=-math.inf):
            batching = Batching(forest)
    else:
        batching = Batching(forest, allow_lone=layout == "chosen")
    return Learners(batching, RULES[rule], np.full(len(treeplexes), utility_range))
